#include "backend/zone.h"

enum {
    MOST_COUNTED = 256 /* the names are the nodes' text, and become labels */
};

static const char unknown[] = "unknown";

/* NULL when it has none. */
static const char *zone_of(const struct peer *peer)
{
    const struct zone_list *rules = &peer->backend->config->cluster.zones;
    if (peer->named_zone[0] != '\0')
        return peer->named_zone;
    for (size_t index = 0; index < rules->count; index++) {
        const struct zone_rule *rule = &rules->items[index];
        if (rule->is_network ? address_is_in_network(peer->node->ip, rule->match.host, rule->bits)
                             : slot_map_node_matches(peer->node, &rule->match))
            return rule->zone;
    }
    return NULL;
}

void zone_place(struct peer *peer)
{
    struct table *reads = &peer->backend->zone_reads;
    const char *own = peer->backend->config->proxy.zone;
    const char *zone = zone_of(peer);
    peer->is_in_own_zone = zone != NULL && own != NULL && strcmp(zone, own) == 0;
    if (zone == NULL || (reads->count >= MOST_COUNTED && table_get(reads, slice_of(zone)) == NULL))
        zone = unknown;
    peer->zone_reads = table_obtain(reads, slice_of(zone), sizeof(*peer->zone_reads));
}
