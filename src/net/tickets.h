/* What a link awaits replies to, oldest first. Start with a zeroed one. */
#ifndef NET_TICKETS_H
#define NET_TICKETS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct awaited {
    void *token;
    uint64_t offset; /* of its first byte in the outgoing stream */
    unsigned missing;
    bool is_beat;
    bool is_login;
};

struct tickets {
    struct awaited *ring;
    size_t size; /* a power of two */
    uint64_t first;
    uint64_t end;
};

static inline bool tickets_empty(const struct tickets *tickets)
{
    return tickets->first == tickets->end;
}

static inline struct awaited *tickets_at(const struct tickets *tickets, uint64_t ticket)
{
    return &tickets->ring[ticket & (tickets->size - 1)];
}

/* NULL when nothing is awaited. */
static inline struct awaited *tickets_oldest(const struct tickets *tickets)
{
    return tickets_empty(tickets) ? NULL : tickets_at(tickets, tickets->first);
}

void tickets_grow(struct tickets *tickets);

static inline uint64_t tickets_add(struct tickets *tickets, struct awaited awaited)
{
    if (tickets->end - tickets->first == tickets->size)
        tickets_grow(tickets);
    *tickets_at(tickets, tickets->end) = awaited;
    return tickets->end++;
}

/* Gives back the memory of a long queue that has emptied. */
void tickets_settle(struct tickets *tickets);

void tickets_free(struct tickets *tickets);

#endif
