/* Which node a subscriber's classic messages are taken from, and how that changes.
 *
 * The cluster bus gives every node every message, with no identity, and not at the same moment. So
 * while the home moves between two live nodes, the subscriber listens to both:
 *
 *   source:  delivered, and noted in the ledger ......| ignored
 *   target:        kept waiting ......................| delivered, unless in the ledger
 *            ^ handover_aim                           ^ the target has overlapped for long enough
 */
#ifndef ROUTE_PUBSUB_HANDOVER_H
#define ROUTE_PUBSUB_HANDOVER_H

#include "base/buffer.h"
#include "base/table.h"
#include "net/loop.h"

struct handover;

/* The source has become the target. `messages` are lent: those that only the target gave. */
typedef void handover_callback(struct handover *handover, struct slice messages);

struct handover {
    uint64_t source; /* the keys of nodes; equal except during a move */
    uint64_t target;

    struct loop *loop;
    handover_callback *switched;
    struct table ledger; /* by a message's hash: how many more the source gave than the target */
    struct buffer waiting;
    int64_t started_at;
    struct timer timer;
};

void handover_init(struct handover *handover, struct loop *loop, handover_callback *switched);
void handover_free(struct handover *handover);

/* Starts a move. Without `overlap` it is over at once, and there is no callback. */
void handover_aim(struct handover *handover, uint64_t target, bool overlap);

/* A subscription has been restored on this node, or the link to it has been lost. */
void handover_note_joined(struct handover *handover, uint64_t node);
void handover_note_lost(struct handover *handover, uint64_t node);

/* Whether to deliver the message now. `on_source`: the source has its subscription too. */
bool handover_admits(struct handover *handover, uint64_t node, struct slice message,
                     bool on_source);

#endif
