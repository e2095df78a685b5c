#include "server/budget.h"

#include <inttypes.h>
#include <sys/resource.h>

#include "backend/lease.h"
#include "server/admin_connections.h"
#include "server/settings.h"
#include "server/turn_away.h"

enum {
    FOR_PROCESS = 10, /* standard streams, files being read, and a client being refused */
    FOR_LOOP = 7,     /* polling, signals, the mailbox, the ring and name servers */
    FOR_ADDRESS = 2,  /* a name may stand for an IPv4 and an IPv6 address */
    FOR_NODE = 4,     /* in each worker: RESP2 and RESP3, for small and for large requests */
    LEASE_SHARE = 4,  /* leases get at most one descriptor in this many */
};

int64_t budget_raise_limit(void)
{
    struct rlimit limit = {0};
    (void)getrlimit(RLIMIT_NOFILE, &limit);
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max}) == 0)
        limit.rlim_cur = limit.rlim_max;
    return limit.rlim_cur < INT32_MAX ? (int64_t)limit.rlim_cur : INT32_MAX;
}

/* What is left for clients and links. */
static int64_t available(const struct budget *budget, const struct config *config)
{
    size_t overhead = FOR_PROCESS + FOR_LOOP * (budget->workers + 1) +
                      FOR_ADDRESS * (config->proxy.listen.count + config->admin.listen.count) +
                      (config->admin.listen.count > 0 ? ADMIN_CONNECTIONS_MOST : 0) +
                      (settings_has_tls_listener(config) ? TURN_AWAY_MOST : 0);
    return budget->descriptors - (int64_t)overhead;
}

void budget_fit_leases(const struct budget *budget, struct config *config)
{
    int64_t share = available(budget, config) / LEASE_SHARE;
    int64_t most = share > 1 ? share : 1;
    if (config->limits.leases <= most)
        return;
    config->limits.leases = most;
    log_info("[limits] leases is lowered to %" PRId64 " to fit %" PRId64
             " descriptors; raise ulimit -n for more",
             most, budget->descriptors);
}

int64_t budget_clients(const struct budget *budget, const struct config *config, size_t nodes)
{
    int64_t room =
        available(budget, config) - config->limits.leases - (int64_t)lease_most_idle(config);
    /* Few workers need every kind of link to every node, so under a tight limit links get half of
     * the room; but always enough for each worker, and discovery, to reach each node. */
    int64_t links = (int64_t)(nodes * (budget->workers * FOR_NODE + 1));
    int64_t fewest_links = (int64_t)(nodes * (budget->workers + 1));
    if (links > room / 2)
        links = room / 2 > fewest_links ? room / 2 : fewest_links;
    int64_t clients = room > links ? room - links : 1;
    return clients < config->limits.clients ? clients : config->limits.clients;
}
