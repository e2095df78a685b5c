/* Sends on many sockets with one system call, through io_uring. Nothing is left pending in the
 * kernel, so it is only a cheaper way to call send() several times. One thread uses it at a time.
 */
#ifndef NET_RING_H
#define NET_RING_H

#include "base/slice.h"

enum {
    RING_SIZE = 64
};

struct ring;

struct ring_send {
    int descriptor;
    struct slice bytes;
    int result; /* the bytes taken, or a negated errno; -EAGAIN also if it was not tried */
};

/* NULL where io_uring is missing, is turned off, or may be forbidden. */
struct ring *ring_new(void);

void ring_free(struct ring *ring);

/* At most RING_SIZE, each on another socket. */
void ring_send_all(struct ring *ring, struct ring_send *sends, unsigned count);

#endif
