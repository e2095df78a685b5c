/* A short pause before polling while a worker is busy. More sockets are then ready at once, so each
 * wake-up and each write to a node carries more requests. */
#ifndef SERVER_PACING_H
#define SERVER_PACING_H

#include "route/router.h"

struct pacing {
    struct router *router;
    uint64_t traffic;
};

/* On the worker's own thread. */
void pacing_start(struct pacing *pacing, struct router *router);

#endif
