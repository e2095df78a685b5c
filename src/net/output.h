/* Bytes waiting to be written to a transport. Start with a zeroed one. Small messages are copied
 * into pooled pages and large ones are referred to; an empty output holds no memory. */
#ifndef NET_OUTPUT_H
#define NET_OUTPUT_H

#include "base/block.h"
#include "base/memory.h"
#include "net/transport.h"

struct segment {
    struct segment *next;
    struct block *block;
    const char *data;
    size_t length;
};

struct output {
    struct segment *first;
    struct segment *last;
    char *cursor; /* the free part of the last segment, if that is a page */
    size_t room;
    size_t length;
    struct account *payer; /* is charged for it, but never refused */
    bool failed;           /* memory ran out, so the stream has a hole and cannot be written */
};

enum output_status {
    OUTPUT_EMPTY,
    OUTPUT_STALLED, /* the transport will say when it is writable */
    OUTPUT_FAILED,
};

void output_append_slowly(struct output *output, struct bytes bytes);

static inline void output_append(struct output *output, struct bytes bytes)
{
    if (bytes.length >= output->room) {
        output_append_slowly(output, bytes);
        return;
    }
    memcpy(output->cursor, bytes.data, bytes.length);
    output->cursor += bytes.length;
    output->room -= bytes.length;
    output->last->length += bytes.length;
    output->length += bytes.length;
}

/* Drops the first `count` bytes, which have been written. */
void output_advance(struct output *output, size_t count);

enum output_status output_flush(struct output *output, struct transport *transport);

/* Why a flush failed. */
const char *output_error(const struct output *output, const struct transport *transport);

void output_free(struct output *output);

#endif
