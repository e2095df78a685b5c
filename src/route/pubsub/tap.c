#include "route/pubsub/tap.h"

#include "backend/lease.h"
#include "base/glob.h"
#include "base/log.h"
#include "base/memory.h"
#include "client/client.h"
#include "naming/layout.h"
#include "route/pubsub/channel.h"
#include "route/pubsub/message.h"
#include "serve/step.h"

static const int64_t retry_period = 100 * MILLISECOND;

struct tap {
    struct worker *worker;
    struct list listeners;
    struct caller caller; /* has a lease while there are listeners */
    struct step *step;
    struct timer retry;
    struct map_watcher watcher;
    bool ready;
    struct buffer refusal;
    struct sieve sieve;
};

static void write_event(const struct subscription *subscription, struct slice channel,
                        struct slice payload, struct buffer *out)
{
    bool is_pattern = subscription->kind == SUBSCRIPTION_PATTERN;
    write_push(out, 3, is_pattern ? 4 : 3);
    write_bulk_string(out, subscriber_words[subscription->kind].message);
    if (is_pattern)
        write_bulk(out, subscription->name);
    write_bulk(out, channel);
    write_bulk(out, payload);
}

static void offer(struct subscriber *subscriber, struct slice channel, struct slice payload,
                  bool whole)
{
    struct buffer pushes = {.failed = !whole};
    const struct subscription *exact =
        table_get(&subscriber->subscriptions[SUBSCRIPTION_CHANNEL], channel);
    if (exact != NULL)
        write_event(exact, channel, payload, &pushes);
    for (struct table_cursor at = {0};
         table_next(&subscriber->subscriptions[SUBSCRIPTION_PATTERN], &at);) {
        if (((const struct subscription *)at.value)->tapped && glob_matches(at.key, channel))
            write_event(at.value, channel, payload, &pushes);
    }
    if (pushes.failed)
        client_drop(subscriber->client, "memory");
    else
        message_deliver_all(subscriber, buffer_slice(&pushes));
    buffer_free(&pushes);
}

static void on_sifted(struct sieve *sieve, uint64_t key, struct bytes push)
{
    struct tap *tap = CONTAINER_OF(sieve, struct tap, sieve);
    const struct node *node = slot_map_find(backend_map(tap->worker->backend), key);
    struct value message = value_first(bytes_slice(push));
    struct slice stored = value_element(message, 2).text;
    struct slice payload = value_element(message, 3).text;
    if (message.number != 4 || node == NULL || node->is_replica || !channel_is_notification(stored))
        return;
    struct buffer channel = {0};
    struct buffer shown = {0};
    if (!channel_restore_names(stored, payload, &channel, &shown))
        return;
    LIST_EACH (at, &tap->listeners)
        offer(CONTAINER_OF(at, struct subscriber, tap_entry), buffer_slice(&channel),
              buffer_slice(&shown), !channel.failed && !shown.failed);
    buffer_free(&channel);
    buffer_free(&shown);
}

static void on_overflow(struct sieve *sieve)
{
    LIST_EACH (at, &CONTAINER_OF(sieve, struct tap, sieve)->listeners)
        client_drop(CONTAINER_OF(at, struct subscriber, tap_entry)->client, "output");
}

static void on_push(void *owner, uint64_t node, struct bytes push)
{
    sieve_take(&((struct tap *)owner)->sieve, node, push);
}

static void on_lost(void *owner, uint64_t node)
{
    struct tap *tap = owner;
    (void)node;
    if (tap->refusal.length == 0 && !loop_timer_running(&tap->retry))
        loop_start_timer(tap->worker->loop, &tap->retry, retry_period / 10);
}

static void on_joined(void *context, struct step *step)
{
    struct tap *tap = context;
    bool all = true;
    tap->step = NULL;
    /* Every second call is for the sign, which events can do without. */
    for (size_t index = 0; index < step->count; index += 2) {
        const struct step_call *call = step->calls[index];
        const struct node *node = slot_map_find(backend_map(tap->worker->backend), call->call.node);
        if (call->last.kind != VALUE_ERROR)
            continue;
        if (slice_starts_with(call->last.text, "NOPERM") && tap->refusal.length == 0) {
            log_warning("no keyspace events come from other databases than 0, or for keys under a "
                        "[keys] rule, since the proxy's user may not PSUBSCRIBE to them");
            buffer_append(&tap->refusal, call->last.raw);
        }
        all &= node != NULL && node->slot_count == 0;
        lease_drop(tap->caller.lease, call->call.node);
        loop_start_timer(tap->worker->loop, &tap->retry,
                         tap->refusal.length > 0 ? 60 * SECOND : retry_period);
    }
    if (tap->ready || (!all && tap->refusal.length == 0))
        return;
    tap->ready = true;
    LIST_EACH (at, &tap->listeners)
        subscriber_visit(CONTAINER_OF(at, struct subscriber, tap_entry), subscriber_touch);
}

static void subscribe(struct tap *tap, const struct node *node, struct slice verb,
                      struct slice name)
{
    struct step_call *call = step_on_node(tap->step, node->key, CALL_READ_ONLY | CALL_NO_WAIT);
    step_await_push(call);
    step_write(call, ARGUMENTS(verb, name));
}

static void join(struct timer *timer)
{
    struct tap *tap = CONTAINER_OF(timer, struct tap, retry);
    const struct slot_map *map = backend_map(tap->worker->backend);
    if (tap->step != NULL || map == NULL) {
        loop_start_timer(tap->worker->loop, timer, retry_period);
        return;
    }
    buffer_free(&tap->refusal);
    tap->step = step_new_for(&tap->caller, worker_deadline(tap->worker));
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        if (node->is_replica) {
            lease_drop(tap->caller.lease, node->key);
        } else if (!node->failed && !lease_reaches(tap->caller.lease, node->key)) {
            /* The needless escape keeps the pattern apart from any client's. */
            subscribe(tap, node, SLICE("PSUBSCRIBE"),
                      layout_own != NULL ? SLICE("__*key*@*_\\_:*") : SLICE("__*key*@0_\\_:*"));
            subscribe(tap, node, SLICE("SUBSCRIBE"), SLICE(TAP_SIGN));
        }
    }
    step_run(tap->step, on_joined, tap);
}

static void on_map(struct map_watcher *watcher, const struct slot_map *before)
{
    struct tap *tap = CONTAINER_OF(watcher, struct tap, watcher);
    if (before != backend_map(tap->worker->backend))
        join(&tap->retry);
}

static void start(void *service, struct worker *worker)
{
    static const struct sieve_type sieve_type = {on_sifted, on_overflow};
    struct tap *tap = service;
    tap->worker = worker;
    tap->sieve = (struct sieve){.type = &sieve_type, .worker = worker};
    tap->retry.run = join;
    tap->watcher.run = on_map;
    list_init(&tap->listeners);
    call_caller_init(&tap->caller, worker->backend);
}

static void close_tap(struct tap *tap)
{
    step_cancel(tap->step);
    lease_release(tap->caller.lease, false);
    loop_stop_timer(&tap->retry);
    list_remove(&tap->watcher.entry);
    sieve_clear(&tap->sieve);
    buffer_free(&tap->refusal);
    tap->step = NULL;
    tap->caller.lease = NULL;
    tap->ready = false;
}

static const struct service_type service = {.size = sizeof(struct tap), .start = start};

void tap_follow(struct subscriber *subscriber)
{
    static const struct lease_type type = {.push = on_push, .lost = on_lost};
    if ((subscriber->tapped_count > 0) == list_linked(&subscriber->tap_entry))
        return;
    struct tap *tap = worker_service(subscriber->worker, &service);
    if (subscriber->tapped_count == 0) {
        list_remove(&subscriber->tap_entry);
        if (list_empty(&tap->listeners))
            close_tap(tap);
        return;
    }
    list_append(&tap->listeners, &subscriber->tap_entry);
    if (tap->caller.lease != NULL)
        return;
    struct account *payer = memory_charge_to(NULL);
    tap->caller.lease = lease_new(&tap->caller, 3, &type, tap);
    backend_watch(tap->worker->backend, &tap->watcher);
    join(&tap->retry);
    memory_charge_to(payer);
}

bool tap_is_ready(struct worker *worker, struct slice *refusal)
{
    const struct tap *tap = worker_service(worker, &service);
    *refusal = buffer_slice(&tap->refusal);
    return tap->ready;
}
