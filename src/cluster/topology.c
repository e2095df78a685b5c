#include "cluster/topology.h"

#include <stdlib.h>
#include <strings.h>

#include "cluster/roster.h"
#include "resp/tree.h"

static struct roster *read_nodes(struct slice raw, bool tls)
{
    struct value reply = value_first(raw);
    return reply.kind == VALUE_STRING ? roster_from_nodes(reply.text, tls) : NULL;
}

static struct roster *read_slots(struct slice raw)
{
    redisReply *reply = tree_parse(value_first(raw));
    struct roster *roster = reply != NULL ? roster_from_slots(reply) : NULL;
    freeReplyObject(reply);
    return roster;
}

static void set_host(char host[ADDRESS_HOST_SIZE], const char *text)
{
    memcpy(host, text, strlen(text) + 1);
}

static void take_endpoints_from_slots(struct roster *roster, const struct roster *slots)
{
    if (slots->count > 0)
        roster->form = slots->form;
    for (size_t index = 0; index < roster->count; index++) {
        struct roster_entry *entry = &roster->entries[index];
        const struct roster_entry *listed = roster_find(slots, entry->node.key);
        if (listed == NULL || !listed->has_endpoint || listed->node.port == 0)
            continue;
        set_host(entry->node.endpoint, listed->node.endpoint);
        entry->node.port = listed->node.port;
        entry->has_endpoint = true;
    }
}

static bool take_endpoints_from_map(struct roster *roster, const struct slot_map *earlier)
{
    for (size_t index = 0; index < roster->count; index++) {
        struct node *node = &roster->entries[index].node;
        const struct node *known = slot_map_find(earlier, node->key);
        if (known == NULL || known->port != node->port || strcmp(known->ip, node->ip) != 0 ||
            strcmp(known->hostname, node->hostname) != 0)
            return false;
        set_host(node->endpoint, known->endpoint);
        roster->entries[index].has_endpoint = true;
    }
    return true;
}

static void settle_endpoint(struct roster_entry *entry, enum endpoint_form form, const char *asked)
{
    struct node *node = &entry->node;
    if (!entry->has_endpoint && form != ENDPOINT_ASKED) {
        bool by_name = node->hostname[0] != '\0' && form == ENDPOINT_HOSTNAME;
        set_host(node->endpoint, by_name ? node->hostname : node->ip);
    }
    if (node->endpoint[0] == '\0')
        set_host(node->endpoint, asked);
}

static struct address address_of(const struct node *node, bool alone,
                                 const struct topology_source *source)
{
    struct address address = {.port = node->port};
    set_host(address.host, node->endpoint);
    for (size_t index = 0; index < source->remap.count; index++) {
        const struct remap_rule *rule = &source->remap.items[index];
        if (!slot_map_node_matches(node, &rule->from))
            continue;
        if (rule->to.host[0] != '\0')
            set_host(address.host, rule->to.host);
        if (rule->to.port != 0)
            address.port = rule->to.port;
        return address;
    }
    /* A node that never met another knows no address of its own, but the one just used works. */
    return alone && node->ip[0] == '\0' && node->hostname[0] == '\0' ? *source->dialled : address;
}

static bool is_usable_primary(const struct roster_entry *entry)
{
    return !entry->node.is_replica && entry->node.port != 0;
}

/* For a moment after a failover, a replica may follow a node that is itself a replica by now. */
static const struct roster_entry *primary_of(const struct roster *roster,
                                             const struct roster_entry *entry)
{
    for (int step = 0; step < 2 && entry != NULL && entry->node.is_replica; step++)
        entry = roster_find(roster, entry->primary_key);
    return entry != NULL && is_usable_primary(entry) ? entry : NULL;
}

static void count_slots(struct roster *roster)
{
    for (int slot = 0; slot < SLOT_COUNT; slot++) {
        if (roster->owner[slot] == NODE_NONE)
            continue;
        struct roster_entry *entry = &roster->entries[roster->owner[slot]];
        if (!is_usable_primary(entry))
            roster->owner[slot] = NODE_NONE;
        else if (entry->node.slot_count++ == 0)
            entry->node.first_slot = slot;
    }
}

/* Every node's view of one cluster must give the same order. */
static int compare_nodes(const void *left, const void *right)
{
    const struct node *a = left;
    const struct node *b = right;
    if (a->first_slot != b->first_slot)
        return (unsigned)a->first_slot < (unsigned)b->first_slot ? -1 : 1;
    return strcmp(a->id, b->id);
}

static uint16_t index_of(const struct slot_map *map, const struct roster_entry *entry)
{
    return (uint16_t)(slot_map_find(map, entry->node.key) - map->nodes);
}

static void link_indexes(struct slot_map *map, const struct roster *roster)
{
    for (size_t index = 0; index < map->node_count; index++) {
        struct node *node = &map->nodes[index];
        if (node->is_replica)
            node->primary = index_of(map, primary_of(roster, roster_find(roster, node->key)));
        if (node->slot_count > 0)
            map->shard_count++;
        map->covered += node->slot_count;
    }
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        uint16_t owner = roster->owner[slot];
        if (slot > 0 && owner == roster->owner[slot - 1])
            map->owner[slot] = map->owner[slot - 1];
        else if (owner != NODE_NONE)
            map->owner[slot] = index_of(map, &roster->entries[owner]);
    }
}

static struct slot_map *build_map(struct roster *roster, const struct topology_source *source)
{
    struct slot_map *map = slot_map_new(roster->count);
    if (map == NULL)
        return NULL;
    count_slots(roster);
    map->node_count = 0;
    for (size_t index = 0; index < roster->count; index++) {
        struct roster_entry *entry = &roster->entries[index];
        if (entry->node.port == 0 || primary_of(roster, entry) == NULL)
            continue;
        settle_endpoint(entry, roster->form, source->asked_host);
        struct node *node = &map->nodes[map->node_count++];
        *node = entry->node;
        node->address = address_of(node, roster->count == 1, source);
        address_format(&node->address, node->name);
    }
    qsort(map->nodes, map->node_count, sizeof(map->nodes[0]), compare_nodes);
    link_indexes(map, roster);
    return map;
}

struct slot_map *topology_parse(const struct topology_source *source)
{
    struct roster *nodes = read_nodes(source->nodes, source->tls);
    struct roster *slots = read_slots(source->slots);
    struct roster *roster = nodes != NULL ? nodes : slots;
    if (nodes != NULL && slots != NULL)
        take_endpoints_from_slots(nodes, slots);
    struct slot_map *map = NULL;
    if (roster != NULL &&
        (source->earlier == NULL || take_endpoints_from_map(roster, source->earlier)))
        map = build_map(roster, source);
    if (map != NULL) {
        map->has_epochs = nodes != NULL;
        if (source->earlier != NULL) {
            memcpy(map->server_version, source->earlier->server_version, SERVER_VERSION_SIZE);
            map->edition = source->earlier->edition;
            map->proof = source->earlier->proof;
        }
    }
    roster_free(nodes);
    roster_free(slots);
    return map;
}

bool topology_read_version(struct slice reply, char version[SERVER_VERSION_SIZE])
{
    struct value value = value_first(reply);
    /* Valkey's HELLO has its own number, which is no Redis version. Its INFO always gives this one.
     */
    if (slice_is(value_field(value, "server").text, "valkey"))
        return edition_read_version(SLICE("7.2.4"), version);
    return edition_read_version(value.kind == VALUE_STRING
                                    ? slice_field(value.text, "redis_version")
                                    : value_field(value, "version").text,
                                version);
}
