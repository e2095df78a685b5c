#include "command/learned_keys.h"

enum {
    ANY_SIGN = -DESCRIPTION_INTEGER_MOST
};

static bool is_type(const redisReply *part, const char *type)
{
    return slice_is(tree_text(description_field(part, "type")), type);
}

static bool read_number(const redisReply *part, const char *name, int least, int *value)
{
    return description_integer(description_field(description_field(part, "spec"), name), least,
                               value);
}

static bool read_start(struct learned_keys *keys, const redisReply *part, struct key_spec *spec)
{
    if (is_type(part, "index"))
        return read_number(part, "index", 1, &spec->start);
    char *room = keys->keywords[keys->count];
    struct slice keyword = tree_text(description_field(description_field(part, "spec"), "keyword"));
    if (!is_type(part, "keyword") || keyword.length == 0 ||
        keyword.length >= sizeof(keys->keywords[0]))
        return false;
    memcpy(room, keyword.data, keyword.length);
    room[keyword.length] = '\0';
    spec->keyword = room;
    return read_number(part, "startfrom", ANY_SIGN, &spec->start) && spec->start != 0;
}

static bool read_extent(const redisReply *part, struct key_spec *spec)
{
    if (!read_number(part, "keystep", 0, &spec->step))
        return false;
    if (is_type(part, "keynum")) {
        spec->kind = KEY_SPEC_COUNTED;
        return spec->step > 0 && read_number(part, "keynumidx", 0, &spec->count_at) &&
               read_number(part, "firstkey", 0, &spec->first_at);
    }
    spec->kind = KEY_SPEC_RANGE;
    if (!is_type(part, "range") || !read_number(part, "lastkey", ANY_SIGN, &spec->last))
        return false;
    /* A lone key needs no step, and some modules give none. */
    if (spec->last == 0)
        spec->step = 1;
    return spec->step > 0 && read_number(part, "limit", 0, &spec->share);
}

static void read_spec(struct learned_keys *keys, const redisReply *described, bool read_only)
{
    const redisReply *flags = description_field(described, "flags");
    bool channel = description_lists(flags, "not_key");
    struct key_spec spec = {.written = !read_only && !channel && !description_lists(flags, "RO")};
    if (keys->count == KEY_SPEC_MOST ||
        !read_start(keys, description_field(described, "begin_search"), &spec) ||
        !read_extent(description_field(described, "find_keys"), &spec)) {
        keys->incomplete = true;
        return;
    }
    keys->incomplete = keys->incomplete || description_lists(flags, "incomplete");
    keys->channels = keys->channels || channel;
    keys->specs[keys->count++] = spec;
}

static void read_first_last_step(struct learned_keys *keys, const redisReply *entry, bool read_only)
{
    struct key_spec spec = {.kind = KEY_SPEC_RANGE, .written = !read_only};
    if (description_lists(description_element(entry, DESCRIPTION_FLAGS), "movablekeys"))
        keys->incomplete = true;
    if (!description_integer(description_element(entry, DESCRIPTION_FIRST_KEY), 1, &spec.start) ||
        !description_integer(description_element(entry, DESCRIPTION_LAST_KEY), ANY_SIGN,
                             &spec.last) ||
        !description_integer(description_element(entry, DESCRIPTION_KEY_STEP), 1, &spec.step) ||
        (spec.last >= 0 && spec.last < spec.start))
        return;
    if (spec.last >= 0)
        spec.last -= spec.start;
    keys->specs[keys->count++] = spec;
}

void learned_keys_read(struct learned_keys *keys, const redisReply *entry, bool read_only)
{
    const redisReply *specs = description_element(entry, DESCRIPTION_KEY_SPECS);
    for (size_t i = 0; i < description_count(specs); i++)
        read_spec(keys, description_element(specs, i), read_only);
    if (keys->count == 0)
        read_first_last_step(keys, entry, read_only);
}

bool learned_keys_can_stage(const struct learned_keys *keys)
{
    size_t written = 0;
    for (size_t i = 0; i < keys->count; i++) {
        const struct key_spec *spec = &keys->specs[i];
        if (spec->written && (spec->kind != KEY_SPEC_RANGE || spec->last != 0 || ++written > 1))
            return false;
    }
    return keys->count > 0 && !keys->incomplete && !keys->channels;
}
