#include "route/database/flush.h"

#include "base/memory.h"
#include "naming/database.h"
#include "naming/helper_key.h"
#include "resp/errors.h"
#include "route/all_nodes/broadcast.h"
#include "route/database/job.h"
#include "route/database/swap.h"
#include "serve/permit.h"
#include "serve/primaries.h"

/* A node's own FLUSHDB is atomic and sends no keyspace events, so it serves wherever the same step
 * can prove that the node holds database 0 alone. */
static const char flush_if_alone[] =
    "if redis.call('dbsize')>20000 or #redis.call('keys','~[0-9]*')>0 "
    "or #redis.call('keys','__slotwise__:1:[^r]*')>0 then return 0 end "
    "redis.call('flushdb',unpack(ARGV)) return 1";

/* -1 for a helper key that no flush deletes. */
static int owner_of(struct slice key)
{
    struct helper_transit transit;
    if (slice_starts_with(key, HELPER_KEY_APPLYING) &&
        key.length > strlen(HELPER_KEY_APPLYING "WORD:"))
        key = slice_after(key, strlen(HELPER_KEY_APPLYING "WORD:"));
    if (!helper_key_is(key))
        return (int)database_split(&key);
    return helper_key_read_transit(key, &transit) ? (int)database_split(&transit.source) : -1;
}

static void delete_key(struct walk *walk, struct slice key, struct step *work)
{
    if (owner_of(key) == job_of(walk)->request->database)
        step_write(step_on_slot(work, slot_of_key(key), 0), ARGUMENTS(SLICE("UNLINK"), key));
}

static void on_walked(struct walk *walk, struct slice error)
{
    struct buffer reply = {0};
    struct slice cause = value_first(error).text;
    if (slice_starts_with(error, "-UNAVAILABLE") &&
        (walk->caller.wrote != 0 || job_of(walk)->count > 0))
        write_error(&reply, "UNKNOWN outcome, only some keys were deleted: %.*s", (int)cause.length,
                    cause.data);
    job_finish(job_of(walk), reply.length > 0   ? buffer_slice(&reply)
                             : error.length > 0 ? error
                                                : SLICE("+OK\r\n"));
    buffer_free(&reply);
}

static const struct walk_type walk_type = {.visit = delete_key, .done = on_walked};

static void on_flushed(void *context, struct step *step)
{
    struct job *job = context;
    for (size_t index = 0; index < step->count; index++)
        job->count += slice_equal(step->calls[index]->last.raw, SLICE(":1\r\n"));
    if ((size_t)job->count == step->count)
        job_finish(job, SLICE("+OK\r\n"));
    else
        job_walk(job, &walk_type, "*");
}

static void on_marker(void *context, struct step *asked)
{
    struct job *job = context;
    struct request *request = job->request;
    if (asked->calls[0]->outcome != CALL_ANSWERED) {
        job_finish(job, asked->calls[0]->last.raw);
        return;
    }
    if (swap_refuse(request, asked->calls[0]->last)) {
        memory_free(job);
        return;
    }
    if (request->database != 0) {
        job_walk(job, &walk_type, "[~_]*");
        return;
    }
    struct arguments given = request->arguments;
    struct step *step = step_new_for(&job->walk.caller, request->deadline);
    struct slice words[] = {SLICE("EVAL"), slice_of(flush_if_alone), SLICE("0"),
                            given.items[given.count - 1]};
    primaries_ask(step, route_map(request), 0, (struct arguments){words, 2 + given.count});
    step_run(step, on_flushed, job);
}

static void on_permit(struct request *request, struct bytes denial)
{
    struct arguments given = request->arguments;
    struct slice mode = given.items[given.count - 1];
    if (denial.length > 0) {
        request_reply(request, denial);
    } else if (given.count > 2 ||
               (given.count == 2 && !slice_is(mode, "sync") && !slice_is(mode, "async"))) {
        request_reply_error(request, "ERR syntax error");
    } else {
        struct job *job = job_new(request, sizeof(*job));
        struct step *step = step_new_for(&job->walk.caller, request->deadline);
        swap_ask_marker(step);
        step_run(step, on_marker, job);
    }
}

void flush_start(struct request *request)
{
    if ((request->client->mode & CLIENT_ASTRAY) != 0)
        request_reply_error(request, "ERR this connection's last SELECT failed, so FLUSHDB would "
                                     "empty database 0; send SELECT 0 first if that is meant");
    else if (database_home(request->database) != 0)
        broadcast_start(request);
    else
        permit_check(request, on_permit);
}
