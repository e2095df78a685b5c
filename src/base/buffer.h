/* A growing run of bytes. Start with a zeroed one. When memory runs out, `failed` is set and later
 * appends do nothing, so a writer checks once, at the end. */
#ifndef BASE_BUFFER_H
#define BASE_BUFFER_H

#include <stdarg.h>

#include "base/block.h"

struct buffer {
    char *data;
    size_t length;
    struct block *block;
    bool failed;
};

/* Room for `count` more bytes, or NULL. The caller adds what it wrote to `length`. */
char *buffer_reserve(struct buffer *buffer, size_t count);

void buffer_append(struct buffer *buffer, struct slice slice);

/* Appends `from`, with its failure if it has one, and frees it. */
void buffer_move(struct buffer *buffer, struct buffer *from);

void buffer_format(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void buffer_format_list(struct buffer *buffer, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

/* The contents as a C string that lasts until the next change; "" after a failure. */
const char *buffer_string(struct buffer *buffer);

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return (struct slice){buffer->data != NULL ? buffer->data : "", buffer->length};
}

/* Lends the contents, with their block. */
static inline struct bytes buffer_bytes(const struct buffer *buffer)
{
    return (struct bytes){buffer_slice(buffer).data, buffer->length, buffer->block};
}

/* Hands the contents to the caller, who releases them, and leaves the buffer zeroed. */
struct bytes buffer_take(struct buffer *buffer);

/* Leaves the buffer zeroed. */
void buffer_free(struct buffer *buffer);

#endif
