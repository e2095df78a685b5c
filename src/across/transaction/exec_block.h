/* The MULTI block that a node gets for one part of a transaction. */
#ifndef ACROSS_TRANSACTION_EXEC_BLOCK_H
#define ACROSS_TRANSACTION_EXEC_BLOCK_H

#include "across/transaction/exec_plan.h"
#include "serve/step.h"

/* Appends the piece's command to its part's `commands`, and begins its use of a script. */
void exec_block_write(struct exec_piece *piece, const struct exec_queue *queue,
                      struct framed_request *room, const struct client *client);

/* Ends the part's block, and hands it to a new call whose context is the part. */
struct step_call *exec_block_send(struct exec_part *part, struct step *step);

#endif
