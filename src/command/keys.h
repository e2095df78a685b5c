/* Where a request's keys are. */
#ifndef COMMAND_KEYS_H
#define COMMAND_KEYS_H

#include "base/buffer.h"
#include "command/command.h"

struct key {
    size_t position; /* among the arguments */
    bool written;    /* PFCOUNT's keys count as read */
};

/* Whether it may have keys, and they are not shard channels. */
static inline bool keys_name_data(const struct command *command)
{
    return command->keys != NULL && (command->flags & COMMAND_CHANNELS) == 0;
}

/* Return false to stop the walk. */
typedef bool keys_visitor(void *context, struct key key);

/* Visits each key, repeats included, in argument order. The arity must fit. Returns false, having
 * visited none, when the arguments are too malformed to tell (a bad key count, unbalanced streams):
 * any node then gives Redis's own error for them. A key that lacks its value, as in MSET a 1 b, is
 * visited, since a node counts it too. */
bool keys_visit(const struct command *command, struct arguments arguments, keys_visitor *visit,
                void *context);

/* The position of a count of keys that is no 32-bit integer, or else 0. `plain` gets a word that
 * earns the same error, and that nobody could take for a good count. */
size_t keys_find_bad_count(const struct command *command, struct arguments arguments,
                           struct slice *plain);

typedef bool keys_test(unsigned database, struct slice key);

/* Whether the test, given this database, holds for one of the keys. */
bool keys_any(const struct command *command, struct arguments arguments, keys_test *test,
              unsigned database);

/* How many arguments an option of XREAD or XREADGROUP takes up, itself included; 0 for an unknown
 * one. */
size_t keys_stream_option_width(struct slice option);

/* How many arguments lie from the first key to the second, as 2 in MSET; 0 with no second key. */
size_t keys_stride(const struct command *command, struct arguments arguments);

/* How many arguments follow the last key of a split command, as the path does in JSON.MGET. */
static inline size_t keys_trailing(const struct command *command)
{
    return (size_t)(-command->keys[0].last - 1);
}

/* Appends the command's rules for a reader that cannot call keys_visit, each as
 * "KIND,START,STEP,A,B,KEYWORD;". KIND is r (A is the last key, B the share), c (A is where the
 * count is, B the first key), s for SORT, g for the GEO commands, x for streams or m for MIGRATE.
 */
void keys_describe(const struct command *command, struct buffer *out);

#endif
