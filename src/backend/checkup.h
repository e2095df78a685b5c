/* While reads may go to replicas, asks each node how it is, off the clients' path. That times the
 * round trip, and finds a replica that has never had its primary's data: such a one answers every
 * read with a nil, and no error. */
#ifndef BACKEND_CHECKUP_H
#define BACKEND_CHECKUP_H

#include "backend/state.h"
#include "net/loop.h"

/* The backend's `checkups` timer. */
void checkup_run(struct timer *timer);

/* Submits INFO replication to the node. */
void checkup_ask(struct peer *peer, struct call *call, const struct call_type *type,
                 int64_t deadline);

#endif
