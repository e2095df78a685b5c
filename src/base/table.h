/* A hash table from bytes to pointers. Start with a zeroed one; an empty one holds no memory. Keys
 * are copied; values are the caller's. The hash is keyed per process, so clients cannot choose keys
 * that collide. */
#ifndef BASE_TABLE_H
#define BASE_TABLE_H

#include "base/slice.h"

struct table_entry;

struct table {
    struct table_entry **buckets;
    size_t bucket_count;
    size_t count;
};

/* Start with a zeroed one. The entry that it is at may be removed; nothing else may change. */
struct table_cursor {
    struct slice key;
    void *value;
    struct table_entry *next;
};

/* NULL when the key is absent. */
void *table_get(const struct table *table, struct slice key);

/* Adds or replaces. Returns false, with the table unchanged, when there is no memory. */
bool table_put(struct table *table, struct slice key, void *value);

/* The same, for an entry that the program chose to make; see memory_new. */
void table_set(struct table *table, struct slice key, void *value);

/* The key's value. An absent key first gets `size` zeroed bytes, from memory_new. */
void *table_obtain(struct table *table, struct slice key, size_t size);

/* Returns the value that the key had, or NULL. */
void *table_remove(struct table *table, struct slice key);

/* Steps to the next entry, in no particular order; false after the last. */
bool table_next(const struct table *table, struct table_cursor *cursor);

/* Passes each value to `release`, unless that is NULL, and leaves the table zeroed. */
void table_free(struct table *table, void (*release)(void *value));

#endif
