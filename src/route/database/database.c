#include "route/database/database.h"

#include "base/memory.h"
#include "base/random.h"
#include "naming/database.h"
#include "naming/rename.h"
#include "resp/errors.h"
#include "route/all_nodes/broadcast.h"
#include "route/database/flush.h"
#include "route/database/job.h"
#include "route/database/swap.h"
#include "serve/dispute.h"
#include "serve/failure.h"
#include "serve/permit.h"
#include "serve/primaries.h"
#include "serve/record.h"
#include "serve/selection.h"
#include "serve/version.h"

enum {
    DRAWS = 8 /* from each primary, before RANDOMKEY takes to walking */
};

static void select_database(struct request *request)
{
    struct client *client = request->client;
    const struct config *config = route_worker(request)->config;
    unsigned database = 0;
    const char *error = selection_read(config, request->arguments.items[1], &database);
    if (error != NULL) {
        client->mode |= config->keys.databases == 1 ? CLIENT_ASTRAY : 0;
        request_reply_error(request, "%s", error);
        return;
    }
    selection_set(client, database);
    request_reply_ok(request);
}

static void keys(struct request *request)
{
    struct buffer wire = {0};
    write_array(&wire, 2);
    write_bulk(&wire, request->arguments.items[0]);
    request->renamed = dispute_expects_marks();
    rename_write_pattern(request->database, request->arguments.items[1], request->renamed, &wire);
    if (request_rewrite(request, &wire))
        broadcast_start(request);
}

static void count_key(struct walk *walk, struct slice key, struct step *work)
{
    (void)work;
    job_of(walk)->count += rename_show_key(job_of(walk)->request->database, &key);
}

static void forget_count(struct walk *walk)
{
    job_of(walk)->count = 0;
}

static void on_counted(struct walk *walk, struct slice error)
{
    char room[WRITE_HEADER_SIZE];
    char *end = write_header_at(room, ':', job_of(walk)->count);
    job_finish(job_of(walk), error.length > 0 ? error : (struct slice){room, (size_t)(end - room)});
}

static void count_by_walking(struct request *request, struct bytes denial)
{
    static const struct walk_type type = {
        .visit = count_key, .restarted = forget_count, .done = on_counted};
    if (denial.length > 0)
        request_reply(request, denial);
    else
        job_walk(job_new(request, sizeof(struct job)), &type, NULL);
}

static void on_sum(void *context, struct bytes reply)
{
    struct job *job = context;
    struct value sum = value_first(bytes_slice(reply));
    job->count = sum.number > job->count ? sum.number - job->count : 0;
    on_counted(&job->walk, sum.kind == VALUE_INTEGER ? SLICE("") : sum.raw);
}

static void on_record(void *context, struct step *step)
{
    struct job *job = context;
    struct request *request = job->request;
    if (record_shows_use(route_worker(request), step)) {
        memory_free(job);
        permit_check(request, count_by_walking);
        return;
    }
    job->count = record_count_helpers(step);
    struct request *inner =
        request_new_inside(request, request->command, request->arguments, on_sum, job);
    if (inner != NULL)
        broadcast_start(inner);
}

/* The nodes' own counts are right while nothing is stored under a prefix. */
static void count(struct request *request)
{
    if (database_home(request->database) != 0) {
        broadcast_start(request);
    } else if (request->database != 0) {
        permit_check(request, count_by_walking);
    } else {
        struct job *job = job_new(request, sizeof(*job));
        struct step *step = step_new_for(&job->walk.caller, request->deadline);
        record_ask(step, route_map(request));
        step_run(step, on_record, job);
    }
}

struct draw {
    struct job job;
    struct buffer reply;
};

/* Each key that is offered is as likely as any other to be the one kept. */
static void offer_key(struct walk *walk, struct slice key, struct step *work)
{
    struct draw *draw = (struct draw *)job_of(walk);
    (void)work;
    if (!rename_show_key(draw->job.request->database, &key) ||
        random_next() % (uint64_t)++draw->job.count != 0)
        return;
    buffer_free(&draw->reply);
    write_bulk(&draw->reply, key);
    walk->enough = true;
}

static void on_drawn(struct walk *walk, struct slice error)
{
    struct draw *draw = (struct draw *)job_of(walk);
    struct buffer reply = draw->reply;
    if (draw->job.count == 0)
        write_nil(&reply, request_protocol(draw->job.request));
    job_finish(&draw->job, error.length > 0 ? error
                           : reply.failed   ? ERROR_REPLY(ERROR_NO_MEMORY)
                                            : buffer_slice(&reply));
    buffer_free(&reply);
}

static void on_random_keys(void *context, struct step *step)
{
    static const struct walk_type type = {.visit = offer_key, .done = on_drawn};
    if (failure_reply(step, context))
        return;
    struct draw *draw = job_new(context, sizeof(*draw));
    /* The only keys may have changed hands between two nodes' answers. */
    bool empty = !version_has(route_worker(context), FEATURE_ATOMIC_MIGRATION);
    for (size_t index = 0; index < step->count; index++) {
        for (struct slice rest = bytes_slice(step->calls[index]->replies); rest.length > 0;) {
            struct value key = value_next(&rest);
            empty &= key.kind != VALUE_STRING;
            if (key.kind == VALUE_STRING)
                offer_key(&draw->job.walk, key.text, NULL);
        }
    }
    if (empty || draw->job.count > 0)
        on_drawn(&draw->job.walk, SLICE(""));
    else
        job_walk(&draw->job, &type, NULL);
}

static void draw(struct request *request)
{
    struct step *step = step_new(request);
    primaries_ask(step, route_map(request), CALL_READ_ONLY, request->arguments);
    for (size_t index = 0; index < step->count; index++) {
        for (int turn = 1; turn < DRAWS; turn++)
            step_write(step->calls[index], request->arguments);
    }
    step_run(step, on_random_keys, request);
}

static void serve(struct request *request)
{
    static const struct handler handlers[] = {
        {"dbsize", count},      {"randomkey", draw}, {"flushdb", flush_start},
        {"swapdb", swap_start}, {NULL, NULL},
    };
    route_start(&(const struct route){.handlers = handlers}, request);
}

static void start(struct request *request)
{
    primaries_confirm(request, serve);
}

static const struct handler handlers[] = {
    {"select", select_database}, {"keys", keys}, {NULL, NULL}};

const struct route database_route = {.handlers = handlers, .start = start};
