/* A hash's high bits pick its bucket and each chain is sorted by hash, so the entries have one
 * order whatever the table's size. That lets a removal shrink the table in the middle of a walk. */
#include "base/table.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/random.h>

#include "base/memory.h"
#include "base/random.h"
#include "base/siphash.h"

enum {
    FEWEST_BUCKETS = 8
};

struct table_entry {
    struct table_entry *next;
    uint64_t hash;
    void *value;
    size_t length;
    char key[];
};

static uint64_t hash_key[2];

static void choose_hash_key(void)
{
    if (getrandom(hash_key, sizeof(hash_key), GRND_NONBLOCK) == sizeof(hash_key))
        return;
    hash_key[0] = random_next();
    hash_key[1] = random_next();
}

static uint64_t hash_of(struct slice key)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, choose_hash_key);
    return siphash_of(key, hash_key);
}

static size_t bucket_of(uint64_t hash, size_t bucket_count)
{
    return (size_t)(hash >> (64 - __builtin_ctzll(bucket_count)));
}

static struct slice key_of(const struct table_entry *entry)
{
    return (struct slice){entry->key, entry->length};
}

static bool holds(const struct table_entry *entry, uint64_t hash, struct slice key)
{
    return entry != NULL && entry->hash == hash && slice_equal(key_of(entry), key);
}

/* Where the key is, or where it belongs. */
static struct table_entry **place_of(const struct table *table, uint64_t hash, struct slice key)
{
    struct table_entry **place = &table->buckets[bucket_of(hash, table->bucket_count)];
    while (*place != NULL && (*place)->hash <= hash && !holds(*place, hash, key))
        place = &(*place)->next;
    return place;
}

static struct table_entry *first_from(const struct table *table, size_t bucket)
{
    for (; bucket < table->bucket_count; bucket++) {
        if (table->buckets[bucket] != NULL)
            return table->buckets[bucket];
    }
    return NULL;
}

static struct table_entry *following(const struct table *table, const struct table_entry *entry)
{
    if (entry->next != NULL)
        return entry->next;
    return first_from(table, bucket_of(entry->hash, table->bucket_count) + 1);
}

/* Without memory the table keeps its size, and is only slower. */
static void resize(struct table *table, size_t bucket_count)
{
    size_t size = bucket_count * sizeof(struct table_entry *);
    struct table_entry **buckets =
        bucket_count == FEWEST_BUCKETS ? memory_new(size) : memory_try_zeroed(1, size);
    if (buckets == NULL)
        return;
    struct table_entry *last = NULL;
    for (struct table_entry *entry = first_from(table, 0); entry != NULL;) {
        struct table_entry *next = following(table, entry);
        struct table_entry **head = &buckets[bucket_of(entry->hash, bucket_count)];
        if (last != NULL && *head != NULL)
            last->next = entry;
        else
            *head = entry;
        entry->next = NULL;
        last = entry;
        entry = next;
    }
    memory_free(table->buckets);
    table->buckets = buckets;
    table->bucket_count = bucket_count;
}

void *table_get(const struct table *table, struct slice key)
{
    if (table->count == 0)
        return NULL;
    uint64_t hash = hash_of(key);
    const struct table_entry *entry = *place_of(table, hash, key);
    return holds(entry, hash, key) ? entry->value : NULL;
}

static bool put(struct table *table, struct slice key, void *value, void *(*allocate)(size_t size))
{
    if (table->count >= table->bucket_count)
        resize(table, table->bucket_count > 0 ? table->bucket_count * 2 : FEWEST_BUCKETS);
    uint64_t hash = hash_of(key);
    struct table_entry **place = place_of(table, hash, key);
    if (holds(*place, hash, key)) {
        (*place)->value = value;
        return true;
    }
    struct table_entry *entry = allocate(sizeof(*entry) + key.length);
    if (entry == NULL) {
        if (table->count == 0)
            table_free(table, NULL);
        return false;
    }
    *entry = (struct table_entry){*place, hash, value, key.length};
    if (key.length > 0)
        memcpy(entry->key, key.data, key.length);
    *place = entry;
    table->count++;
    return true;
}

bool table_put(struct table *table, struct slice key, void *value)
{
    return put(table, key, value, memory_try);
}

void table_set(struct table *table, struct slice key, void *value)
{
    put(table, key, value, memory_new);
}

void *table_obtain(struct table *table, struct slice key, size_t size)
{
    void *value = table_get(table, key);
    if (value == NULL) {
        value = memory_new(size);
        table_set(table, key, value);
    }
    return value;
}

void *table_remove(struct table *table, struct slice key)
{
    if (table->count == 0)
        return NULL;
    uint64_t hash = hash_of(key);
    struct table_entry **place = place_of(table, hash, key);
    struct table_entry *entry = *place;
    if (!holds(entry, hash, key))
        return NULL;
    void *value = entry->value;
    *place = entry->next;
    memory_free(entry);
    table->count--;
    if (table->count == 0)
        table_free(table, NULL);
    else if (table->bucket_count > FEWEST_BUCKETS && table->count < table->bucket_count / 8)
        resize(table, table->bucket_count / 2);
    return value;
}

bool table_next(const struct table *table, struct table_cursor *cursor)
{
    bool started = cursor->key.data != NULL;
    const struct table_entry *entry = started ? cursor->next : first_from(table, 0);
    if (entry == NULL)
        return false;
    cursor->key = key_of(entry);
    cursor->value = entry->value;
    cursor->next = following(table, entry);
    return true;
}

void table_free(struct table *table, void (*release)(void *value))
{
    /* Zeroed first, so that `release` may look in the table or remove its own key. */
    struct table old = *table;
    *table = (struct table){0};
    for (struct table_entry *entry = first_from(&old, 0); entry != NULL;) {
        struct table_entry *next = following(&old, entry);
        if (release != NULL)
            release(entry->value);
        memory_free(entry);
        entry = next;
    }
    memory_free(old.buckets);
}
