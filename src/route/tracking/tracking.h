/* Client-side caching: CLIENT TRACKING, CACHING, GETREDIR and TRACKINGINFO. */
#ifndef ROUTE_TRACKING_TRACKING_H
#define ROUTE_TRACKING_TRACKING_H

#include "route/route.h"

/* Before each command of a client in CLIENT_TRACKING: decides whether its reads are tracked. */
void tracking_prepare(struct client *client, const struct command *command);

#endif
