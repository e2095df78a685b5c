#include "route/all_nodes/merge.h"

#include "base/glob.h"
#include "naming/database.h"
#include "naming/helper_key.h"
#include "naming/rename.h"
#include "resp/errors.h"
#include "resp/write.h"

static long long combine(enum command_merge merge, long long a, long long b)
{
    switch (merge) {
    case MERGE_SUM:
        return (long long)((unsigned long long)a + (unsigned long long)b);
    case MERGE_MINIMUM:
        return a < b ? a : b;
    case MERGE_MAXIMUM:
        return a > b ? a : b;
    case MERGE_AND:
        return a != 0 && b != 0;
    default:
        return a != 0 || b != 0;
    }
}

static void merge_number_arrays(enum command_merge merge, struct answers answers,
                                struct buffer *out)
{
    struct buffer merged = {0};
    buffer_append(&merged, answers.items[0].value.elements);
    for (size_t index = 1; index < answers.count; index++) {
        struct buffer next = {.failed = merged.failed};
        struct slice ours = buffer_slice(&merged);
        struct slice theirs = answers.items[index].value.elements;
        while (ours.length > 0)
            write_integer(&next,
                          combine(merge, value_next(&ours).number, value_next(&theirs).number));
        buffer_free(&merged);
        merged = next;
    }
    write_array(out, (size_t)answers.items[0].value.number);
    buffer_move(out, &merged);
}

static void merge_numbers(enum command_merge merge, struct answers answers, struct buffer *out)
{
    struct value first = answers.items[0].value;
    if (first.kind == VALUE_ARRAY) {
        merge_number_arrays(merge, answers, out);
    } else {
        for (size_t index = 1; index < answers.count; index++)
            first.number = combine(merge, first.number, answers.items[index].value.number);
        write_integer(out, first.number);
    }
}

size_t merge_keys(unsigned database, struct slice pattern, struct value array, struct buffer *out)
{
    size_t count = 0;
    while (array.elements.length > 0) {
        struct slice key = value_next(&array.elements).text;
        if (rename_show_key(database, &key) &&
            (pattern.data == NULL || glob_matches(pattern, key))) {
            write_bulk(out, key);
            count++;
        }
    }
    return count;
}

static void concatenate(const struct request *request, struct answers answers, struct buffer *out)
{
    struct buffer elements = {0};
    size_t count = 0;
    for (size_t index = 0; index < answers.count; index++) {
        struct value array = answers.items[index].value;
        if (request->command->route == ROUTE_DATABASE) {
            struct slice pattern =
                request->renamed
                    ? rename_narrow_pattern(request->database, request->arguments.items[1])
                    : (struct slice){0};
            count += merge_keys(request->database, pattern, array, &elements);
        } else {
            count += (size_t)array.number;
            buffer_append(&elements, array.elements);
        }
    }
    if (answers.items[0].value.raw.data[0] == '~')
        write_set(out, 3, count);
    else if (answers.items[0].value.raw.data[0] == '%')
        write_map(out, 3, count / 2);
    else
        write_array(out, count);
    buffer_move(out, &elements);
}

static bool all_are(enum value_kind kind, struct answers answers)
{
    for (size_t index = 0; index < answers.count; index++) {
        if (answers.items[index].value.kind != kind)
            return false;
    }
    return true;
}

/* For a learned command whose replies are not of the kind that its policy merges. */
static void take_if_agreed(const struct request *request, struct answers answers,
                           struct buffer *out)
{
    for (size_t index = 1; index < answers.count; index++) {
        if (!slice_equal(answers.items[index].value.raw, answers.items[0].value.raw)) {
            write_error(
                out,
                "ERR '%s' ran, but the nodes' replies differ and cannot be merged; use PROXY ALL",
                request->command->name);
            return;
        }
    }
    buffer_append(out, answers.items[0].value.raw);
}

/* The answer that decides the whole by itself, if one does. */
static const struct answer *find_decisive(enum command_merge merge, struct answers answers)
{
    const struct answer *error = NULL;
    for (const struct answer *at = answers.items; at != answers.items + answers.count; at++) {
        if (at->value.kind != VALUE_ERROR && merge == MERGE_ANY)
            return at;
        /* That a script cannot be killed on one node matters more than that others run none. */
        if (at->value.kind == VALUE_ERROR &&
            (error == NULL || slice_starts_with(error->value.text, "NOTBUSY")))
            error = at;
    }
    return error == NULL && merge == MERGE_FIRST ? answers.items : error;
}

void merge_answers(const struct request *request, struct answers answers, struct buffer *out)
{
    enum command_merge merge = request->command->merge;
    bool joins = merge == MERGE_CONCATENATE || merge == MERGE_BY_KEY;
    const struct answer *decisive = answers.count > 0 ? find_decisive(merge, answers) : NULL;
    if (answers.count == 0)
        write_error(out, ERROR_NO_EFFECT "no node serves any slot");
    else if (decisive != NULL)
        buffer_append(out, decisive->value.raw);
    else if (merge == MERGE_CUSTOM)
        merge_reports(request, answers, out);
    else if (!all_are(VALUE_ARRAY, answers) && (joins || !all_are(VALUE_INTEGER, answers)))
        take_if_agreed(request, answers, out);
    else if (joins)
        concatenate(request, answers, out);
    else
        merge_numbers(merge, answers, out);
}
