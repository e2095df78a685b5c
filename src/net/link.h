/* One pipelined connection to a node. It dials, greets, and then matches replies to what was sent,
 * in order. It knows nothing of slots, retries or deadlines.
 *
 * From 7.2 on, Redis gives no reply at all to a failed login while it has other replies to write.
 * So an AUTH may be sent only while nothing is awaited. */
#ifndef NET_LINK_H
#define NET_LINK_H

#include "base/block.h"
#include "base/memory.h"
#include "net/link_options.h"
#include "net/loop.h"

struct link;

/* The reason when the greeting timed out. */
#define LINK_NO_ANSWER "it accepted the connection but did not answer"

enum link_end {
    LINK_LOST,     /* could not connect, or the connection broke */
    LINK_CLOSED,   /* the node closed it in good order, between replies */
    LINK_REJECTED, /* the node refused the greeting; the reason is its error */
    LINK_STARVED,  /* its payer was refused the memory for a push */
};

/* None is called from inside a link_ function. Each may close the link. */
struct link_type {
    /* With the replies to the prelude and then to HELLO, which are lent. */
    void (*ready)(void *owner, struct slice answers);
    /* All the replies to one link_send, end to end. They are lent. Their `data` is NULL when there
     * was no memory, and they were skipped. */
    void (*reply)(void *owner, void *token, struct bytes replies);
    /* A RESP3 push, or anything that arrives while nothing is awaited. Return true to make it count
     * as a reply to `token`, the oldest one awaited, if any. When NULL, either closes the link. */
    bool (*push)(void *owner, void *token, struct bytes message);
    /* The owner must call link_close, and may look at its tickets first. */
    void (*ended)(void *owner, enum link_end end, const char *reason);
    /* Optional: who pays for a large reply to `token`, or with NULL for a push. */
    struct account *(*payer)(void *owner, void *token);
    /* Optional, together. The reply to `token` has turned out to be huge: return true to get it in
     * pieces, which are lent, and then an empty `reply`. It is asked again as more comes. Neither
     * may close the link. */
    bool (*divert)(void *owner, void *token);
    void (*piece)(void *owner, void *token, struct bytes piece);
};

/* Copies what it needs of the options. */
struct link *link_open(struct loop *loop, const struct link_options *options,
                       const struct link_type *type, void *owner);

/* Only once ready. Queues `count` commands, to be written at the end of the turn, and returns a
 * ticket. Replies to a NULL token are dropped. */
uint64_t link_send(struct link *link, struct bytes commands, unsigned count, void *token);

/* The tickets that await replies run from the first up to, but not including, the end. */
uint64_t link_first_ticket(const struct link *link);
uint64_t link_end_ticket(const struct link *link);

void *link_token(const struct link *link, uint64_t ticket);

/* Makes the token NULL. The commands are still sent. */
void link_abandon(struct link *link, uint64_t ticket);

/* False only when no byte of the commands has left this process. */
bool link_may_have_sent(const struct link *link, uint64_t ticket);

/* Grows while the node takes the oldest awaited command or sends anything. */
uint64_t link_progress(const struct link *link);

/* Bytes that have moved so far, either way, for the oldest awaited command. */
uint64_t link_oldest_size(const struct link *link);

/* While a reply comes in pieces. Reading starts again by itself after the last. */
void link_set_reading(struct link *link, bool reading);

/* Sends a command that any user may run in any state, to show both ends that the link is alive. */
void link_beat(struct link *link);

/* Logs in again, in turn with the other commands. The reply goes to a NULL token. */
uint64_t link_log_in(struct link *link, const char *username, const char *password);

/* No callback follows. Tokens still awaited are dropped. */
void link_close(struct link *link);

#endif
