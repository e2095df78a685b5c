/* Links of one's own, for what blocks a connection or changes its state. A lease has at most one
 * link to each node, taken from the pool or opened when a call on the lease first needs it. So a
 * call on a lease follows redirects like any other. */
#ifndef BACKEND_LEASE_H
#define BACKEND_LEASE_H

#include "backend/call.h"
#include "base/buffer.h"
#include "cluster/slot_map.h"
#include "config/config.h"

/* Each is optional. `push` and `lost` may do anything, even release the lease. */
struct lease_type {
    /* Appends the commands that a new link runs before any call, and returns how many. An error
     * from one fails the calls that wait for the link. Such links never come from the pool. */
    unsigned (*greet)(void *owner, const struct node *node, struct buffer *commands);
    /* A RESP3 push, or anything that a node sends while no call awaits a reply. It is lent. */
    void (*push)(void *owner, uint64_t node, struct bytes message);
    /* A link that was ready is gone, and the node has forgotten its state. This comes before the
     * `done` of the calls that were on it. */
    void (*lost)(void *owner, uint64_t node);
};

/* Its links sign in as the caller's present user. `type` may be NULL. */
struct lease *lease_new(const struct caller *caller, int protocol, const struct lease_type *type,
                        void *owner);

/* Once no call on it is outstanding. `clean` says that its links carry no state, and can go back to
 * the pool; otherwise they are closed. Accepts NULL. */
void lease_release(struct lease *lease, bool clean);

/* Whether it has a ready link to the node. */
bool lease_reaches(const struct lease *lease, uint64_t node);

/* Closes its link to the node, if there is one, as if that had broken. */
void lease_drop(struct lease *lease, uint64_t node);

/* Links on lease in the whole process. */
size_t lease_total(void);

/* How many links the whole process keeps open for later leases, beyond those on lease. */
size_t lease_most_idle(const struct config *config);

#endif
