#include "base/buffer.h"

#include <stdio.h>

enum {
    FIRST_CAPACITY = 112
};

char *buffer_reserve(struct buffer *buffer, size_t count)
{
    if (buffer->failed)
        return NULL;
    struct block *block = buffer->block;
    if (block != NULL && block->capacity - buffer->length >= count)
        return buffer->data + buffer->length;

    size_t capacity = block != NULL ? block->capacity * 2 : FIRST_CAPACITY;
    if (capacity - buffer->length < count)
        capacity = count < SIZE_MAX / 2 ? buffer->length + count + FIRST_CAPACITY : SIZE_MAX;
    struct block *old = block;
    block = old != NULL ? block_resize(old, capacity) : block_new(capacity);
    /* Near the limit, an eighth more may fit where twice as much does not. */
    size_t least = buffer->length + buffer->length / 8 + count;
    if (block == NULL && old != NULL && count < SIZE_MAX / 4 && least < capacity)
        block = block_resize(old, least);
    if (block == NULL) {
        buffer->failed = true;
        return NULL;
    }
    buffer->block = block;
    buffer->data = block->data;
    return buffer->data + buffer->length;
}

void buffer_append(struct buffer *buffer, struct slice slice)
{
    char *room = buffer_reserve(buffer, slice.length);
    if (room == NULL || slice.length == 0)
        return;
    memcpy(room, slice.data, slice.length);
    buffer->length += slice.length;
}

void buffer_move(struct buffer *buffer, struct buffer *from)
{
    buffer_append(buffer, buffer_slice(from));
    buffer->failed |= from->failed;
    buffer_free(from);
}

void buffer_format_list(struct buffer *buffer, const char *format, va_list arguments)
{
    va_list again;
    va_copy(again, arguments);
    int length = vsnprintf(NULL, 0, format, again);
    va_end(again);
    char *room = length >= 0 ? buffer_reserve(buffer, (size_t)length + 1) : NULL;
    if (room == NULL) {
        buffer->failed = true;
        return;
    }
    (void)vsnprintf(room, (size_t)length + 1, format, arguments);
    buffer->length += (size_t)length;
}

void buffer_format(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_format_list(buffer, format, arguments);
    va_end(arguments);
}

const char *buffer_string(struct buffer *buffer)
{
    char *end = buffer_reserve(buffer, 1);
    if (end == NULL)
        return "";
    *end = '\0';
    return buffer->data;
}

struct bytes buffer_take(struct buffer *buffer)
{
    struct bytes bytes = buffer_bytes(buffer);
    *buffer = (struct buffer){0};
    return bytes;
}

void buffer_free(struct buffer *buffer)
{
    block_release(buffer->block);
    *buffer = (struct buffer){0};
}
