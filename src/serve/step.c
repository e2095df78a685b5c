#include "serve/step.h"

#include <stdlib.h>

#include "base/memory.h"
#include "resp/errors.h"
#include "resp/write.h"

static void free_step(struct step *step)
{
    for (size_t index = 0; index < step->count; index++) {
        buffer_free(&step->calls[index]->commands);
        bytes_release(&step->calls[index]->replies);
        memory_free(step->calls[index]);
    }
    memory_free(step->calls);
    memory_free(step->own_caller);
    memory_free(step);
}

static void finish(struct task *task)
{
    struct step *step = CONTAINER_OF(task, struct step, finish);
    struct account *payer = memory_charge_to(step->caller->account);
    step->callback(step->context, step);
    memory_charge_to(payer);
    free_step(step);
}

static void settle(struct step_call *call, enum call_outcome outcome, struct bytes replies)
{
    call->outcome = outcome;
    if (!bytes_keep(&call->replies, replies)) {
        bool ran = outcome != CALL_NOT_RUN && (call->call.flags & CALL_READ_ONLY) == 0;
        call->outcome = ran ? CALL_UNKNOWN : CALL_NOT_RUN;
        call->replies =
            bytes_of(ran ? ERROR_REPLY(ERROR_NO_MEMORY_AFTERWARDS) : ERROR_REPLY(ERROR_NO_MEMORY));
    }
    call->last = value_last(bytes_slice(call->replies));
}

static void on_done(struct call *done, enum call_outcome outcome, struct bytes replies)
{
    struct step_call *call = CONTAINER_OF(done, struct step_call, call);
    settle(call, outcome, replies);
    if (--call->step->missing == 0)
        finish(&call->step->finish);
}

struct step *step_new_for(struct caller *caller, int64_t deadline)
{
    struct step *step = memory_new(sizeof(*step));
    step->caller = caller;
    step->deadline = deadline;
    step->finish.run = finish;
    return step;
}

struct step *step_new(struct request *request)
{
    return step_new_for(&request->client->caller, request->deadline);
}

struct step *step_new_as_proxy(struct request *request)
{
    struct step *step = step_new_for(memory_new(sizeof(struct caller)), request->deadline);
    step->own_caller = step->caller;
    call_caller_init(step->caller, request->client->caller.backend);
    step->caller->account = request->client->caller.account;
    return step;
}

struct step_call *step_on_slot(struct step *step, int slot, unsigned flags)
{
    static const struct call_type type = {.done = on_done};
    if (step->count == step->capacity) {
        step->capacity = step->capacity * 2 + 4;
        step->calls = memory_resize(step->calls, step->capacity * sizeof(struct step_call *));
    }
    struct step_call *call = memory_new(sizeof(*call));
    call_init(&call->call, &type, step->caller, slot, step->deadline);
    call->call.flags = (uint16_t)flags;
    call->call.count = 0;
    call->step = step;
    step->calls[step->count++] = call;
    return call;
}

struct step_call *step_on_node(struct step *step, uint64_t node, unsigned flags)
{
    struct step_call *call = step_on_slot(step, SLOT_NONE, flags);
    call->call.node = node;
    return call;
}

static bool is_confirmation(struct call *call, struct slice push)
{
    (void)call;
    return slice_contains(value_element(value_first(push), 0).text, "subscribe");
}

void step_await_push(struct step_call *call)
{
    static const struct call_type type = {.done = on_done, .claims = is_confirmation};
    call->call.type = &type;
}

void step_write(struct step_call *call, struct arguments arguments)
{
    write_command(&call->commands, arguments);
    call->call.count++;
}

void step_run(struct step *step, step_callback *callback, void *context)
{
    step->callback = callback;
    step->context = context;
    for (size_t index = 0; index < step->count; index++) {
        struct step_call *call = step->calls[index];
        struct buffer *commands = &call->commands;
        if (commands->failed) {
            settle(call, CALL_NOT_RUN, bytes_of(ERROR_REPLY(ERROR_NO_MEMORY)));
        } else if (call->call.count == 0) {
            settle(call, CALL_ANSWERED, bytes_of(SLICE("")));
        } else {
            call->call.payload = buffer_bytes(commands);
            step->missing++;
            call_submit(&call->call);
        }
    }
    if (step->missing == 0)
        loop_defer(backend_loop(step->caller->backend), LOOP_WORK, &step->finish);
}

void step_cancel(struct step *step)
{
    if (step == NULL)
        return;
    loop_cancel(&step->finish);
    for (size_t index = 0; index < step->count; index++)
        call_cancel(&step->calls[index]->call);
    free_step(step);
}

void step_ask(struct request *request, int slot, unsigned flags, struct arguments arguments,
              step_callback *callback, void *context)
{
    struct step *step = step_new(request);
    step_write(step_on_slot(step, slot, flags), arguments);
    step_run(step, callback, context);
}
