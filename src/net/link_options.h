/* Where a link goes, and what it says before it is ready. */
#ifndef NET_LINK_OPTIONS_H
#define NET_LINK_OPTIONS_H

#include "base/slice.h"
#include "net/address.h"
#include "net/tls.h"

/* How the reason starts when a node has no room for another connection. */
#define LINK_NODE_IS_FULL "ERR max number"

struct link_options {
    const struct address *address;
    struct tls_context *tls; /* NULL for plain TCP */
    const char *username;    /* NULL is "default" */
    const char *password;    /* NULL sends none */
    int protocol;            /* 2 or 3 */
    struct slice prelude;    /* commands that come before HELLO, and may fail */
    unsigned prelude_count;
    struct slice setup; /* commands that follow HELLO; an error from one closes the link */
    unsigned setup_count;
    bool incomplete; /* memory ran out for those, so the link is to fail */
    int64_t timeout; /* for dialling and greeting together */
    int64_t keepalive;
};

#endif
