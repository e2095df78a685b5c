/* The one way to run anything on the cluster: "run these bytes on this slot's owner, or on this
 * node, by this deadline". Redirects, retries, timeouts and order per key are handled below this
 * header, and nowhere else. */
#ifndef BACKEND_CALL_H
#define BACKEND_CALL_H

#include "backend/call_types.h"

void call_caller_init(struct caller *caller, struct backend *backend);

/* Sets a call up as one command, with the caller's protocol and lease and no flags. */
static inline void call_init(struct call *call, const struct call_type *type, struct caller *caller,
                             int slot, int64_t deadline)
{
    call->type = type;
    call->caller = caller;
    call->payload = (struct bytes){0};
    call->deadline = deadline;
    call->node = 0;
    call->lease = caller->lease;
    call->slot = slot;
    call->count = 1;
    call->flags = 0;
    call->database = (uint16_t)caller->database;
    call->protocol = (uint8_t)caller->protocol;
    call->state = 0;
    call->attempts = 0;
    call->refusal = 0;
    call->served_by = 0;
    call->lane = NULL;
    call->trouble = NULL;
}

void call_submit(struct call *call);

/* From `divide` only: submits `call` in the place that `whole` has in its caller's order. */
void call_submit_before(struct call *call, struct call *whole);

/* Forgets a call, which may still run; `done` is not called. Does nothing once it is done. */
void call_cancel(struct call *call);

/* See `has_room` in struct call_type. */
void call_resume(struct call *call);

/* Stops a CALL_BLOCKS call without losing its reply: `done` follows, with the reply if the node got
 * there first, and otherwise with CALL_INTERRUPTED. That takes as long as the node does, and where
 * call_is_interruptible says no, until the command's own timeout. The lease is of no more use. */
void call_interrupt(struct call *call);

/* Has a write that is blocked on a node, and is interruptible, go on over a new link. */
void call_change_link(struct call *call);

bool call_is_on_node(const struct call *call);

/* From `prepare`: whether the node that it is going to can be told to end a wait. */
bool call_is_interruptible(const struct call *call);

/* Counts what a helper wrote as the caller's own. */
static inline void call_caller_inherit(struct caller *caller, const struct caller *helper)
{
    caller->wrote |= helper->wrote;
    if (helper->wrote != 0 && caller->writes != WRITES_IN_DOUBT)
        caller->writes = helper->writes;
}

/* Keeps the caller's `wrote` and `writes` true through failovers, until its `followed_entry` is
 * removed. */
void call_caller_follow(struct caller *caller);

#endif
