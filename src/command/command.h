/* What the proxy knows about each command: its arity, where its keys are and how it is served.
 * Every pointer given out here lasts until command_forget_learned. Any thread may call. */
#ifndef COMMAND_COMMAND_H
#define COMMAND_COMMAND_H

#include "base/buffer.h"
#include "command/traits.h"
#include "resp/arguments.h"

enum {
    COMMAND_MOST = 1024 /* every id is below this, learned commands' too */
};

/* Builds the index. Call it once, before any thread starts. */
void command_setup(void);

/* The row for a request's name, or for its subcommand. NULL when either is unknown. A container
 * with no subcommand gives its own row. */
const struct command *command_find(struct arguments arguments);

static inline bool command_arity_fits(const struct command *command, size_t count)
{
    return command->arity >= 0 ? count == (size_t)command->arity : count >= (size_t)-command->arity;
}

enum command_wording {
    WORDING_USUAL,
    WORDING_REDIS_6,
    WORDING_SHORT, /* no arguments are announced where there are none */
};

/* Appends Redis's own error, without the "-" and the line end, for a request that command_find did
 * not know, whose command is lacking, or whose arity does not fit. */
void command_explain_rejection(struct arguments arguments, enum command_wording wording,
                               struct buffer *error);

/* Small and dense, for arrays of counters. command_by_id gives NULL past the last. */
size_t command_id(const struct command *command);
const struct command *command_by_id(size_t id);

/* Adds the commands that the table lacks from the raw RESP2 reply to COMMAND, and returns how many.
 * One thread at a time may call it, while others look commands up. */
size_t command_learn(struct slice reply);

/* Whether it is a command with keys that the cluster has not listed. The proxy would otherwise
 * serve it by other commands, or a node would quote the proxy's words in its error. */
bool command_is_lacking(const struct command *command);

/* The table is as lenient as any version of Redis. This appends the error that the cluster's own
 * version has for a request whose arity fits the table, and returns whether there is one. */
bool command_explain_version(const struct command *command, struct arguments arguments,
                             struct buffer *error);

/* Whether the cluster's server refuses it inside MULTI, and dooms the transaction. */
bool command_is_barred_from_multi(const struct command *command);

/* For command_learn: copies in a row whose name is new and whose container is known, and takes over
 * `storage`, which holds what the row points to. NULL, with nothing taken, when the table is full.
 */
const struct command *command_add(const struct command *row, void *storage);

/* At exit, once no other thread is left. */
void command_forget_learned(void);

#endif
