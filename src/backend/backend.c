#include "backend/backend.h"

#include <stdio.h>
#include <stdlib.h>

#include "backend/attempt.h"
#include "backend/call.h"
#include "backend/checkup.h"
#include "backend/inquest.h"
#include "backend/lane.h"
#include "backend/lineage.h"
#include "backend/loss.h"
#include "backend/owners.h"
#include "backend/patience.h"
#include "backend/pool.h"
#include "backend/sweep.h"
#include "backend/watchdog.h"
#include "backend/zone.h"
#include "base/memory.h"

/* One that no other node has, while there is one. */
static uint64_t choose_bit(struct backend *backend)
{
    uint64_t taken = 0;
    for (struct table_cursor at = {0}; table_next(&backend->peers_by_key, &at);)
        taken |= ((const struct peer *)at.value)->bit;
    return taken != UINT64_MAX ? ~taken & (taken + 1)
                               : UINT64_C(1) << (backend->peers_added++ % 64);
}

static void add_peer(struct backend *backend, const struct node *node)
{
    struct peer *peer = memory_new(sizeof(*peer));
    peer->backend = backend;
    peer->key = node->key;
    peer->bit = choose_bit(backend);
    peer->node = node;
    list_init(&peer->shared);
    list_init(&peer->leased);
    list_init(&peer->idle);
    table_set(&backend->peers_by_key, SLICE_OF_OBJECT(peer->key), peer);
}

static void remove_peer(struct peer *peer, const char *reason)
{
    call_cancel(&peer->checkup);
    call_cancel(&peer->inquest);
    patience_stop(peer);
    pool_break_all(peer, reason);
    lineage_close(peer, false);
    table_remove(&peer->backend->peers_by_key, SLICE_OF_OBJECT(peer->key));
    memory_free(peer);
}

static bool is_replaced(const struct node *node)
{
    return node->failed && node->slot_count == 0;
}

static uint64_t primary_key(const struct slot_map *map, const struct node *node)
{
    return node->primary != NODE_NONE ? map->nodes[node->primary].key : 0;
}

/* A replica's data is its old shard's until it has caught up with its new primary. */
static void note_role(struct peer *peer, const struct slot_map *map, const struct node *next)
{
    int64_t now = loop_now(peer->backend->loop);
    if (primary_key(map, next) == primary_key(peer->backend->map, peer->node))
        return;
    peer->has_data = false;
    peer->is_foreign = true;
    peer->doubted_at = now;
    if (!next->is_replica) {
        peer->promoted_at = now;
        peer->disowned = false;
    }
}

/* A node that has merely handed its slots over still answers what it was sent, so its links stay.
 */
static void update_peer(struct peer *peer, const struct slot_map *map)
{
    const struct node *next = slot_map_find(map, peer->key);
    if (next == NULL) {
        remove_peer(peer, "it has left the cluster");
        return;
    }
    if (!address_equal(&next->address, &peer->node->address)) {
        pool_break_all(peer, "it has moved to another address");
        peer->failures = 0;
        peer->connect_at = 0;
        peer->proven = false;
        peer->has_data = false;
    } else if (is_replaced(next) && !is_replaced(peer->node)) {
        pool_break_all(peer, "the cluster has marked it as failed");
    }
    note_role(peer, map, next);
    peer->node = next;
}

static void chain_replicas(struct backend *backend)
{
    for (size_t index = 0; index < backend->map->node_count; index++)
        backend->peers[index]->first_replica = NULL;
    for (size_t index = 0; index < backend->map->node_count; index++) {
        struct peer *peer = backend->peers[index];
        if (peer->node->primary == NODE_NONE)
            continue;
        peer->next_replica = backend->peers[peer->node->primary]->first_replica;
        backend->peers[peer->node->primary]->first_replica = peer;
    }
}

static void place_peers(struct backend *backend)
{
    for (size_t index = 0; backend->map != NULL && index < backend->map->node_count; index++)
        zone_place(backend->peers[index]);
}

static void change_map(struct backend *backend, struct slot_map *map)
{
    for (size_t index = 0; index < map->node_count; index++) {
        if (state_peer(backend, map->nodes[index].key) == NULL)
            add_peer(backend, &map->nodes[index]);
    }
    if (backend->map != NULL)
        lineage_follow(backend, map);
    for (size_t index = 0; backend->map != NULL && index < backend->map->node_count; index++)
        update_peer(backend->peers[index], map);
    backend->map = slot_map_hold(map);
    backend->peers = memory_resize(backend->peers, map->node_count * sizeof(struct peer *));
    for (size_t index = 0; index < map->node_count; index++)
        backend->peers[index] = state_peer(backend, map->nodes[index].key);
    chain_replicas(backend);
    place_peers(backend);
    memcpy(backend->owner, map->owner, sizeof(backend->owner));
    backend->epoch++;
}

void backend_install(struct backend *backend, struct slot_map *map, uint64_t round,
                     const char *problem)
{
    struct slot_map *before = backend->map;
    bool changed = map != NULL && map != before;
    backend->round = round;
    (void)snprintf(backend->problem, sizeof(backend->problem), "%s",
                   problem != NULL ? problem : "");
    if (changed) {
        change_map(backend, map);
    } else if (map != NULL && memcmp(backend->owner, map->owner, sizeof(backend->owner)) != 0) {
        /* A redirect may have named a node that has since died, and will never correct it. */
        memcpy(backend->owner, map->owner, sizeof(backend->owner));
        backend->epoch++;
    }
    if (map != NULL)
        owners_note_map(map, round);
    state_wake(backend);

    struct list pending;
    list_move(&pending, &backend->watchers);
    for (struct list *entry; (entry = list_shift(&pending)) != NULL;) {
        struct map_watcher *watcher = CONTAINER_OF(entry, struct map_watcher, entry);
        list_append(&backend->watchers, entry);
        watcher->run(watcher, before);
    }
    if (changed)
        slot_map_release(before);
}

static void wake(struct task *task)
{
    lane_advance(&CONTAINER_OF(task, struct backend, wake)->waiting, attempt_call);
}

static void advance(struct task *task)
{
    lane_advance(&CONTAINER_OF(task, struct backend, advance)->settled, attempt_call);
}

/* Failures are found while links and lanes are being walked, so their callbacks wait until here. */
static void report(struct task *task)
{
    struct backend *backend = CONTAINER_OF(task, struct backend, report);
    do {
        loss_report(backend);
    } while (lane_report_failure(backend));
}

struct backend *backend_new(struct loop *loop, struct counters *counters,
                            struct discovery *discovery, struct config *config,
                            struct tls_context *tls)
{
    struct backend *backend = memory_new(sizeof(*backend));
    backend->loop = loop;
    backend->counters = counters;
    backend->discovery = discovery;
    backend->login = 1;
    backend->config = config_hold(config);
    backend->tls = tls_context_hold(tls);
    struct list *lists[] = {&backend->busy,     &backend->waiting, &backend->settled,
                            &backend->failed,   &backend->losses,  &backend->users,
                            &backend->watchers, &backend->followed};
    for (size_t index = 0; index < ARRAY_LENGTH(lists); index++)
        list_init(lists[index]);
    backend->watch.run = watchdog_run;
    backend->sweep.run = sweep_run;
    backend->inquests.run = inquest_run;
    backend->checkups.run = checkup_run;
    call_caller_init(&backend->own_caller, backend);
    backend->wake.run = wake;
    backend->advance.run = advance;
    backend->report.run = report;
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        backend->owner[slot] = NODE_NONE;
    return backend;
}

void backend_free(struct backend *backend)
{
    for (size_t index = 0; backend->map != NULL && index < backend->map->node_count; index++)
        remove_peer(backend->peers[index], "the proxy is stopping");
    loop_stop_timer(&backend->watch);
    loop_stop_timer(&backend->sweep);
    loop_stop_timer(&backend->checkups);
    loop_stop_timer(&backend->inquests);
    loop_cancel(&backend->wake);
    loop_cancel(&backend->advance);
    loop_cancel(&backend->report);
    table_free(&backend->peers_by_key, NULL);
    table_free(&backend->zone_reads, memory_free);
    slot_map_release(backend->map);
    config_release(backend->config);
    tls_context_release(backend->tls);
    memory_free(backend->rejection.text);
    memory_free(backend->peers);
    memory_free(backend);
}

void backend_configure(struct backend *backend, struct config *config, struct tls_context *tls)
{
    const char *before = backend->config->cluster.password;
    const char *password = config->cluster.password;
    backend->login += password != NULL && (before == NULL || strcmp(before, password) != 0);
    config_hold(config);
    tls_context_hold(tls);
    config_release(backend->config);
    tls_context_release(backend->tls);
    backend->config = config;
    backend->tls = tls;
    backend->rejection.until = 0;
    place_peers(backend);
}

struct loop *backend_loop(const struct backend *backend)
{
    return backend->loop;
}

struct slot_map *backend_map(const struct backend *backend)
{
    return backend->map;
}

const char *backend_problem(const struct backend *backend)
{
    return backend->problem;
}

const struct node *backend_owner(const struct backend *backend, int slot)
{
    uint16_t owner = backend->owner[slot];
    return owner != NODE_NONE ? &backend->map->nodes[owner] : NULL;
}

uint64_t backend_refresh(struct backend *backend)
{
    return discovery_request(backend->discovery);
}

uint64_t backend_round(const struct backend *backend)
{
    return backend->round;
}

void backend_watch(struct backend *backend, struct map_watcher *watcher)
{
    list_append(&backend->watchers, &watcher->entry);
}

bool backend_sees_restarts(const struct backend *backend, const struct node *node)
{
    return backend->peers[node - backend->map->nodes]->run != 0;
}

void backend_watch_users(struct backend *backend, struct task *task)
{
    backend->user_in_doubt = task;
}

uint64_t backend_node_bit(const struct backend *backend, const struct node *node)
{
    return backend->peers[node - backend->map->nodes]->bit;
}

bool backend_is_settling(const struct backend *backend, uint64_t wrote)
{
    for (size_t index = 0; backend->map != NULL && index < backend->map->node_count; index++) {
        if (backend->peers[index]->inquest_until != 0 && (backend->peers[index]->bit & wrote) != 0)
            return true;
    }
    return false;
}

uint64_t backend_restarts(const struct backend *backend, const struct node *node)
{
    return backend->peers[node - backend->map->nodes]->restarts;
}

size_t backend_in_flight(const struct backend *backend)
{
    return backend->in_flight;
}

static size_t length_of(const struct list *list)
{
    size_t length = 0;
    for (const struct list *at = list->next; at != list; at = at->next)
        length++;
    return length;
}

struct node_usage backend_usage(const struct backend *backend, const struct node *node)
{
    const struct peer *peer = backend->peers[node - backend->map->nodes];
    return (struct node_usage){&peer->tally, length_of(&peer->shared),
                               length_of(&peer->leased) + peer->idle_count, state_reachable(peer)};
}

const struct table *backend_zone_reads(const struct backend *backend)
{
    return &backend->zone_reads;
}
