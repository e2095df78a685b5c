#include "across/move/move.h"

#include <stdlib.h>

#include "across/move/transit.h"
#include "across/setback.h"
#include "base/memory.h"
#include "resp/write.h"
#include "route/blocking/blocking.h"
#include "serve/failure.h"
#include "serve/multi.h"

enum {
    MOST_WORDS = 6
};

struct move {
    struct transit transit;
    enum helper_kind kind;
    const char *insert; /* the command that adds to the destination */
    bool blocks;
    int64_t until;
    struct slice words[MOST_WORDS];
    struct bytes taken; /* the reply to the take, which is also the client's */
};

static struct move *move_of(struct transit *transit)
{
    return CONTAINER_OF(transit, struct move, transit);
}

static void finish(struct transit *transit)
{
    transit_answer(transit);
    bytes_release(&move_of(transit)->taken);
    memory_free(move_of(transit));
}

/* Gives the move a helper key that has never been used. */
static bool begin(struct move *move, struct request *request)
{
    bytes_release(&move->taken);
    if (!transit_begin(&move->transit, request, move->kind)) {
        finish(&move->transit);
        return false;
    }
    memcpy(move->words, request->arguments.items, request->arguments.count * sizeof(struct slice));
    move->words[2] = transit_name(&move->transit);
    if (move->kind == HELPER_MEMBER)
        move->transit.member = move->words[3];
    return true;
}

static struct arguments take_command(const struct move *move)
{
    return (struct arguments){move->words, move->transit.request->arguments.count};
}

static void on_delivered(void *context, struct step *step)
{
    struct transit *transit = context;
    struct value reply = step->calls[0]->last;
    if (reply.kind == VALUE_INTEGER) {
        buffer_append(&transit->reply, bytes_slice(move_of(transit)->taken));
        transit_discard(transit, finish);
    } else {
        setback_write(&transit->reply, reply);
        transit_put_back(transit, finish);
    }
}

static void deliver(struct move *move)
{
    struct transit *transit = &move->transit;
    struct slice element =
        move->kind == HELPER_MEMBER ? transit->member : value_first(bytes_slice(move->taken)).text;
    struct step_call *call = transit_delivery(transit);
    step_write(call, ARGUMENTS(slice_of(move->insert), transit->record.destination, element));
    step_run(call->step, on_delivered, transit);
}

static bool keep_taken(struct move *move, struct bytes reply)
{
    if (bytes_keep(&move->taken, reply))
        return true;
    move->transit.reply.failed = true;
    transit_put_back(&move->transit, finish);
    return false;
}

static void wait_again(struct transit *transit);

static void on_claimed(void *context, struct step *step)
{
    struct transit *transit = context;
    const struct step_call *call = step->calls[0];
    struct value error = failure_of_call(call);
    if (error.kind == VALUE_ERROR) {
        setback_write(&transit->reply, error);
        transit_put_back(transit, finish);
    } else if (value_first(call->last.elements).kind == VALUE_STATUS &&
               value_element(call->last, 1).number == 1) {
        deliver(move_of(transit));
    } else {
        /* Recovery came between the take and the claim. */
        transit_put_back(transit, wait_again);
    }
}

static void on_woken(void *context, enum blocking_end end, struct bytes reply)
{
    struct move *move = context;
    struct transit *transit = &move->transit;
    struct request *request = transit->request;
    if (end != BLOCKING_SERVED) {
        struct value value = value_first(bytes_slice(reply));
        if (value.kind == VALUE_ERROR)
            setback_write(&transit->reply, value);
        else
            buffer_append(&transit->reply, value.raw);
        if (end == BLOCKING_UNKNOWN)
            transit_put_back(transit, finish);
        else
            finish(transit);
    } else if (request_is_orphan(request)) {
        transit_put_back(transit, finish);
    } else if (keep_taken(move, reply)) {
        struct step_call *call = transit_claim(transit);
        step_write(call, ARGUMENTS(SLICE("LLEN"), transit_name(transit)));
        transit_require_unlink(transit, call);
        transit_commit(transit, call, on_claimed);
    }
}

/* The source has nothing to take. */
static void wait_or_finish(struct transit *transit)
{
    struct move *move = move_of(transit);
    struct request *request = transit->request;
    if (move->blocks) {
        struct blocking blocking = {.slot = transit->record.id.slot,
                                    .arguments = take_command(move),
                                    .timeout_position = request->arguments.count - 1,
                                    .unit = TIMEOUT_SECONDS,
                                    .until = move->until};
        blocking_run(request, &blocking, on_woken, move);
        return;
    }
    if (move->kind == HELPER_MEMBER)
        write_integer(&transit->reply, 0);
    else
        write_nil(&transit->reply, request_protocol(request));
    finish(transit);
}

static void wait_again(struct transit *transit)
{
    if (transit->fate == TRANSIT_STUCK)
        finish(transit);
    else if (begin(move_of(transit), transit->request))
        wait_or_finish(transit);
}

static void on_taken(void *context, struct step *step)
{
    struct transit *transit = context;
    struct slice results;
    if (!transit_taken(transit, step, &results, finish))
        return;
    struct value expiry = value_next(&results);
    struct value taken = value_next(&results);
    if (value_next(&results).number == 0)
        snapshot_read_expiry(&transit->emptied_source, expiry);
    if (taken.kind != VALUE_STRING && taken.number == 0)
        transit_release(transit, wait_or_finish);
    else if (keep_taken(move_of(transit), bytes_part(step->calls[0]->replies, taken.raw)))
        deliver(move_of(transit));
}

/* In a block, even a blocking command answers at once. */
static void take(struct move *move)
{
    struct transit *transit = &move->transit;
    struct step_call *call = transit_take(transit);
    snapshot_ask_expiry(&transit->emptied_source, call, transit->record.source);
    step_write(call, take_command(move));
    step_write(call, ARGUMENTS(SLICE("EXISTS"), transit->record.source));
    transit_commit(transit, call, on_taken);
}

/* Redis looks at the destination only when the source exists. */
static void on_probed(void *context, struct step *step)
{
    struct move *move = context;
    struct value error = failure_of_call(step->calls[0]);
    bool empty =
        error.kind != VALUE_ERROR && value_first(step->calls[0]->last.elements).number == 0;
    if (error.kind != VALUE_ERROR)
        error = failure_of_call(step->calls[1]);
    if (error.kind == VALUE_ERROR && !(empty && slice_starts_with(error.text, "WRONGTYPE "))) {
        setback_write(&move->transit.reply, error);
        finish(&move->transit);
    } else if (empty) {
        wait_or_finish(&move->transit);
    } else {
        take(move);
    }
}

/* Finds most failures while the source is untouched. The first call is a block to show that the
 * user may run one: if not, the commands of a take would run one by one. */
static void probe(struct move *move)
{
    const struct helper_transit *record = &move->transit.record;
    struct slice length = slice_of(move->kind == HELPER_MEMBER ? "SCARD" : "LLEN");
    struct step *step = step_new(move->transit.request);
    struct step_call *source = step_on_slot(step, record->id.slot, CALL_READ_ONLY);
    multi_write(source, ARGUMENTS(length, record->source));
    step_write(step_on_slot(step, slot_of_key(record->destination), CALL_READ_ONLY),
               ARGUMENTS(length, record->destination));
    step_run(step, on_probed, move);
}

static bool is_side(struct slice word)
{
    return slice_is(word, "left") || slice_is(word, "right");
}

static void start(struct request *request)
{
    const char *name = request->command->name;
    const struct slice *words = request->arguments.items;
    struct move plan = {.kind = HELPER_RIGHT, .insert = "LPUSH", .blocks = name[0] == 'b'};
    if (strcmp(name, "smove") == 0) {
        plan.kind = HELPER_MEMBER;
        plan.insert = "SADD";
    } else if (strstr(name, "lmove") != NULL) {
        if (!is_side(words[3]) || !is_side(words[4])) {
            request_reply_error(request, "ERR syntax error");
            return;
        }
        plan.kind = slice_is(words[3], "left") ? HELPER_LEFT : HELPER_RIGHT;
        plan.insert = slice_is(words[4], "left") ? "LPUSH" : "RPUSH";
    }
    struct slice timeout = words[request->arguments.count - 1];
    if (plan.blocks && !timeout_read(request, timeout, TIMEOUT_SECONDS, &plan.until))
        return;
    struct move *move = memory_new(sizeof(*move));
    *move = plan;
    if (begin(move, request))
        probe(move);
}

const struct route move_route = {.start = start};
