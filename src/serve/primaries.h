/* For commands on the whole keyspace: which nodes hold it, and whether the map still says so. Such
 * commands get no redirect, so nothing else would tell them of a new shard. */
#ifndef SERVE_PRIMARIES_H
#define SERVE_PRIMARIES_H

#include "serve/route.h"
#include "serve/step.h"

/* An empty primary counts, since it may be importing keys. */
static inline bool primaries_include(const struct node *node)
{
    return !node->is_replica && (node->slot_count > 0 || !node->failed);
}

/* Adds a call with this command for each of them. */
void primaries_ask(struct step *step, const struct slot_map *map, unsigned flags,
                   struct arguments command);

/* Changes when the set of primaries does, and is the same in every process. */
uint64_t primaries_fingerprint(const struct slot_map *map);

/* Asks one node whether the cluster has changed, refreshes the map if so, and then calls `next`,
 * with a map. If there is no cluster to ask, it answers the request instead. */
void primaries_confirm(struct request *request, void (*next)(struct request *request));

/* Calls `next` after a refresh, or at the request's deadline. */
void primaries_refresh(struct request *request, void (*next)(struct request *request));

#endif
