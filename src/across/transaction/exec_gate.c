#include "across/transaction/exec_gate.h"

#include <stdlib.h>

#include "base/memory.h"
#include "serve/multi.h"

/* A call on a guard, and what it was before. */
struct passage {
    struct list entry;
    struct call *call;
    const struct call_type *type;
    struct bytes payload;
    struct buffer block; /* the payload between MULTI and EXEC, unless it was a block itself */
};

static struct passage *take_passage(struct exec_gate *gate, const struct call *call)
{
    struct list *at = gate->passages.next;
    while (CONTAINER_OF(at, struct passage, entry)->call != call)
        at = at->next;
    list_remove(at);
    return CONTAINER_OF(at, struct passage, entry);
}

static void on_done(struct call *call, enum call_outcome outcome, struct bytes replies)
{
    struct exec_gate *gate = CONTAINER_OF(call->caller->gate, struct exec_gate, gate);
    struct passage *passage = take_passage(gate, call);
    struct value last = value_last(bytes_slice(replies));
    bool wrapped = passage->block.length > 0;
    exec_watch_note_commit(gate->watch, call, last);
    if (last.kind == VALUE_NIL || outcome == CALL_NOT_RUN) {
        gate->conflict = true;
        outcome = CALL_NOT_RUN;
        replies = bytes_of(EXEC_GATE_CONFLICT);
    } else if (wrapped && outcome == CALL_ANSWERED) {
        replies = bytes_part(replies, multi_unwrap(bytes_slice(replies), NULL));
    }
    call->type = passage->type;
    call->payload = passage->payload;
    call->count -= wrapped ? 2 : 0;
    buffer_free(&passage->block);
    memory_free(passage);
    call->type->done(call, outcome, replies);
}

static bool is_block(const struct call *call)
{
    return call->payload.length > MULTI_BEGIN.length &&
           slice_overlaps(bytes_slice(call->payload), MULTI_BEGIN);
}

static bool pass(struct call_gate *entrance, struct call *call)
{
    static const struct call_type type = {.done = on_done};
    struct exec_gate *gate = CONTAINER_OF(entrance, struct exec_gate, gate);
    if ((call->flags & CALL_READ_ONLY) != 0 || call->node != 0 ||
        call->lease != call->caller->lease || (call->count > 1 && !is_block(call)) ||
        !exec_watch_is_guarding(gate->watch, gate->part, call->slot))
        return true;
    struct buffer block = {0};
    if (!is_block(call)) {
        buffer_append(&block, MULTI_BEGIN);
        buffer_append(&block, bytes_slice(call->payload));
        buffer_append(&block, MULTI_END);
    }
    if (block.failed) {
        buffer_free(&block);
        return false;
    }
    struct passage *passage = memory_new(sizeof(*passage));
    *passage = (struct passage){
        .call = call, .type = call->type, .payload = call->payload, .block = block};
    list_append(&gate->passages, &passage->entry);
    if (block.length > 0) {
        call->payload = buffer_bytes(&block);
        call->count += 2;
    }
    call->type = &type;
    exec_watch_commit(gate->watch, gate->part, call);
    return true;
}

void exec_gate_open(struct exec_gate *gate, struct exec_watch *watch, const struct exec_part *part,
                    struct caller *caller)
{
    *gate = (struct exec_gate){.gate = {pass}, .watch = watch, .part = part, .caller = caller};
    list_init(&gate->passages);
    caller->gate = &gate->gate;
}

bool exec_gate_close(struct exec_gate *gate)
{
    bool conflict = gate->conflict;
    if (gate->caller != NULL)
        gate->caller->gate = NULL;
    *gate = (struct exec_gate){0};
    return conflict;
}
