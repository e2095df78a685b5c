#include "across/pop/waiter.h"

#include <stdlib.h>

#include "across/pop/doorbell.h"
#include "across/pop/line.h"
#include "base/memory.h"
#include "resp/errors.h"
#include "route/blocking/delivery.h"

struct waiter_key {
    struct doorbell_listener listener;
    struct waiter *waiter;
};

void waiter_init(struct waiter *waiter, const struct waiter_type *type, struct request *request)
{
    waiter->type = type;
    waiter->request = request;
    waiter->form = form_of(request->command, request->arguments);
    waiter->trying = true;
    if (request->nesting != NULL || !form_until(&waiter->form, request, &waiter->until))
        waiter->until = 0;
    request->state = waiter;
}

struct step_call *waiter_call(const struct waiter *waiter, struct step *step, size_t key,
                              unsigned flags)
{
    return step_on_slot(step, slot_of_key(waiter_key(waiter, key)), flags);
}

bool waiter_may_block(const struct waiter *waiter)
{
    return waiter->until != 0;
}

void waiter_finish(struct waiter *waiter, struct bytes reply)
{
    struct request *request = waiter->request;
    request->interrupt = NULL;
    loop_stop_timer(&waiter->timeout);
    loop_stop_timer(&waiter->claim);
    delivery_make(request, &waiter->form, reply);
    for (size_t key = 0; waiter->keys != NULL && key < waiter->form.key_count; key++)
        doorbell_forget(&waiter->keys[key].listener);
    if (waiter->member != NULL)
        line_leave(waiter->member);
    memory_free(waiter->keys);
    waiter->type->release(waiter);
}

void waiter_finish_no_memory(struct waiter *waiter)
{
    waiter_finish(waiter, bytes_of(ERROR_REPLY(ERROR_NO_MEMORY)));
}

/* Nil would claim that every key is empty, which is not known of one that cannot be reached. */
static struct bytes timeout_reply(const struct waiter *waiter)
{
    for (size_t key = 0; waiter->keys != NULL && key < waiter->form.key_count; key++) {
        struct bytes failure = doorbell_failure(&waiter->keys[key].listener);
        if (failure.length > 0)
            return failure;
    }
    return timeout_interrupted_reply(waiter->request, INTERRUPT_TIMEOUT);
}

static bool take_unclaimed(struct waiter *waiter, size_t *key)
{
    if (waiter->unclaimed == 0)
        return false;
    *key = waiter->form.key_count - waiter->unclaimed--;
    return true;
}

static void proceed(void *context)
{
    struct waiter *waiter = context;
    struct request *request = waiter->request;
    const struct worker *worker = route_worker(request);
    size_t key = 0;
    if (waiter->trying)
        return;
    if (waiter->interrupted) {
        waiter_finish(waiter, timeout_interrupted_reply(request, waiter->why));
    } else if (loop_now(worker->loop) >= waiter->until) {
        waiter_finish(waiter, timeout_reply(waiter));
    } else if (line_take_news(waiter->member, &key) || take_unclaimed(waiter, &key)) {
        waiter->trying = true;
        route_renew_deadline(request);
        struct account *payer = memory_charge_to(request->client->caller.account);
        waiter->type->retry(waiter, key);
        memory_charge_to(payer);
    }
}

static void on_interrupt(struct request *request, enum interruption why)
{
    struct waiter *waiter = request->state;
    waiter->interrupted = true;
    waiter->why = why;
    proceed(waiter);
}

static void on_timeout(struct timer *timer)
{
    struct waiter *waiter = CONTAINER_OF(timer, struct waiter, timeout);
    waiter->until = 0;
    proceed(waiter);
}

/* Nothing rings when a pending entry has been idle for long enough to be claimed. */
static void look_for_claims_later(struct waiter *waiter)
{
    long long idle = 0;
    slice_to_integer(waiter->request->arguments.items[waiter->form.claim_position], &idle);
    long long period = idle < 200 ? 20 : idle > 10000 ? 1000 : idle / 10;
    loop_start_timer(route_worker(waiter->request)->loop, &waiter->claim, period * MILLISECOND);
}

/* It looks out of turn, since those ahead of it in a line may not be claiming. */
static void on_claim_due(struct timer *timer)
{
    struct waiter *waiter = CONTAINER_OF(timer, struct waiter, claim);
    waiter->unclaimed = waiter->unclaimed > 0 ? waiter->unclaimed : waiter->form.key_count;
    look_for_claims_later(waiter);
    proceed(waiter);
}

static void on_ring(struct doorbell_listener *listener)
{
    struct waiter_key *key = CONTAINER_OF(listener, struct waiter_key, listener);
    line_tell(key->waiter->member, (size_t)(key - key->waiter->keys));
}

/* Clients compete when they take the same thing from a key. Plain readers take nothing. */
static bool join_line(struct waiter *waiter, size_t key)
{
    const struct form *form = &waiter->form;
    if (form->kind == FORM_STREAM)
        return true;
    struct buffer name = {0};
    buffer_format(&name, "%u %d %zu ", waiter->request->database, (int)form->kind,
                  form->group.length);
    buffer_append(&name, form->group);
    buffer_append(&name, waiter_key(waiter, key));
    bool joined = !name.failed && line_join(waiter->member, key, buffer_slice(&name));
    buffer_free(&name);
    return joined;
}

static bool listen_for(struct waiter *waiter, size_t key)
{
    struct doorbell_listener *listener = &waiter->keys[key].listener;
    waiter->keys[key].waiter = waiter;
    listener->ring = on_ring;
    listener->kind = waiter->form.kind;
    if (listener->kind == FORM_STREAM)
        listener->after = waiter_id(waiter, key);
    return doorbell_listen(listener, waiter->request, waiter_key(waiter, key));
}

static bool fall_asleep(struct waiter *waiter, struct loop *loop)
{
    size_t count = waiter->form.key_count;
    waiter->asleep_before = true;
    waiter->keys = memory_try_zeroed(count, sizeof(*waiter->keys));
    waiter->member = line_new_member(count, loop, proceed, waiter);
    if (waiter->keys == NULL || waiter->member == NULL)
        return false;
    for (size_t key = 0; key < count; key++) {
        if (!join_line(waiter, key) || !listen_for(waiter, key))
            return false;
    }
    waiter->timeout.run = on_timeout;
    if (waiter->until != NEVER)
        loop_start_timer(loop, &waiter->timeout, waiter->until - loop_now(loop));
    waiter->claim.run = on_claim_due;
    if (waiter->form.claim_position != 0)
        look_for_claims_later(waiter);
    request_block(waiter->request, on_interrupt);
    return true;
}

void waiter_miss(struct waiter *waiter)
{
    struct loop *loop = route_worker(waiter->request)->loop;
    waiter->trying = false;
    if (waiter->asleep_before || loop_now(loop) >= waiter->until)
        proceed(waiter);
    else if (!fall_asleep(waiter, loop))
        waiter_finish_no_memory(waiter);
}
