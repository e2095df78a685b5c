#include "transfer/rebuild.h"

#include "base/table.h"
#include "cluster/slot.h"
#include "transfer/contents.h"

struct site {
    const struct item *item;
    struct buffer name; /* under which it is built */
};

struct works {
    struct copy *copy;
    struct site *sites;
    struct reading *readings;
    size_t count;
};

/* The name lies in the key's slot, where a rename is atomic and moves no data. It is the same in
 * every run, so the next one clears away what a cut has left. */
static void open_site(struct works *works, const struct item *item, int slot)
{
    struct site *site = &works->sites[works->count];
    struct reading *reading = &works->readings[works->count++];
    char tag[SLOT_TAG_SIZE];
    site->item = item;
    buffer_format(&site->name, "{%s}slotwise-unfinished:", slot_tag(slot, tag));
    buffer_append(&site->name, item->name);
    if (site->name.failed)
        report_stop(works->copy->report, "there is no memory for a name");
    *reading = (struct reading){.from = works->copy->source,
                                .name = item->name,
                                .page = item->weight > BATCH_WEIGHT ? 1 : READING_PAGE,
                                .to = works->copy->target,
                                .copy = buffer_slice(&site->name)};
}

static int take_slot(struct peer *target)
{
    if (!target->is_proxy)
        return 0;
    struct value reply = peer_take_any(target);
    return peer_expect(target, reply, VALUE_ARRAY, "PROXY KEYSLOT")
               ? (int)value_element(reply, 0).number
               : 0;
}

static void open_sites(struct works *works, struct batch batch)
{
    struct copy *copy = works->copy;
    struct table seen = {0};
    BATCH_EACH (item, batch, ITEM_BY_TYPE) {
        peer_send(copy->target, ARGUMENTS(SLICE("EXISTS"), item->name));
        if (copy->target->is_proxy)
            peer_send(copy->target, ARGUMENTS(SLICE("PROXY"), SLICE("KEYSLOT"), item->name));
    }
    BATCH_EACH (item, batch, ITEM_BY_TYPE) {
        char shown[REPORT_QUOTE_SIZE];
        struct value exists = peer_take(copy->target);
        if (exists.kind == VALUE_ERROR)
            report_key(copy->report, item->name, "not copied: %s: %s", copy->target->name,
                       report_quote(exists.text, shown));
        int slot = take_slot(copy->target);
        if (exists.number == 1 && !copy->overwrites)
            copy->present++;
        else if (exists.kind == VALUE_INTEGER && table_get(&seen, item->name) == NULL)
            open_site(works, item, slot);
        table_set(&seen, item->name, item);
    }
    table_free(&seen, NULL);
    for (struct reading *at = works->readings; at != works->readings + works->count; at++)
        reading_write(at, ARGUMENTS(SLICE("UNLINK"), at->copy));
    for (size_t index = 0; index < works->count; index++)
        reading_confirm(&works->readings[index]);
}

static bool is_built(const struct reading *reading)
{
    return reading->error == NULL && contents_knows_type(slice_of(reading->type));
}

static void put_in_place(const struct copy *copy, const struct item *item, struct reading *reading)
{
    if (item->expiry == EXPIRY_NONE)
        reading_write(reading, ARGUMENTS(SLICE("PERSIST"), reading->copy));
    else
        reading_write(reading,
                      ARGUMENTS(SLICE("PEXPIREAT"), reading->copy, PEER_NUMBER(item->expiry)));
    reading_write(reading, ARGUMENTS(copy->overwrites ? SLICE("RENAME") : SLICE("RENAMENX"),
                                     reading->copy, item->name));
}

/* A key that expired meanwhile, or whose fields all did, is no failure; the second pass tells
 * whether one is missing. */
static void account_for(struct copy *copy, const struct item *item, struct reading *reading)
{
    struct value renamed = reading_confirm(reading);
    bool has_expired = item->expiry != EXPIRY_NONE && item->expiry <= peer_now(copy->target);
    if (has_expired || strcmp(reading->type, "none") == 0 ||
        slice_starts_with(renamed.text, "ERR no such key"))
        return;
    if (reading->error != NULL)
        report_key(copy->report, item->name, "not copied: %s", reading->error);
    else if (!is_built(reading))
        report_key(copy->report, item->name,
                   "not copied: a value of type %s can only go as a dump, which was refused",
                   reading->type);
    else if (renamed.kind == VALUE_INTEGER && renamed.number == 0)
        copy->present++;
    else
        copy->copied++;
}

static void close_sites(struct works *works)
{
    for (size_t index = 0; index < works->count; index++) {
        if (is_built(&works->readings[index]))
            put_in_place(works->copy, works->sites[index].item, &works->readings[index]);
    }
    for (size_t index = 0; index < works->count; index++)
        account_for(works->copy, works->sites[index].item, &works->readings[index]);
    for (struct reading *at = works->readings; at != works->readings + works->count; at++)
        reading_write(at, ARGUMENTS(SLICE("UNLINK"), at->copy));
    for (size_t index = 0; index < works->count; index++) {
        reading_confirm(&works->readings[index]);
        reading_free(&works->readings[index]);
        buffer_free(&works->sites[index].name);
    }
}

void rebuild_batch(struct copy *copy, struct batch batch)
{
    size_t count = 0;
    BATCH_EACH (item, batch, ITEM_BY_TYPE)
        count++;
    if (count == 0)
        return;
    struct works works = {copy, memory_new(count * sizeof(struct site)),
                          memory_new(count * sizeof(struct reading)), 0};
    open_sites(&works, batch);
    contents_read(works.readings, works.count);
    close_sites(&works);
    memory_free(works.sites);
    memory_free(works.readings);
}
