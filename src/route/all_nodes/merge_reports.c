/* The replies that no general rule can merge. */
#include <stdlib.h>

#include "naming/rename.h"
#include "resp/write.h"
#include "route/all_nodes/merge.h"

enum {
    USUAL_LOG_ENTRIES = 10,
    DEEPEST_MAP = 4,
    WORDS_OF_ENTRY = 3,
};

/* A buffer used as an array of values. */
static void add_value(struct buffer *values, struct value value)
{
    buffer_append(values, SLICE_OF_OBJECT(value));
}

static struct value *values_of(const struct buffer *values, size_t *count)
{
    *count = values->length / sizeof(struct value);
    return (void *)values->data;
}

static void text_per_node(const struct request *request, struct answers answers, struct buffer *out)
{
    const struct slot_map *map = route_map(request);
    struct buffer text = {0};
    for (size_t index = 0; index < answers.count; index++) {
        const struct node *node = slot_map_find(map, answers.items[index].node);
        buffer_format(&text, "%s# %s\n", index > 0 ? "\n" : "", node != NULL ? node->name : "?");
        buffer_append(&text, answers.items[index].value.text);
    }
    write_verbatim(out, request_protocol(request), buffer_slice(&text));
    out->failed |= text.failed;
    buffer_free(&text);
}

/* While entries are sorted, `number` is the rank, and the place in the reply breaks ties. */
static int compare_ranks(const void *left, const void *right)
{
    const struct value *a = left;
    const struct value *b = right;
    if (a->number != b->number)
        return a->number < b->number ? -1 : 1;
    return ((uintptr_t)a->raw.data > (uintptr_t)b->raw.data) -
           ((uintptr_t)a->raw.data < (uintptr_t)b->raw.data);
}

static struct value *sorted_entries(struct answers answers, long long (*rank)(struct value entry),
                                    struct buffer *values, size_t *count)
{
    for (size_t index = 0; index < answers.count; index++) {
        for (struct slice rest = answers.items[index].value.elements; rest.length > 0;) {
            struct value entry = value_next(&rest);
            entry.number = rank(entry);
            add_value(values, entry);
        }
    }
    struct value *entries = values_of(values, count);
    if (*count > 0)
        qsort(entries, *count, sizeof(*entries), compare_ranks);
    return entries;
}

static void write_entries(struct answers answers, long long (*rank)(struct value entry),
                          long long most, struct buffer *out)
{
    struct buffer values = {0};
    size_t count = 0;
    const struct value *entries = sorted_entries(answers, rank, &values, &count);
    if (most >= 0 && count > (size_t)most)
        count = (size_t)most;
    write_array(out, count);
    for (size_t index = 0; index < count; index++)
        buffer_append(out, entries[index].raw);
    out->failed |= values.failed;
    buffer_free(&values);
}

static long long entries_wanted(const struct request *request)
{
    long long most = USUAL_LOG_ENTRIES;
    if (request->arguments.count > 2)
        slice_to_integer(request->arguments.items[2], &most);
    return most;
}

static long long newest_first(struct value entry)
{
    return -value_element(entry, 1).number;
}

static long long oldest_first(struct value entry)
{
    return value_element(entry, 0).number;
}

static long long youngest_first(struct value entry)
{
    struct value age = value_field(entry, "age-seconds");
    /* A line end follows the text, and stops the conversion. */
    return age.kind == VALUE_STRING ? (long long)(strtod(age.text.data, NULL) * 1000) : 0;
}

/* Each node counts its ids from 0, so the low bits of an id say which node it is from. */
static void slow_log(const struct request *request, struct answers answers, struct buffer *out)
{
    struct buffer entries = {0};
    struct table marks = {0};
    for (size_t index = 0; index < answers.count; index++) {
        uint16_t mark = (uint16_t)answers.items[index].node;
        while (table_get(&marks, SLICE_OF_OBJECT(mark)) != NULL)
            mark++;
        table_set(&marks, SLICE_OF_OBJECT(mark), &marks);
        for (struct slice rest = answers.items[index].value.elements; rest.length > 0;) {
            struct value entry = value_next(&rest);
            write_array(&entries, (size_t)entry.number);
            write_integer(
                &entries,
                (long long)((unsigned long long)value_next(&entry.elements).number << 16 | mark));
            for (size_t field = 1; entry.elements.length > 0; field++) {
                struct value value = value_next(&entry.elements);
                if (field == WORDS_OF_ENTRY)
                    rename_write_shown(value, &entries);
                else
                    buffer_append(&entries, value.raw);
            }
        }
    }
    struct answer all = {.value.elements = entries.failed ? SLICE("") : buffer_slice(&entries)};
    write_entries((struct answers){&all, 1}, newest_first, entries_wanted(request), out);
    out->failed |= entries.failed;
    buffer_free(&entries);
    table_free(&marks, NULL);
}

static void access_log(const struct request *request, struct answers answers, struct buffer *out)
{
    if (answers.items[0].value.kind == VALUE_ARRAY)
        write_entries(answers, youngest_first, entries_wanted(request), out);
    else
        buffer_append(out, answers.items[0].value.raw);
}

static void latency_history(const struct request *request, struct answers answers,
                            struct buffer *out)
{
    (void)request;
    write_entries(answers, oldest_first, -1, out);
}

/* Each event's newest sample, with its greatest maximum. Valkey adds a sum and a count. */
static void latency_latest(const struct request *request, struct answers answers,
                           struct buffer *out)
{
    struct buffer values = {0};
    struct buffer events = {0};
    size_t count = 0;
    size_t written = 0;
    struct value *entries = sorted_entries(answers, newest_first, &values, &count);
    (void)request;
    for (size_t index = 0; index < count; index++) {
        if (entries[index].kind == VALUE_NONE)
            continue;
        struct slice name = value_element(entries[index], 0).text;
        long long greatest = 0;
        long long sum = 0;
        long long samples = 0;
        for (size_t other = index; other < count; other++) {
            struct value whole = value_first(entries[other].raw);
            if (!slice_equal(value_element(whole, 0).text, name))
                continue;
            long long maximum = value_element(whole, 3).number;
            greatest = maximum > greatest ? maximum : greatest;
            sum += value_element(whole, 4).number;
            samples += value_element(whole, 5).number;
            entries[other].kind = VALUE_NONE;
        }
        struct value newest = value_first(entries[index].raw);
        bool has_totals = newest.number >= 6;
        write_array(&events, has_totals ? 6 : 4);
        for (size_t field = 0; field < 3; field++)
            buffer_append(&events, value_element(newest, field).raw);
        write_integer(&events, greatest);
        if (has_totals) {
            write_integer(&events, sum);
            write_integer(&events, samples);
        }
        written++;
    }
    write_array(out, written);
    buffer_move(out, &events);
    out->failed |= values.failed;
    buffer_free(&values);
}

/* With integer keys a map is a cumulative histogram, where an absent bucket repeats the last. */
static struct value look_up(struct value map, struct value key)
{
    struct value found = value_first(SLICE(""));
    while (map.elements.length > 0) {
        struct value name = value_next(&map.elements);
        struct value value = value_next(&map.elements);
        if (slice_equal(name.raw, key.raw))
            return value;
        if (key.kind == VALUE_INTEGER && name.number < key.number)
            found = value;
    }
    return found;
}

/* The maps' keys, each once: in the order met, or for a histogram in rising order. */
static struct value *all_keys(const struct value *maps, size_t map_count, struct buffer *keys,
                              size_t *count)
{
    struct table seen = {0};
    for (size_t index = 0; index < map_count; index++) {
        for (struct slice rest = maps[index].elements; rest.length > 0; value_next(&rest)) {
            struct value key = value_next(&rest);
            if (table_get(&seen, key.raw) == NULL) {
                keys->failed |= !table_put(&seen, key.raw, keys);
                add_value(keys, key);
            }
        }
    }
    table_free(&seen, NULL);
    struct value *items = values_of(keys, count);
    if (*count > 0 && items[0].kind == VALUE_INTEGER)
        qsort(items, *count, sizeof(*items), compare_ranks);
    return items;
}

/* Adds integers up, merges maps key by key, and takes the first of anything else. */
// NOLINTNEXTLINE(misc-no-recursion): bounded by DEEPEST_MAP
static void add_up(struct buffer *parts, int depth, struct buffer *out)
{
    size_t count = 0;
    const struct value *values = values_of(parts, &count);
    if (count == 0 || parts->failed) {
        out->failed = true;
    } else if (values[0].kind == VALUE_INTEGER) {
        unsigned long long sum = 0;
        for (size_t index = 0; index < count; index++)
            sum += (unsigned long long)values[index].number;
        write_integer(out, (long long)sum);
    } else if (values[0].kind != VALUE_ARRAY || depth == DEEPEST_MAP) {
        buffer_append(out, values[0].raw);
    } else {
        struct buffer names = {0};
        size_t key_count = 0;
        const struct value *keys = all_keys(values, count, &names, &key_count);
        write_map(out, values[0].raw.data[0] == '%' ? 3 : 2, key_count);
        for (size_t key = 0; key < key_count; key++) {
            struct buffer inner = {.failed = names.failed};
            for (size_t index = 0; index < count; index++) {
                struct value value = look_up(values[index], keys[key]);
                if (value.kind != VALUE_NONE)
                    add_value(&inner, value);
            }
            buffer_append(out, keys[key].raw);
            add_up(&inner, depth + 1, out);
        }
        buffer_free(&names);
    }
    buffer_free(parts);
}

static void totals(const struct request *request, struct answers answers, struct buffer *out)
{
    struct buffer parts = {0};
    (void)request;
    for (size_t index = 0; index < answers.count; index++)
        add_value(&parts, answers.items[index].value);
    add_up(&parts, 0, out);
}

static void busiest(const struct request *request, struct answers answers, struct buffer *out)
{
    size_t index = answers.count - 1;
    (void)request;
    while (index > 0 &&
           value_field(answers.items[index].value, "running_script").kind != VALUE_ARRAY)
        index--;
    buffer_append(out, answers.items[index].value.raw);
}

void merge_reports(const struct request *request, struct answers answers, struct buffer *out)
{
    static const struct {
        const char *name;
        void (*merge)(const struct request *request, struct answers answers, struct buffer *out);
    } rows[] = {

        {"slowlog|get", slow_log},
        {"commandlog|get", slow_log},
        {"acl|log", access_log},
        {"memory|stats", totals},
        {"latency|histogram", totals},
        {"latency|history", latency_history},
        {"latency|latest", latency_latest},
        {"function|stats", busiest},
    };
    for (size_t index = 0; index < ARRAY_LENGTH(rows); index++) {
        if (command_is(request->command, rows[index].name)) {
            rows[index].merge(request, answers, out);
            return;
        }
    }
    text_per_node(request, answers, out);
}
