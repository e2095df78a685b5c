/* A node checks a user's key patterns against stored names, which may match where the client's
 * names do not. So it is first shown the command as the client sent it, without running it. */
#ifndef DISPATCH_JUDGE_H
#define DISPATCH_JUDGE_H

#include "serve/permit.h"

bool judge_is_due(const struct client *client, const struct command *command,
                  struct arguments arguments);
void judge_start(struct request *request, permit_callback *callback);

/* Whether the user is known to have the right to run the command on any key of that database. */
bool judge_allows_every_key(const struct client *client, unsigned database,
                            const struct command *command);

#endif
