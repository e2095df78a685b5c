/* A RESP2 reply as hiredis's tree, for those that are read out of order. */
#ifndef RESP_TREE_H
#define RESP_TREE_H

#include <hiredis/hiredis.h>

#include "resp/value.h"

/* For freeReplyObject; NULL when hiredis cannot read it. hiredis allocates for whatever count is
 * announced, so it is given only a value, which is all there. */
redisReply *tree_parse(struct value value);

/* Empty unless it is a string or a status. Accepts NULL. */
struct slice tree_text(const redisReply *reply);

#endif
