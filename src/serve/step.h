/* One step of a command that has several: some calls that run at once, and a callback when all of
 * them are done. A route with many steps is a chain of these.
 *
 *     struct step *step = step_new(request);
 *     step_write(step_on_slot(step, slot, CALL_READ_ONLY), ARGUMENTS(SLICE("DUMP"), key));
 *     step_run(step, on_dumped, job);
 */
#ifndef SERVE_STEP_H
#define SERVE_STEP_H

#include "resp/value.h"
#include "resp/write.h"
#include "serve/route.h"

struct step;

enum {
    STEP_CALL_COST = 1024 /* for request_reserve: a call, and what it takes on its way */
};

struct step_call {
    struct call call;       /* its lease, protocol and deadline may be changed before step_run */
    struct buffer commands; /* whoever appends here directly adds to call.count */
    struct step *step;
    void *context; /* the route's */

    enum call_outcome outcome;
    struct bytes replies; /* one per command, or one error when it was not answered */
    struct value last;    /* the last of them: EXEC's, for a block */
};

/* The step is freed when this returns; use bytes_keep for replies that are needed later. */
typedef void step_callback(void *context, struct step *step);

struct step {
    struct step_call **calls; /* in the order added */
    size_t count;

    struct caller *caller;
    int64_t deadline;
    size_t capacity;
    size_t missing;
    step_callback *callback;
    void *context;
    struct task finish;
    struct caller *own_caller; /* or NULL */
};

/* A step on behalf of the request's client, with the request's deadline. */
struct step *step_new(struct request *request);
struct step *step_new_for(struct caller *caller, int64_t deadline);

/* As step_new, but as the proxy's own user, who may ask what the client's may not. */
struct step *step_new_as_proxy(struct request *request);

/* Brings the deadline of calls still to be added forward to this time, if it is later. */
static inline void step_limit(struct step *step, int64_t time)
{
    step->deadline = step->deadline < time ? step->deadline : time;
}

/* Add a call with no command yet. `flags` are enum call_flag; see struct call for what a payload
 * of several commands may hold. */
struct step_call *step_on_slot(struct step *step, int slot, unsigned flags);
struct step_call *step_on_node(struct step *step, uint64_t node, unsigned flags);

/* Adds a command to a call. */
void step_write(struct step_call *call, struct arguments arguments);

/* Or word by word. */
static inline void step_begin_command(struct step_call *call, size_t words)
{
    write_array(&call->commands, words);
    call->call.count++;
}

static inline void step_add_word(struct step_call *call, struct slice word)
{
    write_bulk(&call->commands, word);
}

/* For a call that subscribes to one thing, on a lease: the confirmation is its reply. */
void step_await_push(struct step_call *call);

/* Never calls back before it returns, even with no call. A call whose commands did not fit in
 * memory is not sent, and ends with an error. */
void step_run(struct step *step, step_callback *callback, void *context);

/* Frees a step that has not been run, or has not yet called back; its calls may still run. Accepts
 * NULL. */
void step_cancel(struct step *step);

/* Runs a step of one command. */
void step_ask(struct request *request, int slot, unsigned flags, struct arguments arguments,
              step_callback *callback, void *context);

/* Hands the replies over, so that they outlast the step. `last` still points into them. */
static inline struct bytes step_take_replies(struct step_call *call)
{
    struct bytes replies = call->replies;
    call->replies = (struct bytes){0};
    return replies;
}

#endif
