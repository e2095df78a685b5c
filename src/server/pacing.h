/* A short pause before polling while several clients keep a worker busy. More sockets are then
 * ready at once, so each wake-up and each write to a node carries more requests.
 *
 * It goes by requests that have been answered, so clients that are blocked or stuck on a slow node
 * slow nobody down, and a lone client never causes a pause however deep its pipeline. */
#ifndef SERVER_PACING_H
#define SERVER_PACING_H

#include "serve/worker.h"

struct pacing {
    struct worker *worker;
    int64_t measured_at;
    size_t most_in_flight; /* since then */
};

/* On the worker's own thread. */
void pacing_start(struct pacing *pacing, struct worker *worker);

#endif
