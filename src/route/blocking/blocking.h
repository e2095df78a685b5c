/* Blocks a request on one slot, on a link of its own. The wait follows the slot with the time that
 * remains, and ends when the client leaves or is unblocked. A long wait is several turns on the
 * node. Where the node cannot be told to end one, they are short.
 *
 *     if (timeout_read(request, word, TIMEOUT_SECONDS, &until))
 *         blocking_run(request, &(struct blocking){slot, words, 5, TIMEOUT_SECONDS, until},
 *                      on_moved, job);
 */
#ifndef ROUTE_BLOCKING_BLOCKING_H
#define ROUTE_BLOCKING_BLOCKING_H

#include "route/blocking/put_back.h"
#include "serve/route.h"
#include "serve/timeout.h"

struct blocking {
    int slot;
    struct arguments arguments;
    size_t timeout_position; /* that word becomes the time left; with 0 none does */
    enum timeout_unit unit;
    int64_t until;  /* on the loop's clock, or NEVER */
    bool read_only; /* it may be sent again after a lost link */
    /* Optional. Called in place of the callback when a slot in mid-move cannot serve the keys
     * together. The command has had no effect. */
    void (*divide)(void *context);
    bool in_one_turn;         /* it would not be the same command if it were sent again */
    struct put_back put_back; /* for what a node hands over after the client has had its answer */
};

enum blocking_end {
    BLOCKING_SERVED,  /* the node's reply, which is neither nil nor an error */
    BLOCKING_EMPTY,   /* it timed out or was interrupted, and had no effect */
    BLOCKING_FAILED,  /* an error, and no effect */
    BLOCKING_UNKNOWN, /* an error, and it may have run */
};

/* The reply is lent, and is always one that the client can be given. By now the request is no
 * longer blocked and has a fresh deadline. Its client may have left: see request_is_orphan. */
typedef void blocking_callback(void *context, enum blocking_end end, struct bytes reply);

/* Copies the arguments, and calls back once, never before it returns. A request inside a
 * transaction does not block: it gets what Redis gives there. */
void blocking_run(struct request *request, const struct blocking *blocking,
                  blocking_callback *callback, void *context);

#endif
