#include "serve/census.h"

#include <stdlib.h>

#include "base/memory.h"
#include "client/request.h"

static size_t node_count(const struct slot_map *map)
{
    return map != NULL ? map->node_count : 0;
}

/* The first node of that name, or the number of nodes when there is none. */
static size_t place_of(const struct slot_map *map, const char *name)
{
    size_t index = 0;
    while (index < node_count(map) && strcmp(map->nodes[index].name, name) != 0)
        index++;
    return index;
}

struct census *census_new(struct slot_map *map)
{
    struct census *census =
        memory_new(sizeof(*census) + node_count(map) * sizeof(struct census_node));
    census->map = slot_map_hold(map);
    for (size_t index = 0; index < node_count(map); index++) {
        struct census_node *node = &census->nodes[place_of(map, map->nodes[index].name)];
        node->slots += map->nodes[index].slot_count;
        node->up |= !map->nodes[index].failed;
    }
    return census;
}

static void add_tally(struct tally *sum, const struct tally *part)
{
    sum->count += part->count;
    sum->errors += part->errors;
    sum->time += part->time;
    for (size_t bucket = 0; bucket < TALLY_BUCKETS; bucket++)
        sum->buckets[bucket] += part->buckets[bucket];
}

/* The worker may have a newer map than the census. */
static void add_nodes(struct census *census, const struct backend *backend)
{
    const struct slot_map *map = backend_map(backend);
    for (size_t index = 0; index < node_count(map); index++) {
        size_t place = place_of(census->map, map->nodes[index].name);
        if (place == node_count(census->map))
            continue;
        struct node_usage usage = backend_usage(backend, &map->nodes[index]);
        struct census_node *node = &census->nodes[place];
        add_tally(&node->requests, usage.calls);
        node->shared_links += usage.shared_links;
        node->leased_links += usage.leased_links;
        node->up &= usage.reachable || map->nodes[index].failed;
    }
}

static void add_zones(struct census *census, const struct table *reads)
{
    for (struct table_cursor at = {0}; table_next(reads, &at);) {
        uint64_t *sum = table_obtain(&census->zone_reads, at.key, sizeof(*sum));
        *sum += *(const uint64_t *)at.value;
    }
}

void census_add(struct census *census, struct worker *worker)
{
#define ADD_COUNTER(field, help) census->counters.field += worker->clients.counters.field;
    COUNTERS(ADD_COUNTER)
#undef ADD_COUNTER
    census->cache_bytes += worker->cache_bytes;
    LIST_EACH (at, &worker->clients.all) {
        const struct client *client = CONTAINER_OF(at, struct client, entry);
        if (client->state == CLIENT_CLOSED)
            continue;
        census->clients++;
        census->blocked_clients += client_is_blocked(client);
        census->tracking_clients += (client->mode & CLIENT_TRACKING) != 0;
        census->subscribed_clients += (client->mode & CLIENT_SUBSCRIBED) != 0;
    }
    for (size_t id = 0; command_by_id(id) != NULL; id++) {
        add_tally(&census->commands[id].requests, &worker->clients.by_command[id]);
        census->commands[id].cross_slot += worker->non_atomic[id];
        add_tally(&census->total.requests, &worker->clients.by_command[id]);
        census->total.cross_slot += worker->non_atomic[id];
    }
    for (size_t kind = 0; kind < CLIENTS_ERROR_KINDS; kind++)
        census->own_errors[kind] += worker->clients.own_errors[kind];
    add_nodes(census, worker->backend);
    add_zones(census, backend_zone_reads(worker->backend));
}

bool census_lists_node(const struct census *census, size_t index)
{
    return place_of(census->map, census->map->nodes[index].name) == index;
}

void census_free(struct census *census)
{
    slot_map_release(census->map);
    table_free(&census->zone_reads, memory_free);
    memory_free(census);
}
