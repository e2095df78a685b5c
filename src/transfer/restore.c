#include "transfer/restore.h"

#include "transfer/rebuild.h"

/* Mostly a dump from a newer server, or from another vendor's. */
static void take_refusal(struct copy *copy, const struct peer *peer, struct item *item,
                         struct slice error)
{
    item->state = ITEM_BY_TYPE;
    if (copy->refusal[0] == '\0')
        report_say("%s refused a dump (%s). Such keys are tried by type, which is slower.",
                   peer->name, report_quote(error, copy->refusal));
}

/* A dump starts with its type, and these two are the modules'. */
static bool is_of_module(struct slice dump)
{
    return dump.length > 0 && (dump.data[0] == 6 || dump.data[0] == 7);
}

static void pass_on(struct copy *copy, struct item *item, struct value dump)
{
    const struct slice words[] = {
        SLICE("RESTORE"), item->name,      PEER_NUMBER(item->expiry > 0 ? item->expiry : 0),
        dump.text,        SLICE("ABSTTL"), SLICE("REPLACE")};
    if (dump.kind == VALUE_STRING && copy->withholds_modules && is_of_module(dump.text))
        take_refusal(copy, copy->target, item,
                     SLICE("before Redis 6.2, it needs all of the source's modules"));
    else if (dump.kind == VALUE_STRING)
        peer_send(copy->target, (struct arguments){words, ARRAY_LENGTH(words) - !copy->overwrites});
    else if (dump.kind == VALUE_ERROR)
        take_refusal(copy, copy->source, item, dump.text);
    else
        item->state = ITEM_DONE;
}

static void restore_batch(struct copy *copy, struct batch batch)
{
    BATCH_EACH (item, batch, ITEM_WHOLE)
        peer_send(copy->source, ARGUMENTS(SLICE("DUMP"), item->name));
    BATCH_EACH (item, batch, ITEM_WHOLE)
        pass_on(copy, item, peer_take(copy->source));
    BATCH_EACH (item, batch, ITEM_WHOLE) {
        struct value reply = peer_take(copy->target);
        if (reply.kind == VALUE_STATUS)
            copy->copied++;
        else if (slice_starts_with(reply.text, "BUSYKEY"))
            copy->present++;
        else if (reply.kind == VALUE_ERROR)
            take_refusal(copy, copy->target, item, reply.text);
    }
    rebuild_batch(copy, batch);
}

void restore_database(struct copy *copy)
{
    batch_walk(copy, BATCH_COPY, restore_batch);
}

static struct value ask_modules(struct peer *peer)
{
    return value_field(peer_ask(peer, ARGUMENTS(SLICE("HELLO"), SLICE("2"))), "modules");
}

static bool lists(struct slice modules, struct value wanted)
{
    while (modules.length > 0) {
        struct value module = value_next(&modules);
        if (slice_equal(value_field(module, "name").raw, value_field(wanted, "name").raw) &&
            value_field(module, "ver").number == value_field(wanted, "ver").number)
            return true;
    }
    return false;
}

bool restore_finds_modules(struct copy *copy)
{
    struct value needed = ask_modules(copy->source);
    bool found = needed.kind == VALUE_ARRAY && needed.number > 0;
    struct slice present = found ? ask_modules(copy->target).elements : SLICE("");
    while (found && needed.elements.length > 0)
        found = lists(present, value_next(&needed.elements));
    return found;
}
