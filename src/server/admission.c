#include "server/admission.h"

#include <inttypes.h>

#include "net/socket.h"
#include "resp/errors.h"

enum {
    ASSUMED_NODES = 6, /* until the cluster has been found */
    ALWAYS_ADMITTED = 64,
};

static const char too_many[] = "-ERR max number of clients reached\r\n";
static const char no_memory[] = "-" ERROR_NO_MEMORY "\r\n";
static const char not_local[] =
    "-DENIED Slotwise is in protected mode: it has no password, so it serves only loopback and "
    "Unix socket clients. Set [proxy] password or password_file; or, on a network that you trust, "
    "set [proxy] protected_mode = no (SLOTWISE_PROXY_PROTECTED_MODE=no). Then reload or restart "
    "the proxy.\r\n";

const char *admission_objection(struct admission *admission, int descriptor)
{
    const struct config *config = admission->settings->config;
    int64_t limit = atomic_load(&admission->workers->fleet.client_limit);
    char peer[SOCKET_NAME_SIZE];
    if (config->proxy.protected_mode && config->proxy.password == NULL &&
        !socket_peer_is_local(descriptor)) {
        if (!socket_has_peer(descriptor))
            return not_local;
        admission->status->rejected_as_remote++;
        admission->workers->fleet.rejected_clients++;
        log_warning("refused %s in protected mode; set [proxy] password, or protected_mode = no",
                    socket_peer_name(descriptor, peer));
        return not_local;
    }
    if (clients_total() >= (size_t)limit) {
        admission->status->rejected_at_limit++;
        admission->workers->fleet.rejected_clients++;
        log_warning("refused a client, since %" PRId64 " are connected; raise %s", limit,
                    limit < config->limits.clients ? "ulimit -n" : "[limits] clients");
        return too_many;
    }
    if (memory_excess() > 0 && clients_total() >= ALWAYS_ADMITTED) {
        admission->status->rejected_for_memory++;
        admission->workers->fleet.rejected_clients++;
        log_warning("refused a client, since [limits] memory is used up");
        return no_memory;
    }
    return NULL;
}

static void on_accept(struct listeners *listeners, int descriptor, const struct address *address)
{
    struct admission *admission = CONTAINER_OF(listeners, struct admission, listeners);
    struct tls_context *tls = address->tls ? admission->settings->listener_tls : NULL;
    if (!address->is_unix)
        socket_tune(descriptor, admission->settings->config->proxy.tcp_keepalive);
    const char *error = admission_objection(admission, descriptor);
    if (error != NULL)
        turn_away_connection(&admission->turn_away, descriptor, tls, error);
    else
        workers_accept(admission->workers, descriptor, tls);
}

bool admission_open(struct admission *admission, struct loop *loop)
{
    const struct config *config = admission->settings->config;
    admission->turn_away.loop = loop;
    admission->listeners =
        (struct listeners){.loop = loop, .purpose = "listening", .accept = on_accept};
    admission_fit(admission);
    return listeners_open(&admission->listeners, &config->proxy.listen,
                          (unsigned)config->proxy.unix_socket_mode);
}

void admission_fit(struct admission *admission)
{
    const struct config *config = admission->settings->config;
    const struct slot_map *map = admission->status->map;
    int64_t limit =
        budget_clients(&admission->budget, config, map != NULL ? map->node_count : ASSUMED_NODES);
    int64_t before = atomic_exchange(&admission->workers->fleet.client_limit, limit);
    if (limit != before && limit < config->limits.clients)
        log_info("[limits] clients is lowered to %" PRId64 " to fit %" PRId64
                 " descriptors; raise ulimit -n for more",
                 limit, admission->budget.descriptors);
}

void admission_close(struct admission *admission)
{
    listeners_close(&admission->listeners);
    turn_away_stop(&admission->turn_away);
}
