/* The nodes and slot owners as one node announced them, in its order, on their way to a slot map.
 * Every text passes a check on its way in, so a node's fields are safe in logs and labels. */
#ifndef CLUSTER_ROSTER_H
#define CLUSTER_ROSTER_H

#include "cluster/slot_map.h"

enum {
    ROSTER_MOST = 4096 /* four times the largest cluster that Redis is meant for */
};

struct redisReply;

enum endpoint_form {
    ENDPOINT_IP,
    ENDPOINT_HOSTNAME,
    ENDPOINT_ASKED, /* the host that was asked */
};

struct roster_entry {
    struct node node;
    uint64_t primary_key; /* of a replica */
    bool has_endpoint;    /* node.endpoint is settled; empty, it means the host that was asked */
};

struct roster {
    struct roster_entry *entries;
    size_t count;
    size_t capacity;
    enum endpoint_form form; /* for the entries that have no endpoint */
    uint16_t owner[SLOT_COUNT];
};

struct roster *roster_new(void);

/* Accepts NULL. */
void roster_free(struct roster *roster);

uint64_t roster_key(struct slice id);

/* NULL when there is none. An entry moves when another is added. */
struct roster_entry *roster_find(const struct roster *roster, uint64_t key);

/* NULL when the id is malformed or taken, or there is no room. */
struct roster_entry *roster_add(struct roster *roster, struct slice id);

/* Copies a host name or IP address, which may be empty. False, with `host` as it was, when the
 * text can be neither. */
bool roster_copy_host(char host[ADDRESS_HOST_SIZE], struct slice text);

/* False when these are not the two ends of a range of slots. */
bool roster_assign(struct roster *roster, const struct roster_entry *entry, long long first,
                   long long last);

/* Reads the text of CLUSTER NODES; NULL when it is malformed. `tls` picks between a node's ports.
 */
struct roster *roster_from_nodes(struct slice text, bool tls);

/* Reads the reply to CLUSTER SLOTS; NULL when it is malformed. */
struct roster *roster_from_slots(const struct redisReply *reply);

#endif
