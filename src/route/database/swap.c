#include "route/database/swap.h"

#include <stdio.h>
#include <stdlib.h>

#include "naming/database.h"
#include "naming/helper_key.h"
#include "naming/layout.h"
#include "naming/rename.h"
#include "resp/errors.h"
#include "route/database/job.h"
#include "serve/dispute.h"
#include "serve/failure.h"
#include "serve/haul.h"
#include "serve/permit.h"
#include "serve/record.h"
#include "serve/selection.h"

#define LOCK SLICE(HELPER_KEY_SWAP_LOCK)
#define MARKER SLICE(HELPER_KEY_SWAP)

enum {
    MARKER_SIZE = 32
};

static const int64_t pause_for_lock = 100 * MILLISECOND;
/* Nothing is sent later than this after the lock was asked for. Nodes keep it for longer. */
static const int64_t tenure = 4 * SECOND;

#define LOCK_LIFE "6000"
#define DISPUTED                                                                                   \
    "ERR some keys are stored under other [keys] rules than this proxy has; " DISPUTE_REMEDY

struct swap {
    struct job job;
    unsigned low;
    unsigned high;
    unsigned phase; /* 0 until the marker is set */
    struct helper_id id;
    struct timer pause;
    int64_t asked_at; /* for the lock, the last time */
    int64_t held_until;
    char rooms[2][HELPER_KEY_SIZE];
    struct slice ways[2]; /* what goes before a key for `low`, and for `high` */

    struct haul haul;
    struct buffer reply;
};

static struct step_call *call_on(struct step *step, struct slice key)
{
    return step_on_slot(step, slot_of_key(key), 0);
}

static struct step *step_for(struct swap *swap)
{
    return step_new_for(&swap->job.walk.caller, worker_deadline(route_worker(swap->job.request)));
}

/* Takes or keeps the lock for some seconds, or with "0" gives it up. The reply is 1 if it was ours.
 */
static void write_lock(struct swap *swap, struct step *step, const char *milliseconds)
{
    static const char script[] =
        "local holder=redis.call('get',KEYS[1]) "
        "if holder~=ARGV[1] and (holder or ARGV[3]~='take') then return 0 end "
        "redis.call('set',KEYS[1],ARGV[1]) return redis.call('pexpire',KEYS[1],ARGV[2])";
    swap->asked_at = route_now(swap->job.request);
    step_write(call_on(step, LOCK), ARGUMENTS(SLICE("EVAL"), slice_of(script), SLICE("1"), LOCK,
                                              slice_of(swap->id.digits), slice_of(milliseconds),
                                              swap->phase == 0 ? SLICE("take") : SLICE("keep")));
}

static void on_unlocked(void *context, struct step *step)
{
    struct swap *swap = context;
    struct buffer reply = swap->reply;
    (void)step;
    haul_free(&swap->haul);
    job_finish(&swap->job,
               reply.failed ? ERROR_REPLY(ERROR_NO_MEMORY_AFTERWARDS) : buffer_slice(&reply));
    buffer_free(&reply);
}

static void unlock(struct swap *swap)
{
    struct step *step = step_for(swap);
    write_lock(swap, step, "0");
    step_run(step, on_unlocked, swap);
}

static void fail(struct swap *swap, struct slice error)
{
    struct slice cause = value_first(error).text;
    if (swap->phase == 0)
        buffer_append(&swap->reply, error);
    else
        write_error(&swap->reply,
                    "UNKNOWN outcome; if " HELPER_KEY_SWAP
                    " exists in database 0, send SWAPDB %u %u again to finish it: %.*s",
                    swap->low, swap->high, (int)cause.length, cause.data);
    unlock(swap);
}

static bool has_failed(struct swap *swap, const struct step *step)
{
    const struct step_call *failure = failure_of_step(step);
    if (failure != NULL)
        fail(swap, failure->last.raw);
    return failure != NULL;
}

static void renew_with(struct swap *swap, struct step *work)
{
    write_lock(swap, work, LOCK_LIFE);
    work->calls[work->count - 1]->context = swap;
}

static void move_key(struct walk *walk, struct slice key, struct step *work)
{
    struct swap *swap = (struct swap *)job_of(walk);
    struct slice name = key;
    if (!haul_fence(work, swap->held_until))
        return;
    if (work->count == 0)
        renew_with(swap, work);
    int going_to = helper_key_read_swapping(&name);
    unsigned database = database_split(&name);
    if (swap->phase == 1 && !helper_key_is(key) && !rename_is_reserved(name) &&
        (database == swap->low || database == swap->high)) {
        struct step_call *call = call_on(work, key);
        step_begin_command(call, 3);
        step_add_word(call, SLICE("RENAMENX"));
        step_add_word(call, key);
        rename_write_joined(swap->ways[database == swap->low], key, &call->commands);
    } else if (swap->phase == 2 && going_to >= 0) {
        struct buffer place = {0};
        rename_append_key((unsigned)going_to, name, &place);
        if (!place.failed)
            haul_add(&swap->haul, work, key, buffer_slice(&place));
        swap->haul.names.failed |= place.failed;
        buffer_free(&place);
    }
}

static struct slice check_moves(struct walk *walk, const struct step *work, struct step *more)
{
    struct swap *swap = (struct swap *)job_of(walk);
    bool lost = false;
    for (size_t index = 0; index < work->count; index++)
        lost |= work->calls[index]->context == swap &&
                slice_equal(work->calls[index]->last.raw, SLICE(":0\r\n"));
    if (!haul_fence(more, swap->held_until) || lost)
        return HAUL_LAPSED;
    if (dispute_is_open())
        return SLICE("-" DISPUTED "\r\n");
    struct slice error = haul_go_on(&swap->haul, walk->worker, work, more);
    if (error.length == 0)
        swap->held_until = swap->asked_at + tenure;
    if (error.length == 0 && more->count > 0)
        renew_with(swap, more);
    return error;
}

static void advance(struct swap *swap);

static void on_walked(struct walk *walk, struct slice error)
{
    if (error.length > 0)
        fail((struct swap *)job_of(walk), error);
    else
        advance((struct swap *)job_of(walk));
}

static void walk(struct swap *swap)
{
    static const struct walk_type types[] = {
        {.visit = move_key, .worked = check_moves, .done = on_walked},
        {.visit = move_key, .worked = check_moves, .done = on_walked, .reads_values = true}};
    bool crosses = swap->phase == 2 && layout_own != NULL;
    walk_start(&swap->job.walk, &types[crosses], route_worker(swap->job.request),
               swap->job.request->client, 0, "*");
}

static void on_marked(void *context, struct step *step)
{
    struct swap *swap = context;
    if (has_failed(swap, step))
        return;
    if (swap->phase <= 2) {
        walk(swap);
        return;
    }
    buffer_append(&swap->reply, SLICE("+OK\r\n"));
    unlock(swap);
}

static struct slice marker_of(const struct swap *swap, unsigned phase, char room[MARKER_SIZE])
{
    (void)snprintf(room, MARKER_SIZE, "%u %u:%u", swap->low, swap->high, phase);
    return slice_of(room);
}

static void advance(struct swap *swap)
{
    char room[MARKER_SIZE];
    struct step *step = step_for(swap);
    if (!haul_fence(step, swap->held_until)) {
        step_cancel(step);
        fail(swap, HAUL_LAPSED);
        return;
    }
    if (++swap->phase <= 2)
        step_write(call_on(step, MARKER),
                   ARGUMENTS(SLICE("SET"), MARKER, marker_of(swap, swap->phase, room)));
    else
        step_write(call_on(step, MARKER), ARGUMENTS(SLICE("UNLINK"), MARKER));
    step_run(step, on_marked, swap);
}

static void on_marker(void *context, struct step *step)
{
    struct swap *swap = context;
    struct value marker = step->calls[0]->last;
    char room[MARKER_SIZE];
    if (has_failed(swap, step))
        return;
    if (marker.kind != VALUE_STRING) {
        advance(swap);
        return;
    }
    for (unsigned phase = 1; phase <= 2; phase++)
        swap->phase = slice_equal(marker.text, marker_of(swap, phase, room)) ? phase : swap->phase;
    if (swap->phase != 0) {
        walk(swap);
        return;
    }
    write_error(
        &swap->reply, "ERR another SWAPDB was interrupted; finish it first, with SWAPDB %.*s",
        route_quoted_length(marker.text) - (marker.text.length > 2 ? 2 : 0), marker.text.data);
    unlock(swap);
}

static void on_locked(void *context, struct step *step)
{
    struct swap *swap = context;
    struct request *request = swap->job.request;
    struct value reply = step->calls[0]->last;
    if (reply.kind == VALUE_ERROR) {
        job_finish(&swap->job, reply.raw);
    } else if (reply.number == 1) {
        struct step *next = step_for(swap);
        swap->held_until = swap->asked_at + tenure;
        swap_ask_marker(next);
        step_run(next, on_marker, swap);
    } else if (route_now(request) < request->deadline) {
        loop_start_timer(route_worker(request)->loop, &swap->pause, pause_for_lock);
    } else {
        job_finish(&swap->job, ERROR_REPLY(ERROR_NO_EFFECT "another SWAPDB is running"));
    }
}

static void lock(struct timer *timer)
{
    struct swap *swap = CONTAINER_OF(timer, struct swap, pause);
    loop_stop_timer(timer);
    struct step *step = step_for(swap);
    write_lock(swap, step, LOCK_LIFE);
    step_run(step, on_locked, swap);
}

static const char *read_databases(const struct request *request, unsigned databases[2])
{
    static const char *const errors[] = {"ERR invalid first DB index",
                                         "ERR invalid second DB index"};
    const char *error = NULL;
    for (size_t index = 0; index < 2; index++) {
        struct slice word = request->arguments.items[1 + index];
        long long number = 0;
        if (!slice_to_integer(word, &number) || number != (int)number)
            return errors[index];
        error = error != NULL
                    ? error
                    : selection_read(route_worker(request)->config, word, &databases[index]);
    }
    if (error == NULL && dispute_is_open())
        return DISPUTED;
    if (error == NULL && databases[0] != databases[1] &&
        database_home(databases[0]) + database_home(databases[1]) != 0)
        return "ERR SWAPDB is not allowed in cluster mode";
    return error;
}

static void on_permit(struct request *request, struct bytes denial)
{
    unsigned databases[2] = {0};
    const char *error = read_databases(request, databases);
    if (denial.length > 0) {
        request_reply(request, denial);
    } else if (error != NULL) {
        request_reply_error(request, "%s", error);
    } else if (databases[0] == databases[1]) {
        request_reply_ok(request);
    } else {
        struct swap *swap = job_new(request, sizeof(*swap));
        swap->low = databases[databases[0] > databases[1]];
        swap->high = databases[databases[0] < databases[1]];
        swap->id = helper_key_new_id(0);
        swap->pause.run = lock;
        swap->ways[0] = helper_key_swapping(swap->low, swap->rooms[0]);
        swap->ways[1] = helper_key_swapping(swap->high, swap->rooms[1]);
        record_note_use(route_worker(request), swap->high);
        lock(&swap->pause);
    }
}

void swap_start(struct request *request)
{
    permit_check(request, on_permit);
}

void swap_ask_marker(struct step *step)
{
    step_write(step_on_slot(step, slot_of_key(MARKER), CALL_READ_ONLY),
               ARGUMENTS(SLICE("GET"), MARKER));
}

bool swap_refuse(struct request *request, struct value marker)
{
    char text[MARKER_SIZE] = "";
    char *rest = text;
    if (marker.kind != VALUE_STRING || marker.text.length >= MARKER_SIZE)
        return false;
    memcpy(text, marker.text.data, marker.text.length);
    unsigned long low = strtoul(text, &rest, 10);
    unsigned long high = strtoul(rest, NULL, 10);
    if (request->database != low && request->database != high)
        return false;
    request_reply_error(request,
                        "ERR this database is being swapped; if that was interrupted, finish it "
                        "with SWAPDB %lu %lu",
                        low, high);
    return true;
}
