#include "route/pubsub/upkeep.h"

#include <stdlib.h>

#include "backend/lease.h"
#include "base/memory.h"
#include "route/pubsub/change.h"
#include "route/pubsub/channel.h"
#include "route/pubsub/message.h"
#include "route/pubsub/post.h"
#include "route/pubsub/tap.h"

static void on_push(void *owner, uint64_t node, struct bytes message)
{
    struct subscriber *subscriber = owner;
    struct account *payer = memory_charge_to(subscriber->caller.account);
    sieve_take(&subscriber->sieve, node, message);
    memory_charge_to(payer);
}

static void on_sifted(struct sieve *sieve, uint64_t node, struct bytes message)
{
    struct subscriber *subscriber = CONTAINER_OF(sieve, struct subscriber, sieve);
    struct account *payer = memory_charge_to(subscriber->caller.account);
    message_receive(subscriber, node, message);
    memory_charge_to(payer);
}

static void on_overflow(struct sieve *sieve)
{
    client_drop(CONTAINER_OF(sieve, struct subscriber, sieve)->client, "output");
}

static void on_lost(void *owner, uint64_t node)
{
    struct subscriber *subscriber = owner;
    handover_note_lost(&subscriber->handover, node);
    for (size_t kind = 0; kind < SUBSCRIPTION_KINDS; kind++) {
        for (struct table_cursor at = {0}; table_next(&subscriber->subscriptions[kind], &at);) {
            if (post_forget(at.value, node))
                subscriber_rest(at.value);
        }
    }
}

static void on_starved(void *owner)
{
    client_drop(((struct subscriber *)owner)->client, "memory");
}

static void take_lease(struct subscriber *subscriber)
{
    static const struct lease_type type = {.push = on_push, .lost = on_lost, .starved = on_starved};
    subscriber->caller.user = subscriber->client->caller.user;
    subscriber->caller.lease = lease_new(&subscriber->caller, 3, &type, subscriber);
}

static void give_up_lease(struct subscriber *subscriber)
{
    /* After a shard channel, a link may still have a stray reply to come; see post.c. */
    bool clean = subscriber->post_count == 0 && !subscriber->used_shards;
    subscriber_visit(subscriber, post_cancel_all);
    lease_release(subscriber->caller.lease, clean);
    handover_aim(&subscriber->handover, 0, false);
}

static void release(struct attachment *attachment, struct client *client)
{
    struct subscriber *subscriber = CONTAINER_OF(attachment, struct subscriber, attachment);
    client->mode &= ~(unsigned)CLIENT_SUBSCRIBED;
    give_up_lease(subscriber);
    subscriber_visit(subscriber, subscriber_forget);
    tap_follow(subscriber);
    handover_free(&subscriber->handover);
    copies_free(&subscriber->copies);
    sieve_clear(&subscriber->sieve);
    loop_cancel(&subscriber->settle);
    loop_stop_timer(&subscriber->retry);
    list_remove(&subscriber->watcher.entry);
    memory_free(subscriber);
}

static void rebind(struct attachment *attachment, struct client *client)
{
    struct subscriber *subscriber = CONTAINER_OF(attachment, struct subscriber, attachment);
    if (client->caller.user == subscriber->caller.user)
        return;
    give_up_lease(subscriber);
    take_lease(subscriber);
    subscriber_visit(subscriber, subscriber_rouse);
}

static void describe(const struct attachment *attachment, struct client_facts *facts)
{
    const struct subscriber *subscriber =
        (const void *)((const char *)attachment - offsetof(struct subscriber, attachment));
    facts->channels = subscriber->counts[SUBSCRIPTION_CHANNEL];
    facts->patterns = subscriber->counts[SUBSCRIPTION_PATTERN];
    facts->shard_channels = subscriber->counts[SUBSCRIPTION_SHARD];
    facts->hears_keyspace = subscriber->everywhere_count > 0;
}

static size_t classic_count(const struct subscriber *subscriber)
{
    return subscriber->counts[SUBSCRIPTION_CHANNEL] + subscriber->counts[SUBSCRIPTION_PATTERN];
}

static void follow_home(struct subscriber *subscriber)
{
    struct handover *handover = &subscriber->handover;
    const struct backend *backend = subscriber->worker->backend;
    const struct node *home = backend_owner(backend, channel_home_slot(backend));
    if (home == NULL || home->key == handover->target)
        return;
    handover_aim(handover, home->key,
                 classic_count(subscriber) > 0 &&
                     lease_reaches(subscriber->caller.lease, handover->source));
    subscriber_visit(subscriber, subscriber_rouse);
}

/* A pattern that may be meant for database 0 alone is served without the others. */
static bool hears_all_databases(struct subscription *subscription)
{
    struct slice refusal = SLICE("");
    if (!subscription->tapped || subscription->state != SUBSCRIPTION_STARTING)
        return true;
    bool ready = tap_is_ready(subscription->subscriber->worker, &refusal);
    if (refusal.length > 0 && subscription->kind == SUBSCRIPTION_CHANNEL)
        subscriber_note_error(subscription->subscriber, refusal, true);
    return ready;
}

/* May free the subscriber, so it is not for a call's or a lease's callback. */
static void settle(struct subscriber *subscriber)
{
    /* A command that has failed already should reach no node. */
    change_finish_if_due(subscriber);
    follow_home(subscriber);
    tap_follow(subscriber);
    for (struct list *entry; (entry = list_shift(&subscriber->touched)) != NULL;) {
        struct subscription *subscription = CONTAINER_OF(entry, struct subscription, touched_entry);
        if (post_arrange(subscription) && hears_all_databases(subscription))
            change_note_done(subscription);
        if (subscription->state == SUBSCRIPTION_ENDED && list_empty(&subscription->posts))
            subscriber_forget(subscription);
    }
    tap_follow(subscriber);
    change_finish_if_due(subscriber);
    if (classic_count(subscriber) + subscriber->counts[SUBSCRIPTION_SHARD] > 0) {
        subscriber->client->mode |= CLIENT_SUBSCRIBED;
    } else if (subscriber->change.request == NULL) {
        list_remove(&subscriber->attachment.entry);
        release(&subscriber->attachment, subscriber->client);
    }
}

static void on_woken(struct task *task)
{
    struct subscriber *subscriber = CONTAINER_OF(task, struct subscriber, settle);
    struct account *payer = memory_charge_to(subscriber->caller.account);
    settle(subscriber);
    memory_charge_to(payer);
}

static void on_map(struct map_watcher *watcher, const struct slot_map *before)
{
    struct subscriber *subscriber = CONTAINER_OF(watcher, struct subscriber, watcher);
    if (before != backend_map(subscriber->worker->backend))
        subscriber_visit(subscriber, subscriber_rouse);
    subscriber_wake(subscriber);
}

static void on_switched(struct handover *handover, struct slice messages)
{
    struct subscriber *subscriber = CONTAINER_OF(handover, struct subscriber, handover);
    message_deliver_all(subscriber, messages);
    subscriber_visit(subscriber, subscriber_touch);
}

static struct subscriber *subscriber_of(struct client *client)
{
    static const struct attachment_type type = {release, rebind, describe};
    static const struct sieve_type sieve_type = {on_sifted, on_overflow};
    struct attachment *attachment = client_attachment(client, &type);
    if (attachment != NULL)
        return CONTAINER_OF(attachment, struct subscriber, attachment);
    struct subscriber *subscriber = memory_new(sizeof(*subscriber));
    subscriber->client = client;
    subscriber->worker = worker_of(client);
    subscriber->sieve = (struct sieve){.type = &sieve_type, .worker = subscriber->worker};
    subscriber->settle.run = on_woken;
    subscriber->watcher.run = on_map;
    list_init(&subscriber->touched);
    list_init(&subscriber->resting);
    call_caller_init(&subscriber->caller, subscriber->worker->backend);
    subscriber->caller.account = client->caller.account;
    take_lease(subscriber);
    handover_init(&subscriber->handover, subscriber->worker->loop, on_switched);
    backend_watch(subscriber->worker->backend, &subscriber->watcher);
    client_attach(client, &subscriber->attachment, &type);
    return subscriber;
}

void upkeep_change(struct request *request, enum subscription_kind kind, bool subscribing)
{
    struct subscriber *subscriber = subscriber_of(request->client);
    change_start(subscriber, request, kind, subscribing);
    /* Now, so that it sets out ahead of a PUBLISH that another client sent just after it. */
    settle(subscriber);
}
