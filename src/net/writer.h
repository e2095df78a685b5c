/* Writes an output to its transport at the end of a turn. On a loop that has a ring, the first
 * writer to run sends the plain writes of those behind it too, in the same system call. */
#ifndef NET_WRITER_H
#define NET_WRITER_H

#include "net/output.h"

struct writer {
    struct task task;
    struct output *output;
    struct transport *transport;
    void (*due)(struct writer *writer); /* is to call writer_flush */
    size_t written;                     /* counts up; its owner may reset it */
    bool stalled;                       /* until its owner hears that the transport is writable */
    bool gathered;                      /* a batch has considered it since its last flush */
    bool broken;
};

void writer_init(struct writer *writer, struct output *output, struct transport *transport,
                 void (*due)(struct writer *writer));

/* `due` follows in this turn, once however often this is called. */
static inline void writer_schedule(struct writer *writer, struct loop *loop)
{
    loop_defer(loop, LOOP_WRITE, &writer->task);
}

static inline void writer_cancel(struct writer *writer)
{
    loop_cancel(&writer->task);
}

/* Does nothing while it is stalled. */
enum output_status writer_flush(struct writer *writer);

#endif
