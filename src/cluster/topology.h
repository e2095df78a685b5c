/* From what one node says about the cluster to a slot map.
 *
 * CLUSTER NODES tells roles, owners, epochs and failures, and lists primaries with no slot yet.
 * CLUSTER SLOTS alone tells which form of address the cluster wants clients to use. Either serves
 * by itself where the other is forbidden. */
#ifndef CLUSTER_TOPOLOGY_H
#define CLUSTER_TOPOLOGY_H

#include "cluster/slot_map.h"
#include "config/config.h"

/* Replies are raw, whole RESP2; empty when the command was not sent. Everything is lent. */
struct topology_source {
    struct slice nodes;
    struct slice slots;
    const struct address *dialled;
    const char *asked_host; /* stands in for an empty endpoint: the node's host before remapping */
    struct remap_list remap;
    bool tls;
    /* When set, endpoints and the version come from this map and CLUSTER SLOTS is not needed; but
     * the parse fails if any node is new to it or has moved. */
    const struct slot_map *earlier;
};

/* A map with one reference, which may cover no slot; NULL when neither reply is of use. It omits
 * nodes with no address and replicas of such nodes, so each replica has its primary. */
struct slot_map *topology_parse(const struct topology_source *source);

/* Finds the version in a raw reply to INFO server or to HELLO 2. False, with `version` as it was,
 * when there is none. */
bool topology_read_version(struct slice reply, char version[SERVER_VERSION_SIZE]);

#endif
