/* What a new link sends, and what it makes of the replies: the prelude, HELLO, then the setup.
 *
 * HELLO is allowed to every user and while loading. Waiting for its reply proves that the node is
 * running, and has seen an earlier link close, before any command is put at risk. */
#ifndef NET_HANDSHAKE_H
#define NET_HANDSHAKE_H

#include "base/buffer.h"
#include "net/link_options.h"

struct handshake {
    unsigned missing; /* replies */
    unsigned setup_count;
    struct buffer later;   /* a login, and what follows it, waits for the prelude's replies */
    struct buffer answers; /* to the prelude and to HELLO */
};

enum handshake_status {
    HANDSHAKE_MORE,
    HANDSHAKE_DONE,
    HANDSHAKE_UNTIMELY, /* the reply is an error that may pass */
    HANDSHAKE_REJECTED,
};

/* Both append to `out` what is to be sent now. */
void handshake_start(struct handshake *handshake, const struct link_options *options,
                     struct buffer *out);
enum handshake_status handshake_take(struct handshake *handshake, struct slice reply,
                                     struct buffer *out);

void handshake_free(struct handshake *handshake);

/* A NULL username is "default", and with a NULL password it does not log in. */
void handshake_write_hello(struct buffer *out, int protocol, const char *username,
                           const char *password);

#endif
