#include "route/pubsub/subscriber.h"

#include <stdlib.h>

#include "backend/lease.h"
#include "base/random.h"
#include "route/pubsub/change.h"
#include "route/pubsub/channel.h"
#include "route/pubsub/message.h"
#include "route/pubsub/post.h"

const struct subscription_words subscriber_words[SUBSCRIPTION_KINDS] = {
    [SUBSCRIPTION_CHANNEL] = {"subscribe", "unsubscribe", "message"},
    [SUBSCRIPTION_PATTERN] = {"psubscribe", "punsubscribe", "pmessage"},
    [SUBSCRIPTION_SHARD] = {"ssubscribe", "sunsubscribe", "smessage"},
};

static const int64_t first_backoff = 2 * MILLISECOND;
static const int64_t longest_backoff = 500 * MILLISECOND;

void subscriber_wake(struct subscriber *subscriber)
{
    loop_defer(subscriber->router->loop, LOOP_WORK, &subscriber->settle);
}

void subscriber_touch(struct subscription *subscription)
{
    if (!list_linked(&subscription->touched_entry))
        list_append(&subscription->subscriber->touched, &subscription->touched_entry);
    subscriber_wake(subscription->subscriber);
}

void subscriber_rest(struct subscription *subscription)
{
    struct subscriber *subscriber = subscription->subscriber;
    struct loop *loop = subscriber->router->loop;
    subscriber_touch(subscription);
    if (!list_linked(&subscription->resting_entry))
        list_append(&subscriber->resting, &subscription->resting_entry);
    if (loop_timer_running(&subscriber->retry))
        return;
    /* Only a quiet spell ends the back-off: a node may confirm, and then hang up every time. */
    if (loop_now(loop) - subscriber->retried_at > 4 * longest_backoff)
        subscriber->retries = 0;
    loop_start_timer(loop, &subscriber->retry,
                     random_backoff(subscriber->retries++, first_backoff, longest_backoff));
}

static void rouse(struct subscription *subscription)
{
    list_remove(&subscription->resting_entry);
    subscriber_touch(subscription);
}

static void on_retry(struct timer *timer)
{
    struct subscriber *subscriber = CONTAINER_OF(timer, struct subscriber, retry);
    subscriber->retried_at = loop_now(subscriber->router->loop);
    LIST_EACH (at, &subscriber->resting)
        rouse(CONTAINER_OF(at, struct subscription, resting_entry));
}

static void visit_all(struct subscriber *subscriber, void (*visit)(struct subscription *))
{
    for (size_t kind = 0; kind < SUBSCRIPTION_KINDS; kind++) {
        for (struct table_cursor at = {0}; table_next(&subscriber->subscriptions[kind], &at);)
            visit(at.value);
    }
}

/* The name is here, in the table, and in a post's command. */
static size_t cost_of(struct subscriber *subscriber, struct slice name, bool everywhere)
{
    const struct slot_map *map = backend_map(subscriber->router->backend);
    size_t posts = everywhere && map != NULL ? map->shard_count : 1;
    return sizeof(struct subscription) + 2 * name.length + posts * (POST_COST + name.length);
}

struct subscription *subscriber_add(struct subscriber *subscriber, enum subscription_kind kind,
                                    struct slice name)
{
    struct subscription *subscription = table_get(&subscriber->subscriptions[kind], name);
    if (subscription != NULL)
        return subscription;
    bool everywhere = (kind == SUBSCRIPTION_CHANNEL && channel_is_notification(name)) ||
                      (kind == SUBSCRIPTION_PATTERN && channel_may_match_notification(name));
    size_t cost = cost_of(subscriber, name, everywhere);
    if (subscriber->charged + cost > (size_t)subscriber->router->config->limits.input)
        return NULL;
    subscription = malloc(sizeof(*subscription) + name.length);
    if (subscription == NULL || !table_put(&subscriber->subscriptions[kind], name, subscription)) {
        free(subscription);
        return NULL;
    }
    *subscription = (struct subscription){.subscriber = subscriber,
                                          .name = {subscription->bytes, name.length},
                                          .kind = kind,
                                          .cost = cost,
                                          .everywhere = everywhere};
    memcpy(subscription->bytes, name.data, name.length);
    list_init(&subscription->posts);
    subscriber->charged += cost;
    subscriber->client->charged += cost;
    subscriber->used_shards |= kind == SUBSCRIPTION_SHARD;
    return subscription;
}

static void forget(struct subscription *subscription)
{
    struct subscriber *subscriber = subscription->subscriber;
    subscriber->charged -= subscription->cost;
    subscriber->client->charged -= subscription->cost;
    list_remove(&subscription->touched_entry);
    list_remove(&subscription->resting_entry);
    table_remove(&subscriber->subscriptions[subscription->kind], subscription->name);
    free(subscription);
}

static void on_push(void *owner, uint64_t node, struct bytes message)
{
    message_receive(owner, node, message);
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

static void take_lease(struct subscriber *subscriber)
{
    static const struct lease_type type = {.push = on_push, .lost = on_lost};
    subscriber->caller.user = subscriber->client->caller.user;
    subscriber->caller.lease = lease_new(&subscriber->caller, 3, &type, subscriber);
}

static void give_up_lease(struct subscriber *subscriber)
{
    /* After a shard channel, a link may still have a stray reply to come; see post.c. */
    bool clean = subscriber->post_count == 0 && !subscriber->used_shards;
    visit_all(subscriber, post_cancel_all);
    lease_release(subscriber->caller.lease, clean);
    handover_aim(&subscriber->handover, 0, false);
}

static void release(struct attachment *attachment, struct client *client)
{
    struct subscriber *subscriber = CONTAINER_OF(attachment, struct subscriber, attachment);
    client->mode &= ~(unsigned)CLIENT_SUBSCRIBED;
    give_up_lease(subscriber);
    visit_all(subscriber, forget);
    for (size_t kind = 0; kind < SUBSCRIPTION_KINDS; kind++)
        table_free(&subscriber->subscriptions[kind], NULL);
    handover_free(&subscriber->handover);
    loop_cancel(&subscriber->settle);
    loop_stop_timer(&subscriber->retry);
    list_remove(&subscriber->watcher.entry);
    free(subscriber);
}

static void rebind(struct attachment *attachment, struct client *client)
{
    struct subscriber *subscriber = CONTAINER_OF(attachment, struct subscriber, attachment);
    if (client->caller.user == subscriber->caller.user)
        return;
    give_up_lease(subscriber);
    take_lease(subscriber);
    visit_all(subscriber, rouse);
}

static void describe(const struct attachment *attachment, struct client_facts *facts)
{
    const struct subscriber *subscriber =
        (const void *)((const char *)attachment - offsetof(struct subscriber, attachment));
    facts->channels = subscriber->counts[SUBSCRIPTION_CHANNEL];
    facts->patterns = subscriber->counts[SUBSCRIPTION_PATTERN];
    facts->shard_channels = subscriber->counts[SUBSCRIPTION_SHARD];
}

static size_t classic_count(const struct subscriber *subscriber)
{
    return subscriber->counts[SUBSCRIPTION_CHANNEL] + subscriber->counts[SUBSCRIPTION_PATTERN];
}

static void follow_home(struct subscriber *subscriber)
{
    struct handover *handover = &subscriber->handover;
    const struct backend *backend = subscriber->router->backend;
    const struct node *home = backend_owner(backend, channel_home_slot(backend));
    if (home == NULL || home->key == handover->target)
        return;
    handover_aim(handover, home->key,
                 classic_count(subscriber) > 0 &&
                     lease_reaches(subscriber->caller.lease, handover->source));
    visit_all(subscriber, rouse);
}

void subscriber_settle(struct subscriber *subscriber)
{
    /* A command that has failed already should reach no node. */
    change_finish_if_due(subscriber);
    follow_home(subscriber);
    for (struct list *entry; (entry = list_shift(&subscriber->touched)) != NULL;) {
        struct subscription *subscription = CONTAINER_OF(entry, struct subscription, touched_entry);
        if (post_arrange(subscription))
            change_note_done(subscription);
        if (subscription->state == SUBSCRIPTION_ENDED && list_empty(&subscription->posts))
            forget(subscription);
    }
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
    subscriber_settle(CONTAINER_OF(task, struct subscriber, settle));
}

static void on_map(struct map_watcher *watcher, const struct slot_map *before)
{
    struct subscriber *subscriber = CONTAINER_OF(watcher, struct subscriber, watcher);
    if (before != backend_map(subscriber->router->backend))
        visit_all(subscriber, rouse);
    subscriber_wake(subscriber);
}

static void on_switched(struct handover *handover, struct slice messages)
{
    struct subscriber *subscriber = CONTAINER_OF(handover, struct subscriber, handover);
    message_deliver_all(subscriber, messages);
    visit_all(subscriber, subscriber_touch);
}

struct subscriber *subscriber_of(struct client *client)
{
    static const struct attachment_type type = {release, rebind, describe};
    struct attachment *attachment = client_attachment(client, &type);
    if (attachment != NULL)
        return CONTAINER_OF(attachment, struct subscriber, attachment);
    struct subscriber *subscriber = memory_new(sizeof(*subscriber));
    subscriber->client = client;
    subscriber->router = router_of(client);
    subscriber->settle.run = on_woken;
    subscriber->retry.run = on_retry;
    subscriber->watcher.run = on_map;
    list_init(&subscriber->touched);
    list_init(&subscriber->resting);
    call_caller_init(&subscriber->caller, subscriber->router->backend);
    take_lease(subscriber);
    handover_init(&subscriber->handover, subscriber->router->loop, on_switched);
    backend_watch(subscriber->router->backend, &subscriber->watcher);
    client_attach(client, &subscriber->attachment, &type);
    return subscriber;
}
