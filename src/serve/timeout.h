/* A blocking command's timeout, and the replies that end its wait. */
#ifndef SERVE_TIMEOUT_H
#define SERVE_TIMEOUT_H

#include "serve/route.h"

enum timeout_unit {
    TIMEOUT_SECONDS,
    TIMEOUT_MILLISECONDS,
};

/* Finds a timeout's end, from the request's start. Returns NULL, or else Redis's error. */
const char *timeout_parse(const struct request *request, struct slice word, enum timeout_unit unit,
                          int64_t *until);

/* The same, but on a bad timeout it answers the request and returns false. */
bool timeout_read(struct request *request, struct slice word, enum timeout_unit unit,
                  int64_t *until);

/* What a client gets when its wait is cut short. The bytes are static. */
struct bytes timeout_interrupted_reply(const struct request *request, enum interruption why);

/* The longest that one command waits on a node. Asking again shows that the link is alive. */
static inline int64_t timeout_longest_turn(const struct worker *worker)
{
    return 6 *
           (worker->config->cluster.timeout > SECOND ? worker->config->cluster.timeout : SECOND);
}

#endif
