/* Counted blocks of bytes, so that a large message goes from one socket to another uncopied.
 * A block stays on one thread at a time. Blocks of the two standard sizes are pooled per thread. */
#ifndef BASE_BLOCK_H
#define BASE_BLOCK_H

#include "base/slice.h"

enum {
    BLOCK_PAGE = 16 * 1024,  /* gathers small writes */
    BLOCK_READ = 256 * 1024, /* takes one read */
    BLOCK_WORTH_SHARING = 16 * 1024,
};

struct block {
    size_t references;
    size_t capacity;
    struct block *next_free;
    _Alignas(16) char data[];
};

/* Bytes with the block that they lie in, or with NULL when they lie elsewhere. Passing one to a
 * function lends it; whoever stores one calls bytes_keep and, later, bytes_release. */
struct bytes {
    const char *data;
    size_t length;
    struct block *block;
};

/* A block with one reference, or NULL when there is no memory. */
struct block *block_new(size_t capacity);

/* Resizes a block that has one reference. On NULL the old block is as it was. */
struct block *block_resize(struct block *block, size_t capacity);

void block_free(struct block *block);

static inline void block_release(struct block *block)
{
    if (block != NULL && --block->references == 0)
        block_free(block);
}

/* Frees this thread's pooled blocks, and returns whether there were any. */
bool block_drain_pool(void);

/* The capacity of all blocks in the process, pooled ones included. */
size_t block_total_bytes(void);

static inline struct bytes bytes_of(struct slice slice)
{
    return (struct bytes){slice.data, slice.length, NULL};
}

static inline struct slice bytes_slice(struct bytes bytes)
{
    return (struct slice){bytes.data, bytes.length};
}

/* A part of `whole`, which must contain it. */
static inline struct bytes bytes_part(struct bytes whole, struct slice part)
{
    return (struct bytes){part.data, part.length, whole.block};
}

/* Makes lent bytes last: large ones by a reference, small ones by a copy, so that they pin no
 * large block. Returns false, with `kept` empty, when there is no memory. */
bool bytes_keep(struct bytes *kept, struct bytes lent);

static inline void bytes_release(struct bytes *bytes)
{
    block_release(bytes->block);
    *bytes = (struct bytes){0};
}

#endif
