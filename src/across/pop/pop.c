#include "across/pop/pop.h"

#include <stdlib.h>

#include "across/pop/stream_read.h"
#include "across/pop/waiter.h"
#include "backend/backend.h"
#include "base/memory.h"
#include "resp/write.h"
#include "serve/multi.h"
#include "serve/permit.h"
#include "serve/step.h"

struct look {
    struct pop *pop;
    struct step *step;    /* while it is under way */
    bool promising;       /* the key is worth a pop */
    bool node_is_full;    /* so the next pop must do without MULTI */
    struct bytes failure; /* ends the command if no earlier key does */
};

struct pop {
    struct waiter waiter;
    size_t next; /* the key whose turn it is */
    size_t end;
    size_t looks_awaited; /* before any pop */
    bool popping;
    bool is_unjudged; /* a full node has yet to say whether the command is well formed */
    struct look looks[];
};

static void advance(struct pop *pop);

static void release(struct waiter *waiter)
{
    struct pop *pop = CONTAINER_OF(waiter, struct pop, waiter);
    for (size_t key = 0; key < waiter->form.key_count; key++) {
        step_cancel(pop->looks[key].step);
        bytes_release(&pop->looks[key].failure);
    }
    memory_free(pop);
}

static bool is_forbidden_key(struct value reply)
{
    return reply.kind == VALUE_ERROR && slice_starts_with(reply.text, "NOPERM") &&
           slice_contains(reply.text, "permissions to access");
}

static void on_looked(void *context, struct step *step)
{
    struct look *look = context;
    struct pop *pop = look->pop;
    const struct step_call *call = step->calls[0];
    bool answered = call->outcome == CALL_ANSWERED;
    look->step = NULL;
    /* After an error, such as a ban on EXISTS, only a pop can tell. */
    look->promising |= answered && (call->last.kind == VALUE_ERROR || call->last.number > 0);
    if (!answered && !pop->waiter.asleep_before)
        look->promising |= !bytes_keep(&look->failure, call->replies);
    if (pop->looks_awaited > 0 && is_forbidden_key(call->last)) {
        waiter_finish(&pop->waiter, call->replies);
        return;
    }
    if (pop->looks_awaited > 0)
        pop->looks_awaited--;
    advance(pop);
}

static void look_at(struct pop *pop, size_t key)
{
    struct look *look = &pop->looks[key];
    look->pop = pop;
    look->step = step_new(pop->waiter.request);
    step_write(waiter_call(&pop->waiter, look->step, key, CALL_READ_ONLY),
               ARGUMENTS(SLICE("EXISTS"), waiter_key(&pop->waiter, key)));
    step_run(look->step, on_looked, look);
}

static void write_on_one_key(struct step_call *call, const struct waiter *waiter, size_t key)
{
    const struct form *form = &waiter->form;
    struct arguments arguments = waiter->request->arguments;
    int64_t until = 0;
    bool timed = form_until(form, waiter->request, &until);
    /* With no word after the keys, a syntax error would turn into one of arity. */
    bool padded = form->first_key + form->key_count == arguments.count;
    step_begin_command(call, arguments.count - form->key_count + (padded ? 2 : 1));
    for (size_t at = 0; at < arguments.count; at++) {
        struct slice word = arguments.items[at];
        if (at == form->first_key) {
            word = waiter_key(waiter, key);
            at += form->key_count - 1;
        } else if (form->counted && at + 1 == form->first_key) {
            word = SLICE("1");
        } else if (timed && at == form->timeout_position) {
            /* For when there is no MULTI: the link is shared, and must not stay blocked. */
            word = SLICE("0.002");
        }
        step_add_word(call, word);
    }
    if (padded)
        step_add_word(call, SLICE(""));
}

static void on_popped(void *context, struct step *step)
{
    struct pop *pop = context;
    const struct step_call *call = step->calls[0];
    struct value reply = call->call.count == 1
                             ? call->last
                             : value_first(multi_unwrap(bytes_slice(call->replies), NULL));
    /* Once a client sleeps, neither a key of another type nor a lost node ends its wait. */
    bool passing = (call->outcome == CALL_NOT_RUN && !permit_is_lost(step->caller, reply.raw)) ||
                   (reply.kind == VALUE_ERROR && slice_starts_with(reply.text, "WRONGTYPE"));
    pop->popping = false;
    pop->is_unjudged = false;
    if (call->outcome == CALL_ANSWERED && call->call.count > 1)
        permit_note(pop->waiter.request->client, "multi",
                    !value_is_error(bytes_slice(call->replies)));
    /* A node that is out of memory pops, but queues nothing. A bare pop would block the link if the
     * key were empty, so look first. */
    if (call->call.count > 1 && reply.kind == VALUE_ERROR &&
        slice_starts_with(reply.text, "OOM ")) {
        pop->is_unjudged = !pop->waiter.asleep_before;
        pop->looks[--pop->next].node_is_full = true;
        look_at(pop, pop->next);
    } else if (reply.kind == VALUE_NIL || (passing && pop->waiter.asleep_before)) {
        advance(pop);
    } else {
        waiter_finish(&pop->waiter, bytes_part(call->replies, reply.raw));
    }
}

static void pop_from(struct pop *pop, size_t key)
{
    struct step *step = step_new(pop->waiter.request);
    struct step_call *call = waiter_call(&pop->waiter, step, key, 0);
    bool blocks = pop->waiter.form.timeout_position != 0 && !pop->looks[key].node_is_full;
    /* Outside MULTI, a pop that finds nothing holds its link until the node's next tick. */
    const struct client *client = pop->waiter.request->client;
    if (pop->waiter.form.timeout_position != 0 &&
        (!blocks ||
         (permit_is_restricted(client) && permit_recall(client, "multi") < PERMIT_STALE)))
        call->call.flags |= CALL_ASIDE;
    if (blocks)
        multi_begin(call);
    write_on_one_key(call, &pop->waiter, key);
    if (blocks)
        multi_end(call);
    pop->popping = true;
    step_run(step, on_popped, pop);
}

static void advance(struct pop *pop)
{
    if (pop->popping || pop->looks_awaited > 0)
        return;
    while (pop->next < pop->end && !pop->waiter.interrupted) {
        struct look *look = &pop->looks[pop->next];
        if (look->step != NULL)
            return;
        if (look->failure.length > 0) {
            waiter_finish(&pop->waiter, look->failure);
            return;
        }
        pop->next++;
        if (look->promising)
            pop_from(pop, pop->next - 1);
        look->promising = false;
        look->node_is_full = false;
        if (pop->popping)
            return;
    }
    if (pop->is_unjudged && !pop->waiter.interrupted) {
        pop->looks[0].node_is_full = true;
        pop_from(pop, 0);
        pop->looks[0].node_is_full = false;
    } else {
        waiter_miss(&pop->waiter);
    }
}

static bool is_reachable(const struct waiter *waiter, size_t key)
{
    const struct backend *backend = route_worker(waiter->request)->backend;
    const struct node *owner = backend_owner(backend, slot_of_key(waiter_key(waiter, key)));
    return owner != NULL && backend_usage(backend, owner).reachable;
}

/* The keys before the one that rang come first, and their own news may still be on its way. */
static void retry(struct waiter *waiter, size_t rung)
{
    struct pop *pop = CONTAINER_OF(waiter, struct pop, waiter);
    pop->next = 0;
    pop->end = rung + 1;
    pop->looks[rung].promising = true;
    for (size_t key = 0; key < rung; key++) {
        if (is_reachable(waiter, key))
            look_at(pop, key);
    }
    advance(pop);
}

static void start_pop(struct request *request, size_t count)
{
    static const struct waiter_type type = {retry, release};
    struct pop *pop = memory_try_zeroed(1, sizeof(*pop) + count * sizeof(struct look));
    if (pop == NULL) {
        request_reply_no_memory(request);
        return;
    }
    waiter_init(&pop->waiter, &type, request);
    pop->end = count;
    /* The first key is popped unseen, so a busy queue costs one round trip, and so do empty ones.
     * But a user who may not touch one of the keys must get nothing from the others. */
    pop->looks[0].promising = true;
    pop->looks_awaited = request->client->caller.user != NULL ? count - 1 : 0;
    advance(pop);
    for (size_t key = 1; key < count; key++)
        look_at(pop, key);
}

static void start(struct request *request)
{
    struct form form = form_of(request->command, request->arguments);
    if (form_reads_streams(&form))
        stream_read_start(request);
    else
        start_pop(request, form.key_count);
}

const struct route pop_route = {.start = start, .argument_cost = (size_t)STEP_CALL_COST * 2};
