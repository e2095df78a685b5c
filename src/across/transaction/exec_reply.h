/* EXEC's reply, from the replies to a plan's pieces, or from what kept them from running. */
#ifndef ACROSS_TRANSACTION_EXEC_REPLY_H
#define ACROSS_TRANSACTION_EXEC_REPLY_H

#include "across/transaction/exec_plan.h"
#include "serve/step.h"

/* `replies` is what the pieces' offsets point into. */
void exec_reply_write(const struct exec_plan *plan, size_t commands, struct slice replies,
                      struct buffer *out);

/* The client was told QUEUED, so the abort has to name the cause. */
void exec_reply_write_abort(struct buffer *out, struct value cause);

/* Appends the error for a call that did not end in EXEC's array. */
void exec_reply_explain(const struct step_call *call, struct buffer *out);

#endif
