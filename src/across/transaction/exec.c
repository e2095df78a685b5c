#include "across/transaction/exec.h"

#include <stdlib.h>

#include "across/transaction/exec_block.h"
#include "across/transaction/exec_gate.h"
#include "across/transaction/exec_permit.h"
#include "across/transaction/exec_reply.h"
#include "backend/lease.h"
#include "base/memory.h"
#include "naming/database.h"
#include "naming/rename.h"
#include "resp/errors.h"
#include "resp/write.h"
#include "route/keys/cursor.h"
#include "serve/advice.h"
#include "serve/failure.h"
#include "serve/multi.h"
#include "serve/permit.h"

#define NO_MEMORY ERROR_REPLY(ERROR_NO_MEMORY)
#define HELD_BACK ERROR_REPLY(ERROR_NO_EFFECT "an earlier part of the transaction failed")
#define RAN_LOOSE                                                                                  \
    ERROR_REPLY(ERROR_MAY_HAVE_RUN "a node refused MULTI, so nothing held the commands together")

struct exec {
    struct request *request;
    struct exec_queue queue;
    struct exec_watch *watch;
    struct exec_gate gate;
    struct exec_plan plan;
    struct framed_request room;
    size_t next_piece; /* to write into its part */
    size_t next_part;  /* to run */
    size_t missing;    /* replies from the wave's local commands */
    struct buffer replies;
    struct buffer failure; /* the gravest so far; EXEC's reply, if no part succeeds */
    unsigned late_waves;
    bool succeeded; /* some part has */
    bool conflict;
};

static void run_wave(struct exec *exec);

static struct worker *worker_for(const struct exec *exec)
{
    return route_worker(exec->request);
}

static bool has_failed(const struct exec *exec)
{
    return exec->failure.length > 0 || exec->failure.failed;
}

static void note_failure(struct exec *exec, struct slice error)
{
    if (has_failed(exec) && !slice_starts_with(error, "-UNKNOWN"))
        return;
    exec->failure.length = 0;
    buffer_append(&exec->failure, error);
}

static void write_reply(struct exec *exec, struct buffer *reply)
{
    if (exec->succeeded && exec->replies.failed) {
        write_error(reply, ERROR_NO_MEMORY_AFTERWARDS);
    } else if (!exec->succeeded && has_failed(exec)) {
        buffer_append(reply, exec->failure.failed ? NO_MEMORY : buffer_slice(&exec->failure));
    } else if (!exec->succeeded && exec->conflict) {
        write_nil_array(reply, request_protocol(exec->request));
    } else {
        exec_reply_write(&exec->plan, exec->queue.count, buffer_slice(&exec->replies), reply);
    }
}

static void answer(void *context)
{
    struct exec *exec = context;
    struct request *request = exec->request;
    struct buffer reply = {0};
    write_reply(exec, &reply);
    for (size_t index = 0; index < exec->next_piece; index++)
        script_use_end(&exec->plan.pieces[index].script, worker_for(exec), SLICE(""), false);
    exec_plan_free(&exec->plan);
    exec_queue_free(&exec->queue);
    request_framer_free(&exec->room);
    buffer_free(&exec->replies);
    buffer_free(&exec->failure);
    memory_free(exec);
    request_reply_buffer(request, &reply);
}

static void finish(struct exec *exec)
{
    exec_watch_end(exec->watch, exec->request, answer, exec);
}

static void settle_piece(struct exec *exec, struct exec_piece *piece, struct slice reply, bool ran)
{
    reply = script_use_end(&piece->script, worker_for(exec), reply, ran);
    struct buffer explained = {0};
    if (piece->queued->command->route == ROUTE_SCRIPT && value_is_error(reply) &&
        advice_explain(piece->queued->database,
                       exec_queue_arguments(&exec->queue, piece->queued, &exec->room), reply,
                       &explained) &&
        !explained.failed)
        reply = buffer_slice(&explained);
    piece->reply_offset = exec->replies.length;
    if (!piece->queued->renamed ||
        !rename_write_reply(piece->queued->command, piece->queued->database, reply, &exec->replies))
        buffer_append(&exec->replies, reply);
    piece->reply_length = exec->replies.length - piece->reply_offset;
    buffer_free(&explained);
}

static void take_result(struct exec *exec, struct exec_piece *piece, struct slice reply,
                        uint64_t process)
{
    if (piece->queued->command->route != ROUTE_CURSOR) {
        settle_piece(exec, piece, reply, true);
        return;
    }
    struct buffer page = {0};
    struct arguments arguments = exec_queue_arguments(&exec->queue, piece->queued, &exec->room);
    if (arguments.count > 0)
        cursor_write_reply(arguments, reply, process, &page);
    settle_piece(exec, piece, page.failed || arguments.count == 0 ? NO_MEMORY : buffer_slice(&page),
                 true);
    buffer_free(&page);
}

static void leave_errors(struct exec *exec, const struct exec_part *part, struct slice error)
{
    for (struct exec_piece *piece = part->first; piece != NULL; piece = piece->next)
        settle_piece(exec, piece, error, false);
}

static void fail_part(struct exec *exec, const struct exec_part *part, struct slice error)
{
    note_failure(exec, error);
    leave_errors(exec, part, error);
}

static bool ran_loose(const struct exec *exec, const struct step_call *call)
{
    if (call->outcome != CALL_ANSWERED || !value_is_error(bytes_slice(call->replies)))
        return false;
    permit_note(exec->request->client, "multi", false);
    return true;
}

/* A guard's link does not track what it reads. Dropping the link that does makes a client that
 * caches flush. */
static void flush_cached_reads(const struct exec *exec, const struct step_call *call)
{
    const struct exec_part *part = call->context;
    struct lease *tracked = exec->request->client->caller.lease;
    for (const struct exec_piece *piece = part->first; piece != NULL && tracked != NULL;
         piece = piece->next) {
        const struct command *command = piece->queued->command;
        if ((command->flags & COMMAND_READ_ONLY) != 0 || command_runs_script(command))
            lease_drop(tracked, call->call.node);
    }
}

static void take_block(struct exec *exec, const struct step_call *call)
{
    const struct exec_part *part = call->context;
    bool guarded = call->call.node != 0;
    if (guarded)
        exec_watch_note_commit(exec->watch, &call->call, call->last);
    if (call->last.kind == VALUE_ARRAY && call->last.number == part->count + part->witnesses) {
        struct slice rest = call->last.elements;
        for (struct exec_piece *piece = part->first; piece != NULL; piece = piece->next) {
            if (piece->witnessed)
                value_next(&rest);
            take_result(exec, piece, value_next(&rest).raw, call->call.process);
        }
        exec->succeeded = true;
        if (guarded)
            flush_cached_reads(exec, call);
    } else if (guarded && (call->last.kind == VALUE_NIL || call->outcome == CALL_NOT_RUN)) {
        exec->conflict = true;
        leave_errors(exec, part, EXEC_GATE_CONFLICT);
    } else if (ran_loose(exec, call)) {
        fail_part(exec, part, RAN_LOOSE);
    } else {
        struct buffer error = {0};
        exec_reply_explain(call, &error);
        fail_part(exec, part, error.failed ? NO_MEMORY : buffer_slice(&error));
        buffer_free(&error);
    }
}

static void on_blocks(void *context, struct step *step)
{
    struct exec *exec = context;
    for (size_t index = 0; index < step->count; index++)
        take_block(exec, step->calls[index]);
    run_wave(exec);
}

static void on_local(void *context, struct bytes bytes)
{
    const struct exec_part *part = context;
    struct exec *exec = part->runner;
    struct slice reply = bytes_slice(bytes);
    bool no_effect = slice_starts_with(reply, "-UNAVAILABLE");
    exec->conflict |= exec_gate_close(&exec->gate);
    if (exec->conflict && no_effect) {
        leave_errors(exec, part, reply);
    } else if (no_effect || slice_starts_with(reply, "-UNKNOWN")) {
        fail_part(exec, part, reply);
    } else {
        settle_piece(exec, part->first, reply, true);
        exec->succeeded = true;
    }
    if (--exec->missing == 0)
        run_wave(exec);
}

/* Writes the blocks as far as the next cut, which may change the scripts that there are. */
static void write_stretch(struct exec *exec)
{
    while (exec->next_piece < exec->plan.piece_count) {
        struct exec_piece *piece = &exec->plan.pieces[exec->next_piece++];
        if (piece->queued->placement == PLACE_CUT)
            return;
        if (!piece->part->local)
            exec_block_write(piece, &exec->queue, &exec->room, exec->request->client);
    }
}

static void start_local(struct exec *exec, struct exec_part *part)
{
    struct arguments arguments =
        exec_queue_arguments(&exec->queue, part->first->queued, &exec->room);
    if (arguments.count == 0) {
        fail_part(exec, part, NO_MEMORY);
        return;
    }
    part->runner = exec;
    exec->request->database = part->first->queued->database;
    exec->missing++;
    if (exec->watch != NULL && exec_plan_is_emulated_write(part))
        exec_gate_open(&exec->gate, exec->watch, part, &exec->request->client->caller);
    worker_for(exec)->fleet->hooks->serve_inside(exec->request, arguments, on_local, part);
}

/* Returns whether anything is under way. */
static bool start_wave(struct exec *exec)
{
    const struct exec_plan *plan = &exec->plan;
    size_t wave = plan->order[exec->next_part]->wave;
    struct step *step = NULL;
    while (exec->next_part < plan->part_count && plan->order[exec->next_part]->wave == wave) {
        struct exec_part *part = plan->order[exec->next_part++];
        if (part->first >= &plan->pieces[exec->next_piece])
            write_stretch(exec);
        /* A consumer that woke now would look for what a failed part should have written. */
        if (exec->conflict || (part->wakes && has_failed(exec))) {
            leave_errors(exec, part, exec->conflict ? EXEC_GATE_CONFLICT : HELD_BACK);
        } else if (part->local) {
            start_local(exec, part);
        } else {
            step = step != NULL ? step : step_new(exec->request);
            struct step_call *call = exec_block_send(part, step);
            if (exec->watch != NULL)
                exec_watch_commit(exec->watch, part, &call->call);
        }
    }
    if (step != NULL)
        step_run(step, on_blocks, exec);
    return step != NULL || exec->missing > 0;
}

/* Each wave has the whole timeout, so that a long transaction is not cut off halfway. That ends
 * when a second one uses it up. */
static void renew_deadline(struct exec *exec)
{
    const struct worker *worker = worker_for(exec);
    int64_t now = loop_now(worker->loop);
    exec->late_waves += now >= exec->request->deadline;
    if (exec->late_waves < 2)
        exec->request->deadline = now + worker->config->cluster.timeout;
}

static void run_wave(struct exec *exec)
{
    while (exec->next_part < exec->plan.part_count &&
           (exec->succeeded || !(exec->conflict || has_failed(exec)))) {
        if (exec->next_part > 0)
            renew_deadline(exec);
        if (start_wave(exec))
            return;
    }
    finish(exec);
}

static void on_checked(void *context)
{
    struct exec *exec = context;
    exec->conflict = exec_watch_is_broken(exec->watch);
    run_wave(exec);
}

static void check_watch(struct exec *exec)
{
    const struct exec_plan *plan = &exec->plan;
    if (exec->watch == NULL || exec_watch_is_broken(exec->watch) ||
        (plan->part_count > 0 && !plan->has_cut &&
         exec_watch_guard_directly(exec->watch, plan->order[0], plan->order[0]->slot))) {
        on_checked(exec);
        return;
    }
    exec_plan_name_guards(plan, &exec->queue, exec->watch);
    exec_watch_check(exec->watch, exec->request, on_checked, exec);
}

static void on_rehearsed(void *context, struct step *step)
{
    struct exec *exec = context;
    const struct step_call *call = step->calls[0];
    struct value denial = exec_permit_find_denial(call);
    if (ran_loose(exec, call))
        note_failure(exec, RAN_LOOSE);
    else if (denial.kind == VALUE_ERROR)
        exec_reply_write_abort(&exec->failure, denial);
    else if (call->outcome != CALL_ANSWERED)
        note_failure(exec, ERROR_REPLY(ERROR_NO_EFFECT "no node could check the transaction"));
    if (has_failed(exec))
        finish(exec);
    else
        check_watch(exec);
}

/* A call to a node that the transaction needs anyway. A read across slots takes any that is well.
 */
static struct step_call *ask(struct exec *exec, unsigned flags)
{
    bool any = exec->queue.slot == SLOT_MANY && (flags & CALL_READ_ONLY) != 0;
    return step_on_slot(step_new(exec->request), any ? SLOT_NONE : exec->queue.first_slot, flags);
}

static void rehearse(struct exec *exec)
{
    if ((exec->plan.one_verdict && !exec->queue.judged_apart) ||
        !permit_is_restricted(exec->request->client)) {
        check_watch(exec);
        return;
    }
    struct step_call *call = ask(exec, 0);
    exec_permit_write_rehearsal(call, &exec->queue);
    step_run(call->step, on_rehearsed, exec);
}

static void on_probed(void *context, struct step *step)
{
    struct exec *exec = context;
    const struct step_call *call = step->calls[0];
    if (call->last.kind == VALUE_ARRAY) {
        permit_note(exec->request->client, "multi", true);
        rehearse(exec);
    } else {
        exec_reply_explain(call, &exec->failure);
        finish(exec);
    }
}

/* Were MULTI denied, a command that blocks would do so on a shared link. */
static bool may_skip_probe(const struct client *client, const struct exec_queue *queue)
{
    return !queue->may_block && permit_recall(client, "multi") == PERMIT_FRESH;
}

static bool needs_probe(const struct exec *exec)
{
    bool sends_multi = !exec->plan.one_verdict ||
                       (exec->queue.judged_apart && permit_is_restricted(exec->request->client));
    for (size_t index = 0; index < exec->plan.part_count; index++)
        sends_multi |= !exec->plan.parts[index].local;
    return sends_multi && !may_skip_probe(exec->request->client, &exec->queue);
}

bool exec_is_one_call(const struct client *client, const struct exec_queue *queue)
{
    return queue->slot != SLOT_MANY && !queue->ordered && may_skip_probe(client, queue);
}

void exec_start(struct request *request, struct exec_queue *queue, struct exec_watch *watch)
{
    struct exec *exec = memory_new(sizeof(*exec));
    exec->request = request;
    exec->queue = *queue;
    exec->watch = watch;
    exec_queue_init(queue);
    if (!exec_plan_make(&exec->plan, &exec->queue, watch) ||
        !request_reserve(request,
                         (exec->plan.part_count + 2 * exec_watch_count(watch)) * STEP_CALL_COST)) {
        note_failure(exec, NO_MEMORY);
        finish(exec);
        return;
    }
    if (!exec->plan.atomic ||
        exec_queue_join_slots(exec->queue.slot, exec_watch_slot(watch)) == SLOT_MANY)
        worker_note_non_atomic(worker_for(exec), request->command);
    if (exec_watch_is_broken(watch)) {
        check_watch(exec);
    } else if (needs_probe(exec)) {
        struct step_call *call = ask(exec, CALL_READ_ONLY);
        multi_write_empty(call);
        step_run(call->step, on_probed, exec);
    } else {
        rehearse(exec);
    }
}
