/* CLUSTER SLOTS has an array for each range of slots:
 *
 *     [first, last, primary, replica...]    a node is [endpoint, port, id, [name, value...]]
 *
 * The last part came with Redis 7.0, and holds the forms of the address that are not preferred. */
#include "resp/tree.h"

#include "cluster/roster.h"

static bool is_array(const redisReply *reply, size_t least)
{
    return reply->type == REDIS_REPLY_ARRAY && reply->elements >= least;
}

/* Returns whether the IP address is among them, which shows that it is not the preferred form. */
static bool read_other_forms(struct node *node, const redisReply *pairs)
{
    bool has_ip = false;
    for (size_t at = 0; is_array(pairs, at + 2); at += 2) {
        struct slice name = tree_text(pairs->element[at]);
        struct slice value = tree_text(pairs->element[at + 1]);
        if (slice_is(name, "ip"))
            has_ip = roster_copy_host(node->ip, value);
        else if (slice_is(name, "hostname"))
            (void)roster_copy_host(node->hostname, value);
    }
    return has_ip;
}

static bool read_endpoint(struct roster *roster, struct roster_entry *entry,
                          const redisReply *reply)
{
    struct node *node = &entry->node;
    struct slice endpoint = tree_text(reply->element[0]);
    bool other_form = is_array(reply, 4) && read_other_forms(node, reply->element[3]);
    if (slice_is(endpoint, "?")) {
        roster->form = ENDPOINT_HOSTNAME;
        return true;
    }
    entry->has_endpoint = true;
    if (!roster_copy_host(node->endpoint, endpoint))
        return false;
    if (endpoint.length > 0) {
        if (other_form)
            roster->form = ENDPOINT_HOSTNAME;
        return roster_copy_host(other_form ? node->hostname : node->ip, endpoint);
    }
    /* An empty string alone is one node that has yet to learn its own address. */
    if (other_form || reply->element[0]->type == REDIS_REPLY_NIL)
        roster->form = ENDPOINT_ASKED;
    return true;
}

static struct roster_entry *read_node(struct roster *roster, const redisReply *reply)
{
    if (!is_array(reply, 3))
        return NULL;
    const redisReply *port = reply->element[1];
    if (port->type != REDIS_REPLY_INTEGER || port->integer < 0 || port->integer > UINT16_MAX)
        return NULL;
    struct slice id = tree_text(reply->element[2]);
    struct roster_entry *entry = roster_find(roster, roster_key(id));
    if (entry != NULL)
        return entry;
    entry = roster_add(roster, id);
    if (entry == NULL)
        return NULL;
    entry->node.port = (uint16_t)port->integer;
    return read_endpoint(roster, entry, reply) ? entry : NULL;
}

static bool read_range(struct roster *roster, const redisReply *range)
{
    if (!is_array(range, 3) || range->element[0]->type != REDIS_REPLY_INTEGER ||
        range->element[1]->type != REDIS_REPLY_INTEGER)
        return false;
    const struct roster_entry *primary = read_node(roster, range->element[2]);
    if (primary == NULL ||
        !roster_assign(roster, primary, range->element[0]->integer, range->element[1]->integer))
        return false;
    uint64_t primary_key = primary->node.key;
    for (size_t at = 3; at < range->elements; at++) {
        struct roster_entry *replica = read_node(roster, range->element[at]);
        if (replica == NULL)
            return false;
        replica->node.is_replica = true;
        replica->primary_key = primary_key;
    }
    return true;
}

struct roster *roster_from_slots(const redisReply *reply)
{
    if (!is_array(reply, 0))
        return NULL;
    struct roster *roster = roster_new();
    for (size_t at = 0; at < reply->elements; at++) {
        if (!read_range(roster, reply->element[at])) {
            roster_free(roster);
            return NULL;
        }
    }
    return roster;
}
