/* The errors that the steps of an emulation meet, and how a client is told of them. */
#ifndef ACROSS_SETBACK_H
#define ACROSS_SETBACK_H

#include "serve/failure.h"

/* The first failure_of_call among its calls. */
struct value setback_of_step(const struct step *step);

/* Appends the error with no helper key named in it and, for NOPERM, with what to grant. */
void setback_write(struct buffer *out, struct value error);
void setback_reply(struct request *request, struct value error);

/* Appends the error for a command that failed after a step that had an effect. */
void setback_write_partial(struct buffer *out, const char *what_remains, struct value cause);

#endif
