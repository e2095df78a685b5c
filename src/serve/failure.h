/* From the errors that calls meet to the one that a client gets. */
#ifndef SERVE_FAILURE_H
#define SERVE_FAILURE_H

#include "serve/step.h"

/* The first error among the values, or VALUE_NONE. It does not look inside arrays. */
struct value failure_first(struct slice values);

/* The first error among a call's replies or else, if they end with EXEC's, among its results. */
struct value failure_of_call(const struct step_call *call);

/* The call whose last reply is an error, or NULL. One of unknown outcome comes before the rest. */
const struct step_call *failure_of_step(const struct step *step);

/* If there is such a call, answers the request with its first error and returns true. */
bool failure_reply(const struct step *step, struct request *request);

/* Appends the error of a command that ran for some of its keys, and met `error` for others. */
void failure_write_some_keys(struct buffer *out, struct slice error);

#endif
