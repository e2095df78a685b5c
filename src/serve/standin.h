/* Redis finds no keys in an MSETEX that it passes on, so a node that is importing the slot
 * atomically never gets it, and the write is lost at the hand-over. A script of SETs stands in for
 * it, where the user may run one. */
#ifndef SERVE_STANDIN_H
#define SERVE_STANDIN_H

#include "serve/permit.h"

/* Whether the cluster has that fault with this command. */
bool standin_is_needed(const struct worker *worker, const struct command *command);

/* Whether standin_ask must come before the command. */
bool standin_is_in_doubt(const struct client *client, const struct command *command);

/* Asks a node whether the request's user may run the script. Either answer lets the request go on.
 */
void standin_ask(struct request *request, permit_callback *callback);

bool standin_applies(const struct client *client, const struct command *command);

/* Appends the script's call for an MSETEX that has all its pairs, in one slot. */
void standin_write(struct slice wire, struct buffer *out);

#endif
