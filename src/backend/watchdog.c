#include "backend/watchdog.h"

#include "backend/flight.h"
#include "backend/lane.h"
#include "backend/patience.h"
#include "backend/pick.h"
#include "backend/pool.h"
#include "backend/refusal.h"
#include "backend/retry.h"
#include "backend/stream.h"
#include "base/log.h"

enum {
    BEAT_TIMEOUTS = 3
};

static const int64_t nudge_delay = 20 * MILLISECOND;
static const int64_t silence_limit = 250 * MILLISECOND;
/* Bytes a second. A large message that moves at least this fast uses up nobody's time. */
static const uint64_t slowest_flow = 1024 * UINT64_C(1024);

/* The link stays, so that later replies keep their places, but takes no new call until the node
 * has caught up. */
static void await_stray(struct pool_link *link, uint64_t ticket, bool writes)
{
    if (link->state != POOL_SELECTING)
        link->state = POOL_SILENT;
    if (link->abandoned_end <= ticket)
        link->abandoned_end = ticket + 1;
    if (writes && !link->has_stray_write) {
        link->has_stray_write = true;
        link->peer->stray_links++;
    }
}

static void give_up_on(struct pool_link *link, struct call *call)
{
    flight_abandon(call);
    bool writes = (call->flags & CALL_READ_ONLY) == 0;
    call->caller->strayed |= writes ? link->peer->bit : 0;
    await_stray(link, call->ticket, writes);
}

/* A write on a link that is closed may still lie in a frozen node's socket. A new link's greeting
 * shows that the node has woken; the links that are open already need a PING to show it. */
static void fence(struct peer *peer)
{
    LIST_EACH (at, &peer->shared) {
        struct pool_link *link = CONTAINER_OF(at, struct pool_link, entry);
        if (link->state == POOL_OPENING || link->state == POOL_SELECTING || link->has_stray_write ||
            (link->kind & KIND_RETIRED) != 0)
            continue;
        uint64_t ticket = link_send(link->link, bytes_of(SLICE("*1\r\n$4\r\nPING\r\n")), 1, NULL);
        await_stray(link, ticket, true);
        state_watch_link(link);
    }
    LIST_EACH (at, &peer->idle)
        pool_break(CONTAINER_OF(at, struct pool_link, entry), refusal_describe(REFUSAL_NONE));
}

static bool has_deadline(const struct call *call)
{
    return (call->flags & CALL_BLOCKS) == 0;
}

/* A read need not wait for a silent node if it can be served elsewhere, unless some of its reply
 * has gone out. */
static bool can_go_elsewhere(const struct pool_link *link, const struct call *call)
{
    unsigned kind = 0;
    if (link->state != POOL_SILENT || link->leased || (link->kind & KIND_RETIRED) != 0 ||
        (call->flags & CALL_READ_ONLY) == 0 || patience_applies(call))
        return false;
    return call->node != 0 ? flight_lost_primary(call, link->peer)
                           : pick_peer(call, NULL, &kind) != link->peer;
}

/* Nor need it wait behind a write that the node holds back, unless its own caller has one there. */
static bool can_go_aside(const struct pool_link *link, const struct call *call,
                         const struct table *writers)
{
    return link->state == POOL_SILENT && !link->leased &&
           (link->kind & (KIND_ASIDE | KIND_LOGIN | KIND_JUDGE | KIND_RETIRED)) == 0 &&
           (call->flags & (CALL_READ_ONLY | CALL_SLOW)) == CALL_READ_ONLY &&
           (writers->count > 0 || link->has_stray_write) &&
           table_get(writers, (struct slice){(const char *)&call->caller, sizeof(void *)}) == NULL;
}

static void list_writers(const struct pool_link *link, struct table *writers)
{
    for (uint64_t ticket = link_first_ticket(link->link); ticket != link_end_ticket(link->link);
         ticket++) {
        struct call *call = link_token(link->link, ticket);
        if (call != NULL && (call->flags & CALL_READ_ONLY) == 0)
            table_set(writers, (struct slice){(const char *)&call->caller, sizeof(void *)}, call);
    }
}

/* Returns how many calls are still in flight. */
static size_t check_calls(struct pool_link *link, int64_t now)
{
    struct peer *peer = link->peer;
    size_t left = 0;
    struct table writers = {0};
    if (link->state == POOL_SILENT) {
        list_writers(link, &writers);
        patience_extend(link, now);
    }
    link->earliest_deadline = NEVER;
    for (uint64_t ticket = link_first_ticket(link->link); ticket != link_end_ticket(link->link);
         ticket++) {
        struct call *call = link_token(link->link, ticket);
        if (call == NULL)
            continue;
        bool read_only = (call->flags & CALL_READ_ONLY) != 0;
        if (has_deadline(call) && now >= call->deadline) {
            peer->backend->counters->timeouts++;
            give_up_on(link, call);
            lane_fail(call, read_only ? CALL_NOT_RUN : CALL_UNKNOWN,
                      "node %s: timed out waiting for its reply", peer->node->name);
        } else if (has_deadline(call) && can_go_elsewhere(link, call)) {
            give_up_on(link, call);
            retry_after_loss(call, false, refusal_describe(REFUSAL_NONE));
        } else if (can_go_aside(link, call, &writers)) {
            give_up_on(link, call);
            retry_elsewhere(call);
        } else {
            left++;
            if (has_deadline(call) && call->deadline < link->earliest_deadline)
                link->earliest_deadline = call->deadline;
        }
    }
    table_free(&writers, NULL);
    return left;
}

static bool head_is_blocked(const struct pool_link *link)
{
    for (uint64_t ticket = link_first_ticket(link->link); ticket != link_end_ticket(link->link);
         ticket++) {
        const struct call *call = link_token(link->link, ticket);
        if (call != NULL)
            return !has_deadline(call);
    }
    return false;
}

/* The deadline is for a node that does not answer, not for a value that takes long to carry. The
 * calls behind such a value wait for it too. */
static void allow_for_flow(struct pool_link *link, uint64_t moved, int64_t elapsed)
{
    int64_t earned = (int64_t)(moved * (uint64_t)SECOND / slowest_flow);
    lane_allow(link, earned < elapsed ? earned : elapsed);
}

/* After it has held writes back, as in a failover or an atomic migration, Valkey 9 runs only the
 * commands that it had parsed. The rest lie in its buffer until more bytes come. */
static void nudge(struct pool_link *link)
{
    if (link->nudged || link->peer->backend->map->edition.valkey_version[0] == '\0' ||
        (link->state != POOL_USABLE && link->state != POOL_SILENT) ||
        (link->kind & (KIND_LOGIN | KIND_JUDGE | KIND_RETIRED)) != 0)
        return;
    link_beat(link->link);
    link->nudged = true;
}

static void close_silent(struct pool_link *link)
{
    struct peer *peer = link->peer;
    bool had_stray_write = link->has_stray_write;
    log_warning("node %s is not answering; closing a link to it", peer->node->name);
    peer->backend->counters->links_lost++;
    pool_break(link, refusal_describe(REFUSAL_NONE));
    if (had_stray_write)
        fence(peer);
}

static void check_link(struct pool_link *link, int64_t now)
{
    struct backend *backend = link->peer->backend;
    bool is_stopped = (link->kind & KIND_RETIRED) != 0 && stream_pace(link);
    if ((link->kind & KIND_RETIRED) != 0 && stream_is_spent(link)) {
        pool_break(link, "it is spent");
        return;
    }
    if (link_first_ticket(link->link) == link_end_ticket(link->link) ||
        (link->leased && link->abandoned_end == 0 && head_is_blocked(link))) {
        list_remove(&link->busy_entry);
        return;
    }
    uint64_t progress = link_progress(link->link);
    if (progress != link->progress) {
        if (link_oldest_size(link->link) >= LARGE_PAYLOAD)
            allow_for_flow(link, progress - link->progress, now - link->progress_at);
        link->progress = progress;
        link->progress_at = now;
        link->nudged = false;
    }
    if (is_stopped)
        return;
    int64_t silence = now - link->progress_at;
    int64_t timeout = backend->config->cluster.timeout;
    /* A lease's state is worth more patience than a request gets. */
    if (link->leased && link_end_ticket(link->link) == link->swept_ticket &&
        link->beaten_at >= link->used_at && link->abandoned_end == 0) {
        if (silence >= BEAT_TIMEOUTS * timeout)
            close_silent(link);
        return;
    }
    if (silence >= nudge_delay)
        nudge(link);
    if (silence >= silence_limit && link->state == POOL_USABLE)
        link->state = POOL_SILENT;
    if (link->state == POOL_SILENT && silence >= silence_limit)
        state_doubt_map(backend);
    if (now < link->earliest_deadline && link->state != POOL_SILENT &&
        link->state != POOL_SELECTING)
        return;

    size_t left = check_calls(link, now);
    /* The path may be dead while the node is well, and only a new link can tell. */
    if ((link->leased && link->abandoned_end != 0) || (left == 0 && silence >= timeout))
        close_silent(link);
}

void watchdog_run(struct timer *timer)
{
    struct backend *backend = CONTAINER_OF(timer, struct backend, watch);
    int64_t now = loop_now(backend->loop);
    backend->watching = false;
    /* Closing one link may close others, so no pointer to the next is kept. */
    struct list unchecked;
    list_move(&unchecked, &backend->busy);
    for (struct list *entry; (entry = list_shift(&unchecked)) != NULL;) {
        list_append(&backend->busy, entry);
        check_link(CONTAINER_OF(entry, struct pool_link, busy_entry), now);
    }
    if (!list_empty(&backend->waiting))
        state_wake(backend);
    if (!list_empty(&backend->busy) || !list_empty(&backend->waiting))
        state_watch(backend, !list_empty(&backend->waiting));
}
