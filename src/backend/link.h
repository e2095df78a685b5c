/* One pipelined connection to a node. It dials, greets, and then matches replies to what was sent,
 * in order. It knows nothing of slots, retries or deadlines. */
#ifndef BACKEND_LINK_H
#define BACKEND_LINK_H

#include "base/block.h"
#include "net/address.h"
#include "net/loop.h"
#include "net/tls.h"

struct link;

struct link_options {
    const struct address *address;
    struct tls_context *tls; /* NULL for plain TCP */
    const char *username;    /* NULL is "default" */
    const char *password;    /* NULL sends none */
    int protocol;            /* 2 or 3 */
    struct slice setup;      /* commands that follow HELLO; an error from one closes the link */
    unsigned setup_count;
    int64_t timeout; /* for dialling and greeting together */
    int64_t keepalive;
};

enum link_end {
    LINK_LOST,     /* could not connect, or the connection broke */
    LINK_REJECTED, /* the node refused the greeting; the reason is its error */
};

/* None is called from inside a link_ function. Each may close the link. */
struct link_type {
    void (*ready)(void *owner);
    /* All the replies to one link_send, end to end. They are lent. */
    void (*reply)(void *owner, void *token, struct bytes replies);
    /* A RESP3 push, or anything that arrives while nothing is awaited. Return true to make it count
     * as a reply to `token`, the oldest one awaited, if any. When NULL, either closes the link. */
    bool (*push)(void *owner, void *token, struct bytes message);
    /* The owner must call link_close, after link_take_back if it wants its tokens. */
    void (*ended)(void *owner, enum link_end end, const char *reason);
};

/* Copies what it needs of the options. */
struct link *link_open(struct loop *loop, const struct link_options *options,
                       const struct link_type *type, void *owner);

/* Only once ready. Queues `count` commands, to be written at the end of the turn, and returns a
 * ticket for link_abandon. */
uint64_t link_send(struct link *link, struct bytes commands, unsigned count, void *token);

/* No callback follows. Tokens still awaited are dropped. */
void link_close(struct link *link);

#endif
