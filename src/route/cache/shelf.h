/* One worker's cached replies, by request and by key, with the least recently used first. */
#ifndef ROUTE_CACHE_SHELF_H
#define ROUTE_CACHE_SHELF_H

#include "base/block.h"
#include "base/list.h"
#include "base/table.h"

struct shelf_entry {
    struct bytes reply; /* empty until it is filled */
    void *fill;         /* the owner's, until then; it must outlive the entry */
    uint64_t node;
    uint64_t stamp;
    int64_t expires_at;

    struct list by_age;
    struct list by_key;
    size_t request_length;
    size_t key_length;
    char names[]; /* the request, and then the key */
};

/* Start with shelf_init. */
struct shelf {
    struct table requests;
    struct table keys; /* to lists of entries */
    struct list entries;
    size_t *bytes;
    void (*dropped)(void *fill); /* for an entry that goes before it is filled */
};

void shelf_init(struct shelf *shelf, size_t *bytes, void (*dropped)(void *fill));

/* Counts as a use. NULL when there is none. */
struct shelf_entry *shelf_find(struct shelf *shelf, struct slice request);

/* The request is short, and has no entry yet. */
struct shelf_entry *shelf_add(struct shelf *shelf, struct slice request, struct slice key,
                              void *fill);

/* Copies the reply. When there is no memory, it drops the entry instead. */
void shelf_fill(struct shelf *shelf, struct shelf_entry *entry, struct slice reply);

void shelf_drop(struct shelf *shelf, struct shelf_entry *entry);

/* These return how many entries went. */
size_t shelf_drop_key(struct shelf *shelf, struct slice key);
size_t shelf_drop_node(struct shelf *shelf, uint64_t node); /* 0 is every node */

/* Drops the least recently used while they are out of date, or take too much. */
void shelf_trim(struct shelf *shelf, size_t most_bytes, int64_t now);

#endif
