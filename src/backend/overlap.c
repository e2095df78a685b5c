#include "backend/overlap.h"

#include <stdlib.h>

#include "backend/flight.h"
#include "command/keys.h"
#include "resp/request_framer.h"

struct gathering {
    struct arguments arguments;
    struct buffer *hashes;
};

static bool note_key(void *context, struct key key)
{
    struct gathering *gathering = context;
    uint64_t hash = slice_hash(gathering->arguments.items[key.position]);
    buffer_append(gathering->hashes, SLICE_OF_OBJECT(hash));
    return true;
}

static int compare_hashes(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(uint64_t));
}

/* The hashes of the call's keys, sorted. */
static const struct buffer *keys_of(struct call *call)
{
    struct trouble *trouble = flight_trouble(call);
    struct buffer *hashes = &trouble->key_hashes;
    if (trouble->keys_known)
        return hashes;
    trouble->keys_known = true;

    struct framed_request framed = {0};
    struct slice rest = bytes_slice(call->payload);
    while (request_framer_reread(rest, &framed)) {
        const struct command *command = command_find(framed.arguments);
        struct gathering gathering = {framed.arguments, hashes};
        if (command != NULL && command_arity_fits(command, framed.arguments.count) &&
            keys_visit(command, framed.arguments, note_key, &gathering))
            trouble->any_key |= command_runs_script(command);
        rest = slice_after(rest, framed.consumed);
    }
    request_framer_free(&framed);
    hashes->failed |= rest.length > 0;
    if (hashes->length > 0)
        qsort(hashes->data, hashes->length / sizeof(uint64_t), sizeof(uint64_t), compare_hashes);
    return hashes;
}

/* The empty key stands for keys that are not known. */
void overlap_note(struct table *keys, struct call *earlier)
{
    const struct buffer *hashes = keys_of(earlier);
    bool whole = !hashes->failed && !earlier->trouble->any_key;
    for (size_t at = 0; whole && at < hashes->length; at += sizeof(uint64_t))
        whole = table_put(keys, (struct slice){hashes->data + at, sizeof(uint64_t)}, keys);
    if (!whole)
        table_set(keys, SLICE(""), keys);
}

bool overlap_is_possible(const struct table *keys, struct call *later)
{
    const struct buffer *hashes = keys_of(later);
    bool possible = hashes->failed || later->trouble->any_key || table_get(keys, SLICE("")) != NULL;
    for (size_t at = 0; !possible && at < hashes->length; at += sizeof(uint64_t))
        possible = table_get(keys, (struct slice){hashes->data + at, sizeof(uint64_t)}) != NULL;
    return possible;
}

bool overlap_exists(struct call *earlier, struct call *later)
{
    if ((earlier->flags & later->flags & CALL_READ_ONLY) != 0)
        return false;
    const struct buffer *a = keys_of(earlier);
    const struct buffer *b = keys_of(later);
    if (a->failed || b->failed)
        return true;
    bool any_in_a = earlier->trouble->any_key;
    bool any_in_b = later->trouble->any_key;
    if (any_in_a || any_in_b)
        return (any_in_a || a->length > 0) && (any_in_b || b->length > 0);
    for (size_t in_a = 0, in_b = 0; in_a < a->length && in_b < b->length;) {
        int order = compare_hashes(a->data + in_a, b->data + in_b);
        if (order == 0)
            return true;
        *(order < 0 ? &in_a : &in_b) += sizeof(uint64_t);
    }
    return false;
}
