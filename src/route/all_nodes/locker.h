/* The process's memory of SCAN cursors that are too wide to give to a client. It keeps the last two
 * of each of the latest few thousand walks. Any thread may call. */
#ifndef ROUTE_ALL_NODES_LOCKER_H
#define ROUTE_ALL_NODES_LOCKER_H

#include <stdint.h>

struct locker_item {
    uint64_t rest;
    uint64_t node_cursor;
};

/* Returns a ticket, which is below 2^39 and never 0. `earlier` is the same walk's last, or 0. */
uint64_t locker_put(uint64_t earlier, struct locker_item item);

/* Zeroes for a ticket that is another process's, or too old. */
struct locker_item locker_get(uint64_t ticket);

#endif
