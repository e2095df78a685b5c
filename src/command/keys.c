#include "command/keys.h"

#include <ctype.h>

#include "command/key_spec.h"

/* The keys at next, next + step and so on, below end. It is empty unless next < end. */
struct run {
    size_t next;
    size_t end;
    size_t step;
    bool written;
};

static void set_run(struct run *run, size_t first, size_t end)
{
    run->next = first;
    run->end = end;
}

/* 0 when the keyword is absent. */
static size_t find_start(const struct key_spec *spec, struct arguments arguments)
{
    if (spec->keyword == NULL)
        return (size_t)spec->start;
    long long count = (long long)arguments.count;
    long long direction = spec->start < 0 ? -1 : 1;
    long long at = spec->start < 0 ? count + spec->start : spec->start;
    for (; at >= 1 && at < count; at += direction) {
        if (slice_is(arguments.items[at], spec->keyword))
            return (size_t)at + 1;
    }
    return 0;
}

static bool find_range(const struct key_spec *spec, struct arguments arguments, struct run *run)
{
    size_t start = find_start(spec, arguments);
    if (start == 0 || start >= arguments.count)
        return true;
    size_t rest = arguments.count - start;
    if (spec->last >= 0) {
        set_run(run, start, start + (size_t)spec->last + 1);
        return (size_t)spec->last < rest;
    }
    if (spec->share > 1)
        rest /= (size_t)spec->share;
    size_t trailing = (size_t)(-spec->last) - 1;
    if (trailing < rest)
        set_run(run, start, start + rest - trailing);
    return true;
}

static bool find_counted(const struct key_spec *spec, struct arguments arguments, struct run *run)
{
    size_t start = find_start(spec, arguments);
    if (start == 0)
        return true;
    size_t count_at = start + (size_t)spec->count_at;
    size_t first = start + (size_t)spec->first_at;
    long long count = 0;
    if (count_at >= arguments.count || !slice_to_integer(arguments.items[count_at], &count))
        return false;
    if (count == 0)
        return true;
    if (count < 0 || first > arguments.count ||
        (unsigned long long)count > (arguments.count - first) / run->step)
        return false;
    set_run(run, first, first + (size_t)count * run->step);
    return true;
}

/* Of several destinations, Redis writes the last. */
static void find_sort_store(struct arguments arguments, struct run *run)
{
    for (size_t at = 2; at + 1 < arguments.count; at++) {
        struct slice option = arguments.items[at];
        if (slice_is(option, "limit")) {
            at += 2;
        } else if (slice_is(option, "by") || slice_is(option, "get")) {
            at++;
        } else if (slice_is(option, "store")) {
            at++;
            set_run(run, at, at + 1);
        }
    }
}

static void find_geo_store(const struct key_spec *spec, struct arguments arguments, struct run *run)
{
    for (size_t at = (size_t)spec->start; at + 1 < arguments.count; at++) {
        if (slice_is(arguments.items[at], "store") || slice_is(arguments.items[at], "storedist")) {
            at++;
            set_run(run, at, at + 1);
        }
    }
}

size_t keys_stream_option_width(struct slice option)
{
    if (slice_is(option, "noack"))
        return 1;
    if (slice_is(option, "count") || slice_is(option, "block") || slice_is(option, "claim") ||
        slice_is(option, "maxcount") || slice_is(option, "maxsize"))
        return 2;
    return slice_is(option, "group") ? 3 : 0;
}

static bool find_streams(struct arguments arguments, struct run *run)
{
    size_t at = 1;
    while (at < arguments.count && !slice_is(arguments.items[at], "streams")) {
        size_t width = keys_stream_option_width(arguments.items[at]);
        if (width == 0)
            return false;
        at += width;
    }
    size_t first = at + 1;
    if (first >= arguments.count || (arguments.count - first) % 2 != 0)
        return false;
    set_run(run, first, first + (arguments.count - first) / 2);
    return true;
}

/* MIGRATE host port key database timeout [options] [KEYS key...], where KEYS needs an empty key. */
static bool find_migrated(struct arguments arguments, struct run *run)
{
    set_run(run, 3, 4);
    for (size_t at = 6; at < arguments.count; at++) {
        struct slice option = arguments.items[at];
        if (slice_is(option, "keys")) {
            set_run(run, at + 1, arguments.count);
            return arguments.items[3].length == 0;
        }
        if (slice_is(option, "auth"))
            at++;
        else if (slice_is(option, "auth2"))
            at += 2;
    }
    return true;
}

static bool find_run(const struct key_spec *spec, struct arguments arguments, struct run *run)
{
    *run = (struct run){.step = (size_t)spec->step, .written = spec->written};
    switch (spec->kind) {
    case KEY_SPEC_RANGE:
        return find_range(spec, arguments, run);
    case KEY_SPEC_COUNTED:
        return find_counted(spec, arguments, run);
    case KEY_SPEC_STREAMS:
        return find_streams(arguments, run);
    case KEY_SPEC_MIGRATE:
        return find_migrated(arguments, run);
    case KEY_SPEC_SORT_STORE:
        find_sort_store(arguments, run);
        break;
    case KEY_SPEC_GEO_STORE:
        find_geo_store(spec, arguments, run);
        break;
    case KEY_SPEC_END:
        break;
    }
    return true;
}

static void visit_run(struct run run, keys_visitor *visit, void *context)
{
    for (size_t at = run.next; at < run.end; at += run.step) {
        if (!visit(context, (struct key){at, run.written}))
            return;
    }
}

/* A learned command's runs may come in any order, interleave or overlap. */
static bool take_lowest(struct run *runs, size_t count, struct key *key)
{
    *key = (struct key){SIZE_MAX, false};
    for (size_t i = 0; i < count; i++) {
        if (runs[i].next < runs[i].end && runs[i].next < key->position)
            key->position = runs[i].next;
    }
    for (size_t i = 0; i < count; i++) {
        if (runs[i].next < runs[i].end && runs[i].next == key->position) {
            key->written = key->written || runs[i].written;
            runs[i].next += runs[i].step;
        }
    }
    return key->position != SIZE_MAX;
}

bool keys_visit(const struct command *command, struct arguments arguments, keys_visitor *visit,
                void *context)
{
    struct run runs[KEY_SPEC_MOST];
    size_t count = 0;
    for (; command->keys != NULL && command->keys[count].kind != KEY_SPEC_END; count++) {
        if (!find_run(&command->keys[count], arguments, &runs[count]))
            return false;
    }
    if (count == 1) {
        visit_run(runs[0], visit, context);
        return true;
    }
    struct key key;
    while (take_lowest(runs, count, &key)) {
        if (!visit(context, key))
            break;
    }
    return true;
}

size_t keys_find_bad_count(const struct command *command, struct arguments arguments,
                           struct slice *plain)
{
    for (const struct key_spec *spec = command->keys; spec != NULL && spec->kind != KEY_SPEC_END;
         spec++) {
        size_t start = spec->kind == KEY_SPEC_COUNTED ? find_start(spec, arguments) : 0;
        size_t at = start != 0 ? start + (size_t)spec->count_at : arguments.count;
        if (at >= arguments.count)
            continue;
        long long count = 0;
        if (!slice_to_integer(arguments.items[at], &count))
            *plain = SLICE("no-count");
        else if (count > INT32_MAX)
            *plain = SLICE("1000000000");
        else if (count < INT32_MIN)
            *plain = SLICE("-1");
        else
            continue;
        return at;
    }
    return 0;
}

static bool note_stride(void *context, struct key key)
{
    *(size_t *)context = key.position - 1;
    return key.position == 1;
}

struct testing {
    struct arguments arguments;
    keys_test *test;
    unsigned database;
    bool holds;
};

static bool test_key(void *context, struct key key)
{
    struct testing *testing = context;
    testing->holds = testing->test(testing->database, testing->arguments.items[key.position]);
    return !testing->holds;
}

bool keys_any(const struct command *command, struct arguments arguments, keys_test *test,
              unsigned database)
{
    struct testing testing = {arguments, test, database, false};
    if (keys_name_data(command) && arguments.count > 0)
        keys_visit(command, arguments, test_key, &testing);
    return testing.holds;
}

size_t keys_stride(const struct command *command, struct arguments arguments)
{
    size_t stride = 0;
    keys_visit(command, arguments, note_stride, &stride);
    return stride;
}

void keys_describe(const struct command *command, struct buffer *out)
{
    static const char letters[] = {
        [KEY_SPEC_RANGE] = 'r',     [KEY_SPEC_COUNTED] = 'c', [KEY_SPEC_SORT_STORE] = 's',
        [KEY_SPEC_GEO_STORE] = 'g', [KEY_SPEC_STREAMS] = 'x', [KEY_SPEC_MIGRATE] = 'm',
    };
    for (const struct key_spec *spec = command->keys; spec != NULL && spec->kind != KEY_SPEC_END;
         spec++) {
        bool counted = spec->kind == KEY_SPEC_COUNTED;
        buffer_format(out, "%c,%d,%d,%d,%d,", letters[spec->kind], spec->start, spec->step,
                      counted ? spec->count_at : spec->last,
                      counted ? spec->first_at : spec->share);
        for (const char *at = spec->keyword; at != NULL && *at != '\0'; at++)
            buffer_format(out, "%c",
                          isalnum((unsigned char)*at) || *at == '-' ? tolower((unsigned char)*at)
                                                                    : '_');
        buffer_append(out, SLICE(";"));
    }
}
