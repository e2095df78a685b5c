#include "route/modules/series.h"

#include <stdlib.h>

#include "backend/lease.h"
#include "naming/quoted.h"
#include "naming/rename.h"
#include "resp/errors.h"
#include "serve/failure.h"
#include "serve/primaries.h"

#define CANNOT_GROUP "ERR GROUPBY cannot be served: "

/* One series of a reply: a name alone, a pair of a map, or an array that starts with the name. */
struct entry {
    struct slice name; /* first, since it is sorted by */
    struct slice header;
    struct slice rest;
};

struct survey {
    struct buffer entries;
    size_t count;
    bool met_foreign; /* a series of another database */
};

static struct entry take_entry(struct slice *elements, bool is_map)
{
    struct value value = value_next(elements);
    struct entry entry = {SLICE(""), SLICE(""), is_map ? value_next(elements).raw : SLICE("")};
    if (value.kind == VALUE_ARRAY) {
        entry.header = value_header(value);
        entry.rest = value.elements;
        value = value_next(&entry.rest);
    }
    entry.name = value.text.length > 0 ? value.text : SLICE("");
    return entry;
}

/* Each series of the request's database once, in the order of their names, as one server has them.
 */
static struct entry *unite(const struct request *request, const struct step *step,
                           struct survey *survey)
{
    bool names_keys = !command_is(request->command, "ts.querylabels");
    for (size_t index = 0; index < step->count; index++) {
        struct value reply = step->calls[index]->last;
        while (reply.elements.length > 0) {
            struct entry entry = take_entry(&reply.elements, reply.raw.data[0] == '%');
            if (!names_keys || rename_show_key(request->database, &entry.name))
                buffer_append(&survey->entries, SLICE_OF_OBJECT(entry));
            else
                survey->met_foreign = true;
        }
    }
    struct entry *entries = (void *)survey->entries.data;
    size_t count = survey->entries.length / sizeof(*entries);
    if (count > 0)
        qsort(entries, count, sizeof(*entries), slice_compare_items);
    for (size_t index = 0; index < count; index++) {
        if (index == 0 || !slice_equal(entries[index].name, entries[survey->count - 1].name))
            entries[survey->count++] = entries[index];
    }
    return entries;
}

static void write_united(const struct request *request, const struct step *step, struct buffer *out)
{
    struct survey survey = {0};
    const struct entry *entries = unite(request, step, &survey);
    char header[WRITE_HEADER_SIZE];
    char *end = write_header_at(header, step->calls[0]->last.raw.data[0], (long long)survey.count);
    buffer_append(out, (struct slice){header, (size_t)(end - header)});
    for (size_t index = 0; index < survey.count; index++) {
        buffer_append(out, entries[index].header);
        write_bulk(out, entries[index].name);
        buffer_append(out, entries[index].rest);
    }
    out->failed |= survey.entries.failed;
    buffer_free(&survey.entries);
}

/* The words after FILTER that are conditions on labels. */
static struct arguments filters_of(struct arguments arguments)
{
    size_t first = 1;
    while (first < arguments.count && !slice_is(arguments.items[first - 1], "FILTER"))
        first++;
    size_t end = first;
    while (end < arguments.count && slice_contains(arguments.items[end], "="))
        end++;
    return (struct arguments){arguments.items + first, end - first};
}

static bool asks_for_names(const struct request *request)
{
    return slice_starts_with(slice_of(request->command->name), "ts.query");
}

static bool is_grouped(const struct request *request)
{
    for (size_t at = 1; at < request->arguments.count && !asks_for_names(request); at++) {
        if (slice_is(request->arguments.items[at], "GROUPBY"))
            return true;
    }
    return false;
}

static void on_answered(void *context, struct step *step)
{
    struct request *request = context;
    struct buffer reply = {0};
    lease_release(request->state, true);
    if (failure_reply(step, request))
        return;
    if (step->count == 0)
        write_error(&reply, ERROR_NO_EFFECT "no node serves any slot");
    else if (step->calls[0]->last.kind != VALUE_ARRAY || is_grouped(request))
        quoted_write(step->calls[0]->last.raw, &reply);
    else
        write_united(request, step, &reply);
    request_reply_buffer(request, &reply);
}

/* A node that asks the others blocks its connection meanwhile, so these go on a lease. With `only`
 * 0, every primary is asked. */
static struct step *step_on_primaries(struct request *request, uint64_t only)
{
    const struct slot_map *map = route_map(request);
    struct step *step = step_new(request);
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        if (only == 0 && primaries_include(node))
            step_on_node(step, node->key, CALL_READ_ONLY | CALL_SLOW);
    }
    if (only != 0)
        step_on_node(step, only, CALL_READ_ONLY | CALL_SLOW);
    for (size_t index = 0; index < step->count; index++)
        step->calls[index]->call.lease = request->state;
    return step;
}

static void query(struct request *request, uint64_t only)
{
    struct step *step = step_on_primaries(request, only);
    for (size_t index = 0; index < step->count; index++)
        step_write(step->calls[index], request->arguments);
    step_run(step, on_answered, request);
}

/* A primary whose reply names that many series of the request's database, or 0. */
static uint64_t find_all_seeing(const struct request *request, const struct step *step,
                                size_t count)
{
    for (size_t index = 0; index < step->count; index++) {
        struct survey own = {0};
        unite(request, &(struct step){.calls = &step->calls[index], .count = 1}, &own);
        buffer_free(&own.entries);
        if (own.count == count)
            return step->calls[index]->call.node;
    }
    return 0;
}

static void on_surveyed(void *context, struct step *step)
{
    struct request *request = context;
    const struct step_call *failure = failure_of_step(step);
    struct survey survey = {0};
    unite(request, step, &survey);
    bool known = failure == NULL && !survey.entries.failed;
    buffer_free(&survey.entries);
    uint64_t node = known ? find_all_seeing(request, step, survey.count) : 0;
    if (!is_grouped(request) || (node != 0 && !survey.met_foreign)) {
        query(request, node);
        return;
    }
    lease_release(request->state, true);
    if (failure_reply(step, request))
        return;
    if (!known)
        request_reply_no_memory(request);
    else if (survey.met_foreign)
        request_reply_error(request,
                            CANNOT_GROUP "the filter also matches series of another database");
    else
        request_reply_error(request, CANNOT_GROUP
                            "no node sees all of these series; run PROXY ALL "
                            "timeseries.REFRESHCLUSTER, or give them a common hash tag");
}

static void begin(struct request *request)
{
    request->state = lease_new(&request->client->caller, request_protocol(request), NULL, NULL);
    if (asks_for_names(request)) {
        query(request, 0);
        return;
    }
    struct arguments filters = filters_of(request->arguments);
    struct step *step = step_on_primaries(request, 0);
    for (size_t index = 0; index < step->count; index++) {
        step_begin_command(step->calls[index], 1 + filters.count);
        step_add_word(step->calls[index], SLICE("TS.QUERYINDEX"));
        for (size_t at = 0; at < filters.count; at++)
            step_add_word(step->calls[index], filters.items[at]);
    }
    step_run(step, on_surveyed, request);
}

static void start(struct request *request)
{
    primaries_confirm(request, begin);
}

const struct route series_route = {.start = start};
