/* Valkey can confine a user to some databases. A node cannot enforce that for those under a prefix:
 * it takes them for database 0, and lets any number pass that it lacks. So the proxy reads the
 * user's rules. */
#ifndef DISPATCH_CONFINEMENT_H
#define DISPATCH_CONFINEMENT_H

#include "serve/permit.h"

/* Whether the command reaches a database that its user has not just been seen to be allowed. */
bool confinement_is_due(const struct client *client, unsigned database,
                        const struct command *command, struct arguments arguments);

void confinement_check(struct request *request, permit_callback *callback);

#endif
