/* Links that the proxy opens for questions of its own, outside any pool. */
#ifndef DISCOVERY_OWN_LINK_H
#define DISCOVERY_OWN_LINK_H

#include "config/config.h"
#include "net/link.h"

/* As the user from the settings, in RESP2. `tls` may be NULL. */
static inline struct link_options own_link_options(const struct config *config,
                                                   struct tls_context *tls,
                                                   const struct address *address)
{
    return (struct link_options){
        .address = address,
        .tls = tls,
        .username = config->cluster.username,
        .password = config->cluster.password,
        .protocol = 2,
        .timeout = config->cluster.connect_timeout,
    };
}

#endif
