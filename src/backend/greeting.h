/* What a new link asks before it carries a command: whether the server is the node that the map
 * names, which process it is, and how it treats links. It asks as the proxy's own user, and takes a
 * refusal for no answer. */
#ifndef BACKEND_GREETING_H
#define BACKEND_GREETING_H

#include "backend/state.h"

/* Appends the link's prelude, and returns the number of commands. */
unsigned greeting_write(struct pool_link *link, struct buffer *out);

/* Appends what makes a link of that kind, once logged in, and returns the number of commands. */
unsigned greeting_write_setup(unsigned kind, struct buffer *out);

/* Notes the answers. Returns NULL, or why the link must not be used. */
const char *greeting_read(struct pool_link *link, struct slice answers);

#endif
