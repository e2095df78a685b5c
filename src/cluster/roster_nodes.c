/* CLUSTER NODES has a line for each node:
 *
 *     id ip:port@bus[,hostname[,name=value]...] flags primary ping pong epoch link slots...
 */
#include "cluster/roster.h"

enum field {
    FIELD_ID,
    FIELD_ADDRESS,
    FIELD_FLAGS,
    FIELD_PRIMARY,
    FIELD_PING,
    FIELD_PONG,
    FIELD_EPOCH,
    FIELD_LINK,
    FIELD_COUNT,
};

static bool has_flag(struct slice flags, const char *flag)
{
    while (flags.length > 0)
        if (slice_is(slice_take_until(&flags, ','), flag))
            return true;
    return false;
}

static bool read_port(struct slice text, uint16_t *port)
{
    long long number;
    if (!slice_to_integer(text, &number) || number < 0 || number > UINT16_MAX)
        return false;
    *port = (uint16_t)number;
    return true;
}

static void read_extras(struct node *node, struct slice extras, bool tls)
{
    /* A host name that is unfit to use leaves the node with its IP address. */
    (void)roster_copy_host(node->hostname, slice_take_until(&extras, ','));
    while (extras.length > 0) {
        struct slice value = slice_take_until(&extras, ',');
        struct slice name = slice_take_until(&value, '=');
        uint16_t port;
        if (slice_is(name, tls ? "tls-port" : "tcp-port") && read_port(value, &port) && port != 0)
            node->port = port;
    }
}

static bool read_address(struct node *node, struct slice field, bool tls)
{
    struct slice both_ports = slice_take_until(&field, ',');
    struct slice endpoint = slice_take_until(&both_ports, '@');
    const char *colon = memrchr(endpoint.data, ':', endpoint.length);
    if (colon == NULL)
        return false;
    struct slice ip = {endpoint.data, (size_t)(colon - endpoint.data)};
    if (!roster_copy_host(node->ip, ip) ||
        !read_port(slice_after(endpoint, ip.length + 1), &node->port))
        return false;
    read_extras(node, field, tls);
    return true;
}

static bool read_slots(struct roster *roster, const struct roster_entry *entry, struct slice rest)
{
    while (rest.length > 0) {
        struct slice range = slice_take_until(&rest, ' ');
        /* [slot->-id] and [slot-<-id] mark a migration, which changes no owner until it ends. */
        if (range.length == 0 || range.data[0] == '[')
            continue;
        bool single = memchr(range.data, '-', range.length) == NULL;
        struct slice start = slice_take_until(&range, '-');
        long long first;
        long long last;
        if (!slice_to_integer(start, &first) || !slice_to_integer(single ? start : range, &last) ||
            !roster_assign(roster, entry, first, last))
            return false;
    }
    return true;
}

static bool read_line(struct roster *roster, struct slice line, bool tls)
{
    struct slice fields[FIELD_COUNT];
    for (size_t index = 0; index < FIELD_COUNT; index++)
        if ((fields[index] = slice_take_until(&line, ' ')).length == 0)
            return false;
    /* The first has a made-up id; the second's address now belongs to some other node. */
    struct slice flags = fields[FIELD_FLAGS];
    if (has_flag(flags, "handshake") || has_flag(flags, "noaddr"))
        return true;

    struct roster_entry *entry = roster_add(roster, fields[FIELD_ID]);
    long long epoch;
    if (entry == NULL || !read_address(&entry->node, fields[FIELD_ADDRESS], tls) ||
        !slice_to_integer(fields[FIELD_EPOCH], &epoch) || epoch < 0)
        return false;
    entry->node.epoch = (uint64_t)epoch;
    entry->node.failed = has_flag(flags, "fail");
    entry->node.suspected = has_flag(flags, "fail?");
    entry->node.is_replica = has_flag(flags, "slave") || has_flag(flags, "replica");
    entry->primary_key = roster_key(fields[FIELD_PRIMARY]);
    return entry->node.is_replica || read_slots(roster, entry, line);
}

struct roster *roster_from_nodes(struct slice text, bool tls)
{
    struct roster *roster = roster_new();
    /* Certificates mostly name hosts. CLUSTER SLOTS, where it is allowed, has the last word. */
    roster->form = tls ? ENDPOINT_HOSTNAME : ENDPOINT_IP;
    bool valid = true;
    while (valid && text.length > 0) {
        struct slice line = slice_take_line(&text);
        valid = line.length == 0 || read_line(roster, line, tls);
    }
    if (valid && roster->count > 0)
        return roster;
    roster_free(roster);
    return NULL;
}
