/* Client-side caching: CLIENT TRACKING, CACHING, GETREDIR and TRACKINGINFO. */
#ifndef ROUTE_TRACKING_TRACKING_H
#define ROUTE_TRACKING_TRACKING_H

#include "serve/route.h"

/* Before each command of a client in CLIENT_TRACKING: decides whether its reads are tracked. */
void tracking_prepare(struct client *client, const struct command *command);

/* NULL, or the error if the cluster cannot track keys for a client of this protocol. */
const char *tracking_objection(const struct client *client, int protocol);

/* For a HELLO or AUTH that has taken effect: calls `greet`, perhaps before it returns, once the
 * client's reads are tracked again. */
void tracking_await_switch(struct request *request, void (*greet)(struct request *request));

/* Tells a client in CLIENT_TRACKING to drop all that it has cached. */
void tracking_flush(struct client *client);

extern const struct route tracking_route;

#endif
