/* Stopping without losing a request, on the main thread.
 *
 *   unready, still accepting --drain_delay--> finishing what was read --no client left--> loop
 * stops
 *   '------------------------------- drain_timeout --------------------------------> exit at once
 */
#ifndef SERVER_DRAIN_H
#define SERVER_DRAIN_H

#include "server/admission.h"

/* Start with a zeroed one. */
struct drain {
    struct loop *loop;
    struct admission *admission;
    struct timer step;
    struct timer deadline;
};

void drain_start(struct drain *drain, struct loop *loop, struct admission *admission,
                 bool with_delay);

#endif
