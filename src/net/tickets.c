#include "net/tickets.h"

#include "base/memory.h"

enum {
    SMALLEST_RING = 4,
    LARGEST_IDLE_RING = 4096,
};

static void resize(struct tickets *tickets, size_t size)
{
    struct awaited *ring = memory_new(size * sizeof(*ring));
    for (uint64_t ticket = tickets->first; ticket != tickets->end; ticket++)
        ring[ticket & (size - 1)] = *tickets_at(tickets, ticket);
    memory_free(tickets->ring);
    memory_transfer(ring, NULL);
    tickets->ring = ring;
    tickets->size = size;
}

void tickets_grow(struct tickets *tickets)
{
    resize(tickets, tickets->size > 0 ? tickets->size * 2 : SMALLEST_RING);
}

void tickets_settle(struct tickets *tickets)
{
    if (tickets->size > LARGEST_IDLE_RING && tickets_empty(tickets))
        resize(tickets, SMALLEST_RING);
}

void tickets_free(struct tickets *tickets)
{
    memory_free(tickets->ring);
}
