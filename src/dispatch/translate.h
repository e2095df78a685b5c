/* Turns a client's request into one on stored names before any route sees it, and its reply back.
 */
#ifndef DISPATCH_TRANSLATE_H
#define DISPATCH_TRANSLATE_H

#include "serve/route.h"

/* A database that the command names, and whose kind is not decided yet; or 0. */
unsigned translate_find_undecided(const struct config *config, const struct command *command,
                                  struct arguments arguments);

/* Return false to stop. */
typedef bool translate_visitor(void *context, unsigned database, struct slice name);

/* Visits the client's names that decide where a command runs, each with its database. */
void translate_visit_names(const struct client *client, unsigned database,
                           const struct command *command, struct arguments arguments,
                           translate_visitor *visit, void *context);

/* Whether one of those is disputed. If so it appends an error's text, unless `error` is NULL. */
bool translate_is_disputed(const struct client *client, unsigned database,
                           const struct command *command, struct arguments arguments,
                           struct buffer *error);

/* Returns false, having answered the request, when it cannot go on. */
bool translate_request(struct request *request);

/* For struct clients_hooks. */
bool translate_reply(const struct request *request, struct slice reply, struct buffer *out);

#endif
