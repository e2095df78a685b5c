/* A connected, non-blocking byte stream, plain or TLS, on a loop. Its owner embeds it. */
#ifndef NET_TRANSPORT_H
#define NET_TRANSPORT_H

#include "net/loop.h"
#include "net/tls.h"
#include "net/transfer.h"

struct transport;

/* The owner may close the transport in either callback, and free it after the turn. */
struct transport_type {
    void (*readable)(struct transport *transport);
    void (*writable)(struct transport *transport); /* once after each short write */
};

struct transport {
    const struct transport_type *type;
    struct loop *loop;
    struct event *read_event;
    struct event *write_event; /* made on the first short write */
    struct tls_session *tls;   /* NULL for a plain stream */
    int descriptor;            /* -1 once closed */
    int error;
    bool reading;

    /* For TLS. */
    bool owes_writable;
    bool watching_socket;
    struct timer reminder;
};

/* Takes the descriptor and the session, which may be NULL, and starts reading. A TLS handshake
 * happens inside the first reads and writes. */
void transport_open(struct transport *transport, const struct transport_type *type,
                    struct loop *loop, int descriptor, struct tls_session *tls);

/* Returns the number of bytes read, 0 at the end of the stream, or a TRANSPORT_ code. One read per
 * `readable` is enough: it is called again while any byte is left, also inside the TLS layer. */
ssize_t transport_read(struct transport *transport, char *data, size_t size);

/* Returns the number of bytes taken or a TRANSPORT_ code. When that is less than all of them,
 * `writable` follows. The next write must start with the bytes that were not taken. */
ssize_t transport_write(struct transport *transport, const struct iovec *parts, int count);

void transport_set_reading(struct transport *transport, bool reading);

/* Why the last call failed, for a log line. Valid until the next call on this thread. */
const char *transport_error(const struct transport *transport);

/* With `reset`, what is still unsent is thrown away. Closing twice does nothing. */
void transport_close(struct transport *transport, bool reset);

#endif
