#include "backend/pool.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "backend/flight.h"
#include "backend/greeting.h"
#include "backend/lane.h"
#include "backend/lineage.h"
#include "backend/loss.h"
#include "backend/retry.h"
#include "backend/stream.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/random.h"
#include "resp/value.h"

enum {
    MOST_IDLE_PER_NODE = 32,
    RESERVED_LEASES = 16, /* and one for each node */
};

static const int64_t full_spell = 10 * SECOND;
static const int64_t rejection_lifetime = 100 * MILLISECOND;
static const int64_t replica_rest = 5 * SECOND;
static const int64_t first_backoff = 10 * MILLISECOND;
static const int64_t longest_backoff = 250 * MILLISECOND;

static atomic_size_t leased_total;
static atomic_size_t idle_total;
static atomic_int_least64_t full_until; /* some node has had no room for a link */

size_t pool_leased_total(void)
{
    return atomic_load_explicit(&leased_total, memory_order_relaxed);
}

size_t pool_most_idle(const struct config *config)
{
    return ((size_t)config->limits.leases + 3) / 4;
}

bool pool_keeps_spares(struct loop *loop)
{
    return loop_now(loop) >= atomic_load_explicit(&full_until, memory_order_relaxed);
}

static void leave_lease(struct pool_link *link)
{
    if (link->lease != NULL) {
        atomic_fetch_sub_explicit(&leased_total, 1, memory_order_relaxed);
    } else if (link->leased) {
        atomic_fetch_sub_explicit(&idle_total, 1, memory_order_relaxed);
        link->peer->idle_count--;
    }
    link->lease = NULL;
    list_remove(&link->lease_entry);
    list_remove(&link->entry);
}

static void forget_strays(struct pool_link *link)
{
    if (link->has_stray_write)
        link->peer->stray_links--;
    link->has_stray_write = false;
    link->abandoned_end = 0;
}

static void discard(struct pool_link *link)
{
    struct peer *peer = link->peer;
    if (peer->usual[link->kind & KIND_RESP3] == link)
        peer->usual[link->kind & KIND_RESP3] = NULL;
    stream_forget(link);
    forget_strays(link);
    leave_lease(link);
    list_remove(&link->busy_entry);
    if (link->unblocking != NULL) {
        lane_cancel(&link->unblocking->call);
        loop_stop_timer(&link->unblocking->retry);
        memory_free(link->unblocking);
    }
    link_close(link->link);
    memory_free(link);
}

void pool_break(struct pool_link *link, const char *reason)
{
    struct backend *backend = link->peer->backend;
    if (link->lease != NULL && link->state != POOL_OPENING)
        loss_note(link->lease, link->peer->key);
    for (uint64_t ticket = link_first_ticket(link->link); ticket != link_end_ticket(link->link);
         ticket++) {
        struct call *call = link_token(link->link, ticket);
        if (call == NULL)
            continue;
        flight_abandon(call);
        retry_after_loss(call, link_may_have_sent(link->link, ticket), reason);
    }
    discard(link);
    state_wake(backend);
}

static void on_ended(void *owner, enum link_end end, const char *reason);

static void on_ready(void *owner, struct slice answers)
{
    struct pool_link *link = owner;
    struct peer *peer = link->peer;
    const char *objection = greeting_read(link, answers);
    if (objection != NULL) {
        on_ended(link, LINK_LOST, objection);
        return;
    }
    link->used_at = loop_now(peer->backend->loop);
    pool_sweep_soon(peer);
    /* After an error, a node keeps nothing that is queued. */
    if ((link->kind & KIND_JUDGE) != 0)
        link_send(link->link, bytes_of(SLICE("*1\r\n$3\r\nGET\r\n")), 1, NULL);
    if (peer->failures > 1)
        log_info("node %s can be reached again", peer->node->name);
    link->state = POOL_USABLE;
    peer->failures = 0;
    peer->connect_at = 0;
    state_wake(peer->backend);
}

static void on_selected(struct pool_link *link, struct bytes reply)
{
    char reason[PROBLEM_SIZE];
    if (reply.data != NULL && reply.data[0] == '+') {
        link->state = link->abandoned_end > link->selected_end ? POOL_SILENT : POOL_USABLE;
        if (link->state == POOL_USABLE)
            forget_strays(link);
        state_wake(link->peer->backend);
        return;
    }
    on_ended(link, LINK_REJECTED,
             slice_printable(reply.data != NULL ? value_first(bytes_slice(reply)).text : SLICE(""),
                             reason, sizeof(reason)));
}

static void on_reply(void *owner, void *token, struct bytes replies)
{
    struct pool_link *link = owner;
    if (link->state == POOL_SELECTING && link_first_ticket(link->link) == link->selected_end) {
        on_selected(link, replies);
        return;
    }
    if (link->state == POOL_SILENT && link_first_ticket(link->link) >= link->abandoned_end) {
        forget_strays(link);
        link->state = POOL_USABLE;
        state_wake(link->peer->backend);
    }
    if ((link->kind & KIND_LOGIN) != 0)
        state_wake(link->peer->backend);
    link->paused_at = 0;
    if (link_first_ticket(link->link) == link->login_end && value_is_error(bytes_slice(replies)))
        link->login = 0;
    if (link->state == POOL_RETIRING && token != NULL && replies.data != NULL &&
        value_first(bytes_slice(replies)).kind == VALUE_NIL) {
        retry_elsewhere(token);
        pool_break(link, "its login was out of date");
    } else if (token != NULL) {
        retry_after_replies(token, replies);
    }
}

static struct account *payer(void *owner, void *token)
{
    const struct pool_link *link = owner;
    if (token != NULL)
        return ((const struct call *)token)->caller->account;
    return link->lease != NULL ? link->lease->account : NULL;
}

static bool on_push(void *owner, void *token, struct bytes message)
{
    struct pool_link *link = owner;
    struct call *call = token;
    if (link->lease == NULL) {
        if (message.data[0] != '>')
            pool_break(link, "it sent a reply that nothing asked for");
        return false;
    }
    if (call != NULL && call->type->claims != NULL &&
        call->type->claims(call, bytes_slice(message)))
        return true;
    if (link->lease->type->push != NULL)
        link->lease->type->push(link->lease->owner, link->peer->key, message);
    return false;
}

static struct rejection *rejection_for(struct backend *backend, struct lease *lease,
                                       struct user *user)
{
    if (lease != NULL)
        return &lease->rejection;
    return user != NULL ? &user->rejection : &backend->rejection;
}

static void note_rejection(struct pool_link *link, const char *reason)
{
    struct peer *peer = link->peer;
    if ((link->kind & KIND_REPLICA) != 0) {
        log_warning("replica %s will not serve reads: %s", peer->node->name, reason);
        *(link->user != NULL ? &link->user->avoid_replicas_until : &peer->avoid_until) =
            loop_now(peer->backend->loop) + replica_rest;
        return;
    }
    struct rejection *rejection = rejection_for(peer->backend, link->lease, link->user);
    memory_free(rejection->text);
    *rejection = (struct rejection){peer->key, link->leased ? 0 : link->kind & ~(KIND_JUDGE - 1U),
                                    loop_now(peer->backend->loop) + rejection_lifetime,
                                    memory_copy_string(reason)};
    if (link->lease == NULL && link->user == NULL && rejection->kind == 0)
        log_error("node %s refused to let the proxy in: %s (check [cluster] username and password)",
                  peer->node->name, reason);
}

static void note_failure(struct peer *peer, const char *reason)
{
    struct backend *backend = peer->backend;
    int64_t now = loop_now(backend->loop);
    (void)snprintf(peer->problem, sizeof(peer->problem), "%s", reason);
    /* Links that were opened together fail together, and count once. */
    if (now < peer->connect_at)
        return;
    if (peer->failures == 0)
        log_warning("cannot reach node %s: %s", peer->node->name, reason);
    peer->connect_at = now + random_backoff(peer->failures++, first_backoff, longest_backoff);
}

/* Where its `timeout` could not be read, a node shows it by closing a link that is idle. */
static void note_idle_close(const struct pool_link *link)
{
    struct peer *peer = link->peer;
    int64_t active_at = link->used_at > link->beaten_at ? link->used_at : link->beaten_at;
    if (link_end_ticket(link->link) == link->swept_ticket &&
        link_first_ticket(link->link) == link->swept_ticket &&
        loop_now(peer->backend->loop) > active_at)
        peer->idle_limit = SECOND;
}

static void note_loss(struct pool_link *link, enum link_end end, const char *reason)
{
    struct peer *peer = link->peer;
    struct backend *backend = peer->backend;
    backend->counters->links_lost++;
    peer->has_data = false; /* it may come back empty */
    discovery_request(backend->discovery);
    if (link->state == POOL_OPENING) {
        note_failure(peer, reason);
        return;
    }
    log_info("lost a link to node %s: %s", peer->node->name, reason);
    if (peer->run == 0)
        lineage_note_restart(peer);
    if (end == LINK_CLOSED)
        note_idle_close(link);
}

static void on_ended(void *owner, enum link_end end, const char *reason)
{
    struct pool_link *link = owner;
    struct backend *backend = link->peer->backend;
    if (strncmp(reason, LINK_NODE_IS_FULL, strlen(LINK_NODE_IS_FULL)) == 0) {
        full_until = loop_now(backend->loop) + full_spell;
        loop_start_timer(backend->loop, &backend->sweep, 0);
    }
    if (link->user != NULL && (end == LINK_REJECTED || end == LINK_CLOSED) &&
        backend->user_in_doubt != NULL)
        loop_defer(backend->loop, LOOP_WORK, backend->user_in_doubt);
    if (end == LINK_STARVED && link->lease != NULL && link->lease->type->starved != NULL)
        link->lease->type->starved(link->lease->owner);
    else if (end == LINK_REJECTED)
        note_rejection(link, reason);
    else if (!link->leased || link->lease != NULL)
        note_loss(link, end, reason);
    pool_break(link, reason);
}

static struct pool_link *open_link(struct peer *peer, struct user *user, struct lease *lease,
                                   unsigned kind)
{
    static const struct link_type type = {on_ready, on_reply,      on_push,     on_ended,
                                          payer,    stream_divert, stream_piece};
    struct backend *backend = peer->backend;
    const struct config *config = backend->config;
    /* A link outlives the client that it was opened for. */
    struct account *client = memory_charge_to(NULL);
    struct pool_link *link = memory_new(sizeof(*link));
    link->peer = peer;
    link->user = user;
    link->kind = kind;
    link->number = ++backend->links_opened;
    link->login = backend->login;
    struct buffer prelude = {0};
    unsigned prelude_count = greeting_write(link, &prelude);
    struct buffer setup = {0};
    unsigned setup_count = greeting_write_setup(kind, &setup);
    if (lease != NULL && lease->type->greet != NULL)
        setup_count += lease->type->greet(lease->owner, peer->node, &setup);
    struct link_options options = {
        .address = &peer->node->address,
        .tls = backend->tls,
        .username = user != NULL ? user->name : config->cluster.username,
        .password = user != NULL ? user->password : config->cluster.password,
        .protocol = (kind & KIND_RESP3) != 0 ? 3 : 2,
        .prelude = buffer_slice(&prelude),
        .prelude_count = prelude_count,
        .incomplete = prelude.failed || setup.failed,
        .setup = buffer_slice(&setup),
        .setup_count = setup_count,
        .timeout = config->cluster.connect_timeout,
        .keepalive = config->proxy.tcp_keepalive,
    };
    link->link = link_open(backend->loop, &options, &type, link);
    backend->counters->links_opened++;
    buffer_free(&setup);
    buffer_free(&prelude);
    memory_charge_to(client);
    return link;
}

/* Whether a new link may be tried now. */
static bool may_open(struct peer *peer, const struct call *call, struct user *user, unsigned kind,
                     const char **rejection)
{
    int64_t now = loop_now(peer->backend->loop);
    const struct rejection *recent = rejection_for(peer->backend, call->lease, user);
    if (recent->node == peer->key &&
        (recent->kind == 0 || recent->kind == (kind & ~(KIND_JUDGE - 1U))) && now < recent->until) {
        *rejection = recent->text;
        return false;
    }
    return now >= peer->connect_at && (call->flags & CALL_ONCE) == 0;
}

static struct pool_link *find(struct list *links, const struct user *user, unsigned kind)
{
    LIST_EACH (at, links) {
        struct pool_link *link = CONTAINER_OF(at, struct pool_link, entry);
        if (link->user == user && link->kind == kind)
            return link;
    }
    return NULL;
}

static struct pool_link *get_shared(struct peer *peer, const struct call *call, unsigned kind,
                                    const char **rejection)
{
    struct user *user = (kind & KIND_LOGIN) != 0 ? NULL : call->caller->user;
    bool is_apart = (kind & KIND_ASIDE) != 0 && (call->flags & CALL_APART) != 0;
    struct pool_link *link =
        is_apart ? stream_find_apart(peer, call, kind) : find(&peer->shared, user, kind);
    if (link != NULL || !may_open(peer, call, user, kind, rejection))
        return link;
    link = open_link(peer, user, NULL, kind);
    list_append(&peer->shared, &link->entry);
    if (user == NULL && (kind & ~(unsigned)KIND_RESP3) == 0)
        peer->usual[kind] = link;
    return link;
}

struct pool_link *pool_find_leased(const struct lease *lease, uint64_t node)
{
    LIST_EACH (at, &lease->links) {
        struct pool_link *link = CONTAINER_OF(at, struct pool_link, lease_entry);
        if (link->peer->key == node)
            return link;
    }
    return NULL;
}

static struct pool_link *get_leased(struct peer *peer, const struct call *call,
                                    const char **rejection)
{
    struct lease *lease = call->lease;
    struct pool_link *link = pool_find_leased(lease, peer->key);
    if (link != NULL || (call->flags & CALL_ONCE) != 0)
        return link;
    size_t reserve = lease->reserved ? RESERVED_LEASES + peer->backend->map->node_count : 0;
    if (pool_leased_total() >= (size_t)peer->backend->config->limits.leases + reserve) {
        *rejection = "too many links are on lease (see [limits] leases)";
        return NULL;
    }
    unsigned kind =
        (lease->protocol == 3 ? KIND_RESP3 : 0U) | (call->caller->untouched ? KIND_UNTOUCHED : 0U);
    link = lease->type->greet == NULL ? find(&peer->idle, lease->user, kind) : NULL;
    if (link != NULL)
        leave_lease(link);
    else if (may_open(peer, call, lease->user, kind, rejection))
        link = open_link(peer, lease->user, lease, kind);
    else
        return NULL;
    atomic_fetch_add_explicit(&leased_total, 1, memory_order_relaxed);
    link->leased = true;
    link->lease = lease;
    list_append(&lease->links, &link->lease_entry);
    list_append(&peer->leased, &link->entry);
    return link;
}

static void select_database(struct pool_link *link, uint16_t database)
{
    char command[sizeof("*2\r\n$6\r\nSELECT\r\n$5\r\n65535\r\n")];
    (void)snprintf(command, sizeof(command), "*2\r\n$6\r\nSELECT\r\n$%d\r\n%u\r\n",
                   snprintf(NULL, 0, "%u", database), database);
    link->selected_end = link_send(link->link, bytes_of(slice_of(command)), 1, NULL) + 1;
    link->database = database;
    link->state = POOL_SELECTING;
    state_watch_link(link);
}

struct pool_link *pool_get(struct peer *peer, const struct call *call, unsigned kind,
                           const char **rejection)
{
    if ((call->flags & CALL_LOGIN) != 0)
        return get_shared(peer, call, KIND_LOGIN, rejection);
    if ((call->flags & CALL_JUDGED) != 0)
        return get_shared(peer, call, KIND_JUDGE | KIND_DATABASE * call->database, rejection);
    kind |= call->protocol == 3 ? KIND_RESP3 : 0U;
    kind |= call->caller->untouched ? KIND_UNTOUCHED : 0U;
    kind |= call->payload.length >= LARGE_PAYLOAD ? KIND_LARGE : 0U;
    struct pool_link *link =
        call->lease != NULL
            ? get_leased(peer, call, rejection)
            : get_shared(peer, call, kind | KIND_DATABASE * call->database, rejection);
    if (link != NULL && link->state == POOL_USABLE && link->database != call->database)
        select_database(link, call->database);
    return link;
}

void pool_return(struct pool_link *link, bool clean)
{
    struct peer *peer = link->peer;
    struct backend *backend = peer->backend;
    if (!clean || link->state != POOL_USABLE || peer->idle_count == MOST_IDLE_PER_NODE ||
        !pool_keeps_spares(backend->loop) ||
        atomic_load(&idle_total) >= pool_most_idle(backend->config) ||
        link_first_ticket(link->link) != link_end_ticket(link->link)) {
        discard(link);
        return;
    }
    leave_lease(link);
    list_remove(&link->busy_entry);
    /* The most recent first, so that the others grow old and close. */
    list_append(peer->idle.next, &link->entry);
    peer->idle_count++;
    atomic_fetch_add_explicit(&idle_total, 1, memory_order_relaxed);
    link->used_at = loop_now(backend->loop);
}

void pool_sweep_soon(struct peer *peer)
{
    struct backend *backend = peer->backend;
    if (!loop_timer_running(&backend->sweep) ||
        (peer->idle_limit != 0 && !backend->sweeping_closely))
        loop_start_timer(backend->loop, &backend->sweep, 100 * MILLISECOND);
    backend->sweeping_closely |= peer->idle_limit != 0;
}

static void break_matching(struct peer *peer, bool all, const struct user *user, const char *reason)
{
    struct list *lists[] = {&peer->shared, &peer->leased, &peer->idle};
    for (size_t index = 0; index < ARRAY_LENGTH(lists); index++) {
        LIST_EACH (at, lists[index]) {
            struct pool_link *link = CONTAINER_OF(at, struct pool_link, entry);
            if (all || link->user == user)
                pool_break(link, reason);
        }
    }
}

void pool_break_all(struct peer *peer, const char *reason)
{
    break_matching(peer, true, NULL, reason);
}

void pool_close_user(struct peer *peer, const struct user *user)
{
    break_matching(peer, false, user, "its user has left");
}
