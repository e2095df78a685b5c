#include "net/output.h"

#include <stdlib.h>

#include "base/memory.h"

enum {
    MOST_PARTS = 64
};

static void attach(struct output *output, struct segment *segment)
{
    if (output->last != NULL)
        output->last->next = segment;
    else
        output->first = segment;
    output->last = segment;
}

/* A page's segment lives in the page itself. */
static bool is_page(const struct segment *segment)
{
    return (const void *)segment == (const void *)segment->block->data;
}

static bool add_page(struct output *output)
{
    struct block *block = block_new(BLOCK_PAGE);
    if (block == NULL)
        return false;
    memory_transfer(block, output->payer);
    struct segment *segment = (void *)block->data;
    output->cursor = block->data + sizeof(*segment);
    output->room = BLOCK_PAGE - sizeof(*segment);
    *segment = (struct segment){NULL, block, output->cursor, 0};
    attach(output, segment);
    return true;
}

static bool add_reference(struct output *output, struct bytes bytes)
{
    struct segment *segment = memory_try(sizeof(*segment));
    if (segment == NULL)
        return false;
    if (output->payer != NULL)
        memory_transfer(bytes.block, output->payer);
    bytes.block->references++;
    *segment = (struct segment){NULL, bytes.block, bytes.data, bytes.length};
    attach(output, segment);
    output->room = 0;
    output->length += bytes.length;
    return true;
}

static void append(struct output *output, struct bytes bytes)
{
    if (bytes.block != NULL && bytes.length >= BLOCK_WORTH_SHARING && add_reference(output, bytes))
        return;
    struct slice rest = bytes_slice(bytes);
    while (rest.length > 0) {
        if (output->room == 0 && !add_page(output)) {
            output->failed = true;
            return;
        }
        size_t count = rest.length < output->room ? rest.length : output->room;
        memcpy(output->cursor, rest.data, count);
        output->cursor += count;
        output->room -= count;
        output->last->length += count;
        output->length += count;
        rest = slice_after(rest, count);
    }
}

void output_append_slowly(struct output *output, struct bytes bytes)
{
    struct account *payer = memory_charge_to(NULL);
    append(output, bytes);
    memory_charge_to(payer);
}

static void drop_first(struct output *output)
{
    struct segment *segment = output->first;
    struct block *block = segment->block;
    output->length -= segment->length;
    output->first = segment->next;
    if (output->first == NULL) {
        output->last = NULL;
        output->room = 0;
    }
    if (!is_page(segment))
        memory_free(segment);
    block_release(block);
}

void output_advance(struct output *output, size_t count)
{
    while (output->first != NULL && count >= output->first->length) {
        count -= output->first->length;
        drop_first(output);
    }
    if (output->first != NULL) {
        output->first->data += count;
        output->first->length -= count;
        output->length -= count;
    }
}

enum output_status output_flush(struct output *output, struct transport *transport)
{
    if (output->failed)
        return OUTPUT_FAILED;
    while (output->first != NULL) {
        struct iovec parts[MOST_PARTS];
        int count = 0;
        size_t offered = 0;
        for (struct segment *at = output->first; at != NULL && count < MOST_PARTS; at = at->next) {
            union {
                const char *given;
                void *taken;
            } data = {at->data};
            parts[count++] = (struct iovec){data.taken, at->length};
            offered += at->length;
        }
        ssize_t written = transport_write(transport, parts, count);
        if (written < 0)
            return written == TRANSPORT_AGAIN ? OUTPUT_STALLED : OUTPUT_FAILED;
        output_advance(output, (size_t)written);
        if ((size_t)written < offered)
            return OUTPUT_STALLED;
    }
    return OUTPUT_EMPTY;
}

const char *output_error(const struct output *output, const struct transport *transport)
{
    return output->failed ? "out of memory" : transport_error(transport);
}

void output_free(struct output *output)
{
    while (output->first != NULL)
        drop_first(output);
}
