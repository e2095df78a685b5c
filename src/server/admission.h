/* Who may become a client: protected mode and the client limit. On the main thread. */
#ifndef SERVER_ADMISSION_H
#define SERVER_ADMISSION_H

#include "server/budget.h"
#include "server/listeners.h"
#include "server/status.h"
#include "server/turn_away.h"
#include "server/workers.h"

/* Start with a zeroed one, and set the first four. The pointers are lent. */
struct admission {
    const struct settings *settings;
    struct status *status;
    struct workers *workers;
    struct budget budget;

    struct listeners listeners;
    struct turn_away turn_away;
};

/* See listeners_open. */
bool admission_open(struct admission *admission, struct loop *loop);

/* NULL for a connection that may be served. Otherwise its error reply, counted and logged. */
const char *admission_objection(struct admission *admission, int descriptor);

/* Works the client limit out again, after a change of the settings or the slot map. */
void admission_fit(struct admission *admission);

/* Closing twice does nothing. */
void admission_close(struct admission *admission);

#endif
