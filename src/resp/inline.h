/* Inline commands: words on a line, quoted as in redis-cli. */
#ifndef RESP_INLINE_H
#define RESP_INLINE_H

#include "base/buffer.h"

/* Appends the line's words as a RESP array. Returns false when its quotes are unbalanced. */
bool inline_to_array(struct slice line, struct buffer *out);

#endif
