#include "across/set_if_none.h"

#include <stdlib.h>

#include "across/setback.h"
#include "backend/lease.h"
#include "base/memory.h"
#include "resp/write.h"
#include "serve/multi.h"
#include "serve/standin.h"
#include "serve/step.h"
#include "serve/witness.h"

struct pair {
    int slot;
    bool written;
    size_t position; /* of its key */
};

enum condition {
    CONDITION_NONE,
    CONDITION_ABSENT,
    CONDITION_PRESENT,
};

struct batch {
    struct request *request;
    bool counted; /* MSETEX, whose options follow its pairs */
    bool witnessed;
    enum condition condition;
    struct buffer reply;
    struct lease *lease; /* for undoing */
    size_t undone;       /* pairs before this one need no more undoing */
    size_t count;
    struct pair pairs[]; /* by slot, then in argument order */
};

static void finish(struct batch *batch, bool lease_is_clean)
{
    lease_release(batch->lease, lease_is_clean);
    request_reply_buffer(batch->request, &batch->reply);
    memory_free(batch);
}

static const struct slice *words_of(const struct batch *batch, size_t pair)
{
    return &batch->request->arguments.items[batch->pairs[pair].position];
}

static size_t end_of_slot(const struct batch *batch, size_t first)
{
    size_t end = first;
    while (end < batch->count && batch->pairs[end].slot == batch->pairs[first].slot)
        end++;
    return end;
}

static void write_exists(const struct batch *batch, size_t first, size_t end,
                         struct step_call *call)
{
    step_begin_command(call, 1 + end - first);
    step_add_word(call, SLICE("EXISTS"));
    for (; first < end; first++)
        step_add_word(call, words_of(batch, first)[0]);
}

static void write_pairs(const struct batch *batch, size_t first, size_t end, struct step_call *call)
{
    struct arguments arguments = batch->request->arguments;
    size_t options = batch->counted ? 2 + 2 * batch->count : arguments.count;
    if (batch->witnessed) {
        multi_begin(call);
        write_exists(batch, first, end, call);
    }
    step_begin_command(call, 1 + batch->counted + (end - first) * 2 + arguments.count - options);
    step_add_word(call, arguments.items[0]);
    if (batch->counted)
        write_bulk_integer(&call->commands, (long long)(end - first));
    for (size_t word = 0; word < (end - first) * 2; word++)
        step_add_word(call, words_of(batch, first + word / 2)[word % 2]);
    for (size_t at = options; at < arguments.count; at++)
        step_add_word(call, arguments.items[at]);
    if (batch->witnessed)
        multi_end(call);
    if (standin_applies(batch->request->client, batch->request->command) &&
        !call->commands.failed) {
        struct buffer own = call->commands;
        call->commands = (struct buffer){0};
        standin_write(buffer_slice(&own), &call->commands);
        buffer_free(&own);
    }
}

/* Adds a command for each slot among the pairs that are not written yet: the client's own, or else
 * EXISTS. */
static struct step *step_by_slot(struct batch *batch, size_t first, size_t last, bool sets)
{
    struct step *step = step_new(batch->request);
    for (size_t end = first; first < last; first = end) {
        end = end_of_slot(batch, first);
        if (batch->pairs[first].written)
            continue;
        struct step_call *call =
            step_on_slot(step, batch->pairs[first].slot, sets ? 0 : CALL_READ_ONLY);
        call->context = &batch->pairs[first];
        (sets ? write_pairs : write_exists)(batch, first, end, call);
    }
    return step;
}

static size_t first_of(const struct batch *batch, const struct step_call *call)
{
    return (size_t)((struct pair *)call->context - batch->pairs);
}

static void fail_partly(struct batch *batch, struct value cause)
{
    buffer_free(&batch->reply);
    setback_write_partial(&batch->reply, "some of the keys may be set", cause);
}

static struct step_call *undo_call(struct batch *batch, unsigned flags)
{
    route_renew_deadline(batch->request);
    struct step *step = step_new(batch->request);
    struct step_call *call = step_on_slot(step, batch->pairs[batch->undone].slot, flags);
    call->call.lease = batch->lease;
    return call;
}

static bool undo_failed(struct batch *batch, const struct step *step)
{
    struct value error = failure_first(bytes_slice(step->calls[0]->replies));
    if (error.kind != VALUE_ERROR)
        return false;
    fail_partly(batch, error);
    finish(batch, false);
    return true;
}

static void undo(struct batch *batch);

static void on_undone(void *context, struct step *step)
{
    struct batch *batch = context;
    if (undo_failed(batch, step))
        return;
    batch->undone++;
    undo(batch);
}

/* The block goes only on the link that watches. When it is empty, it just ends the watch. */
static void on_watched(void *context, struct step *step)
{
    struct batch *batch = context;
    if (undo_failed(batch, step))
        return;
    const struct slice *words = words_of(batch, batch->undone);
    struct value current = value_first(step->calls[0]->last.elements);
    struct step_call *call = undo_call(batch, CALL_ONCE);
    call->call.node = step->calls[0]->call.served_by;
    multi_begin(call);
    if (current.kind == VALUE_STRING && slice_equal(current.text, words[1]))
        step_write(call, ARGUMENTS(SLICE("DEL"), words[0]));
    multi_end(call);
    step_run(call->step, on_undone, batch);
}

/* Deletes each key that was set, unless it has been written since. */
static void undo(struct batch *batch)
{
    while (batch->undone < batch->count && !batch->pairs[batch->undone].written)
        batch->undone++;
    if (batch->undone == batch->count) {
        finish(batch, true);
        return;
    }
    if (batch->lease == NULL)
        batch->lease = lease_new_reserved(&batch->request->client->caller, 2);
    struct slice key = words_of(batch, batch->undone)[0];
    struct step_call *call = undo_call(batch, CALL_READ_ONLY);
    step_write(call, ARGUMENTS(SLICE("WATCH"), key));
    step_write(call, ARGUMENTS(SLICE("MGET"), key));
    step_run(call->step, on_watched, batch);
}

/* What has been overwritten cannot be put back. */
static void give_up(struct batch *batch, const struct step_call *failure)
{
    bool any = false;
    for (size_t index = 0; index < batch->count; index++)
        any |= batch->pairs[index].written;
    if (any)
        fail_partly(batch, failure != NULL
                               ? failure->last
                               : value_first(SLICE("-ERR a key was deleted meanwhile\r\n")));
    finish(batch, true);
}

/* Marks what the step wrote. If that is not everything, it sets the reply and starts undoing. */
static bool all_written(struct batch *batch, const struct step *step)
{
    bool all = true;
    for (size_t index = 0; index < step->count; index++) {
        struct step_call *call = step->calls[index];
        size_t first = first_of(batch, call);
        if (batch->witnessed)
            call->last = witness_unwrap(bytes_slice(call->replies));
        bool written = call->last.kind == VALUE_INTEGER && call->last.number == 1;
        for (size_t end = end_of_slot(batch, first); first < end; first++)
            batch->pairs[first].written = written;
        all = all && written;
    }
    if (all)
        return true;
    const struct step_call *failure = failure_of_step(step);
    if (failure != NULL)
        buffer_append(&batch->reply, failure->last.raw);
    else
        write_integer(&batch->reply, 0);
    if (batch->condition == CONDITION_ABSENT)
        undo(batch);
    else
        give_up(batch, failure);
    return false;
}

static void on_rest_set(void *context, struct step *step)
{
    struct batch *batch = context;
    if (!all_written(batch, step))
        return;
    write_integer(&batch->reply, 1);
    finish(batch, true);
}

static void on_first_set(void *context, struct step *step)
{
    struct batch *batch = context;
    if (all_written(batch, step))
        step_run(step_by_slot(batch, 0, batch->count, true), on_rest_set, batch);
}

static void on_checked(void *context, struct step *step)
{
    struct batch *batch = context;
    const struct step_call *failure = failure_of_step(step);
    size_t first = 0;
    bool holds = true;
    for (size_t index = 0; index < step->count && holds; index++) {
        size_t at = first_of(batch, step->calls[index]);
        size_t wanted = batch->condition == CONDITION_PRESENT ? end_of_slot(batch, at) - at : 0;
        holds = step->calls[index]->last.number == (long long)wanted;
        first = holds ? first : at;
    }
    /* The slot that will refuse MSETEX gets it all the same, since a bad option comes first. */
    if (failure == NULL && (holds || batch->counted)) {
        step_run(step_by_slot(batch, first, end_of_slot(batch, first), true), on_first_set, batch);
        return;
    }
    if (failure != NULL)
        buffer_append(&batch->reply, failure->last.raw);
    else
        write_integer(&batch->reply, 0);
    finish(batch, true);
}

static int compare_pairs(const void *left, const void *right)
{
    const struct pair *a = left;
    const struct pair *b = right;
    if (a->slot != b->slot)
        return a->slot - b->slot;
    return a->position < b->position ? -1 : 1;
}

static enum condition read_condition(struct arguments arguments, size_t options)
{
    for (size_t at = options; at < arguments.count; at++) {
        if (slice_is(arguments.items[at], "NX"))
            return CONDITION_ABSENT;
        if (slice_is(arguments.items[at], "XX"))
            return CONDITION_PRESENT;
    }
    return CONDITION_NONE;
}

static void start(struct request *request)
{
    bool counted = request->command->keys[0].kind == KEY_SPEC_COUNTED;
    if (!counted && request->arguments.count % 2 == 0) {
        request_reply_error(request, "ERR wrong number of arguments for 'msetnx' command");
        return;
    }
    long long stated = 0;
    size_t count = counted && slice_to_integer(request->arguments.items[1], &stated)
                       ? (size_t)stated
                       : request->arguments.count / 2;
    struct batch *batch = memory_try_zeroed(1, sizeof(*batch) + count * sizeof(struct pair));
    if (batch == NULL) {
        request_reply_no_memory(request);
        return;
    }
    batch->request = request;
    batch->count = count;
    batch->counted = counted;
    batch->witnessed = witness_is_needed(route_worker(request), request->command);
    batch->condition =
        counted ? read_condition(request->arguments, 2 + 2 * count) : CONDITION_ABSENT;
    for (size_t index = 0; index < count; index++) {
        batch->pairs[index].position = 1 + counted + 2 * index;
        batch->pairs[index].slot = slot_of_key(words_of(batch, index)[0]);
    }
    qsort(batch->pairs, count, sizeof(struct pair), compare_pairs);
    if (batch->condition == CONDITION_NONE || request->slot != SLOT_MANY)
        step_run(step_by_slot(batch, 0, count, true), on_rest_set, batch);
    else
        step_run(step_by_slot(batch, 0, count, false), on_checked, batch);
}

const struct route set_if_none_route = {.start = start,
                                        .argument_cost = (size_t)STEP_CALL_COST / 2};

const struct route set_in_one_slot_route = {
    .start = start, .pipelined = route_always, .argument_cost = sizeof(struct pair)};
