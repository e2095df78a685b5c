/* Reads the parts of a reply to COMMAND, trusting nothing about its shape: every function takes
 * NULL, or a reply of the wrong type, and then finds nothing. */
#ifndef COMMAND_DESCRIPTION_H
#define COMMAND_DESCRIPTION_H

#include "resp/tree.h"

enum {
    DESCRIPTION_INTEGER_MOST = 1000000 /* beyond any argument's position, and far from overflow */
};

/* The elements of one command's description. Redis 6 ends after the categories. */
enum description_part {
    DESCRIPTION_NAME,
    DESCRIPTION_ARITY,
    DESCRIPTION_FLAGS,
    DESCRIPTION_FIRST_KEY,
    DESCRIPTION_LAST_KEY,
    DESCRIPTION_KEY_STEP,
    DESCRIPTION_CATEGORIES,
    DESCRIPTION_TIPS,
    DESCRIPTION_KEY_SPECS,
    DESCRIPTION_SUBCOMMANDS,
};

/* Lends `visit` each description in a raw RESP2 reply; none if its framing is broken. Each
 * is parsed alone, so one that nests deeper than hiredis allows costs only itself. */
void description_each(struct slice reply, void (*visit)(void *context, const redisReply *entry),
                      void *context);

size_t description_count(const redisReply *array);
const redisReply *description_element(const redisReply *array, size_t index);

/* The value after `name` in an array of names and values. */
const redisReply *description_field(const redisReply *array, const char *name);

/* Whether it is an integer from `least` to DESCRIPTION_INTEGER_MOST. */
bool description_integer(const redisReply *reply, int least, int *value);

bool description_lists(const redisReply *list, const char *word);

#endif
