/* Bounds the number and the age of the admin endpoint's connections, which evhttp 2.1 does not.
 * The oldest makes way for a new one, so idle connections cannot keep a probe out. */
#ifndef SERVER_ADMIN_CONNECTIONS_H
#define SERVER_ADMIN_CONNECTIONS_H

#include "server/listeners.h"

enum {
    ADMIN_CONNECTIONS_MOST = 16
};

/* Start with a zeroed one. */
struct admin_connections {
    struct listeners *listeners;
    struct admin_connection {
        struct bufferevent *stream; /* held, to see when evhttp has let go of it */
        int64_t opened_at;
    } items[ADMIN_CONNECTIONS_MOST]; /* the oldest first */
    size_t count;
    struct timer sweep;
};

/* Watches the connections of the listeners' evhttp. */
void admin_connections_start(struct admin_connections *connections, struct listeners *listeners);

/* Closes them all. */
void admin_connections_stop(struct admin_connections *connections);

#endif
