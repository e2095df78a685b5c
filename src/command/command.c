/* The index of names. Rows are only ever added, by one thread at a time: a row is complete before
 * a release store puts it in a bucket, so a lookup needs no lock. */
#include "command/command.h"

#include <assert.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/memory.h"
#include "command/rows.h"

enum {
    BUCKET_BITS = 12,
    BUCKET_COUNT = 1 << BUCKET_BITS,
};

static_assert(BUCKET_COUNT >= 2 * COMMAND_MOST, "a search must soon meet an empty bucket");

struct entry {
    struct command command;
    const struct command *container;
    struct slice word; /* the name, without its container's */
    void *storage;
};

static struct entry entries[COMMAND_MOST];
static atomic_size_t entry_count;
static _Atomic(const struct entry *) buckets[BUCKET_COUNT];

/* Five bytes and the length tell names apart well enough, at a cost that no name can raise. */
static inline size_t first_bucket(const struct command *container, struct slice word)
{
    const unsigned char *bytes = (const unsigned char *)word.data;
    size_t last = word.length - 1;
    uint64_t sample = (uint64_t)bytes[0] | (uint64_t)bytes[last > 0] << 8 |
                      (uint64_t)bytes[last / 2] << 16 | (uint64_t)bytes[last - (last > 0)] << 24 |
                      (uint64_t)bytes[last] << 32;
    sample |= UINT64_C(0x2020202020) | (uint64_t)last << 40;
    if (container != NULL)
        sample ^= (uint64_t)command_id(container) << 48;
    return (size_t)(sample * UINT64_C(0x9e3779b97f4a7c15) >> (64 - BUCKET_BITS));
}

static inline bool same_word(struct slice lower, struct slice word)
{
    if (lower.length != word.length)
        return false;
    for (size_t i = 0; i < word.length; i++) {
        unsigned byte = (unsigned char)word.data[i];
        if ((byte - 'A' < 26 ? byte | 0x20 : byte) != (unsigned char)lower.data[i])
            return false;
    }
    return true;
}

static inline const struct command *look_up(const struct command *container, struct slice word)
{
    if (word.length == 0)
        return NULL;
    for (size_t at = first_bucket(container, word);; at = (at + 1) % BUCKET_COUNT) {
        const struct entry *entry = atomic_load_explicit(&buckets[at], memory_order_acquire);
        if (entry == NULL)
            return NULL;
        if (entry->container == container && same_word(entry->word, word))
            return &entry->command;
    }
}

const struct command *command_find(struct arguments arguments)
{
    if (arguments.count == 0)
        return NULL;
    const struct command *command = look_up(NULL, arguments.items[0]);
    if (command == NULL || (command->flags & COMMAND_CONTAINER) == 0 || arguments.count == 1)
        return command;
    return look_up(command, arguments.items[1]);
}

size_t command_id(const struct command *command)
{
    return (size_t)((const struct entry *)command - entries);
}

const struct command *command_by_id(size_t id)
{
    return id < atomic_load(&entry_count) ? &entries[id].command : NULL;
}

static bool is_slow(const struct command *row)
{
    static const char *const names[] = {"debug",
                                        "del",
                                        "dump",
                                        "geosearch",
                                        "hgetall",
                                        "lrange",
                                        "lrem",
                                        "ltrim",
                                        "pfselftest",
                                        "restore",
                                        "smembers",
                                        "xtrim",
                                        "zrange",
                                        "zremrangebylex",
                                        "zremrangebyrank",
                                        "zremrangebyscore",
                                        "keys",
                                        "flushdb",
                                        NULL};
    return slice_is_among(slice_of(row->name), names) || row->across == ACROSS_STAGE ||
           command_runs_script(row) ||
           (row->route == ROUTE_BROADCAST && (row->flags & COMMAND_ALL_NODES) == 0);
}

const struct command *command_add(const struct command *row, void *storage)
{
    size_t id = atomic_load(&entry_count);
    if (id == COMMAND_MOST)
        return NULL;
    struct entry *entry = &entries[id];
    *entry = (struct entry){.command = *row, .word = slice_of(row->name), .storage = storage};
    if (is_slow(row))
        entry->command.flags |= COMMAND_SLOW;
    const char *bar = strchr(row->name, '|');
    if (bar != NULL) {
        entry->container = look_up(NULL, (struct slice){row->name, (size_t)(bar - row->name)});
        entry->word = slice_of(bar + 1);
        assert(entry->container != NULL);
    }
    size_t at = first_bucket(entry->container, entry->word);
    while (atomic_load(&buckets[at]) != NULL)
        at = (at + 1) % BUCKET_COUNT;
    atomic_store(&entry_count, id + 1);
    atomic_store(&buckets[at], entry);
    return &entry->command;
}

void command_setup(void)
{
    if (atomic_load(&entry_count) != 0)
        return;
    for (size_t group = 0; rows_group(group) != NULL; group++) {
        const struct rows *rows = rows_group(group);
        for (size_t i = 0; i < rows->count; i++)
            command_add(&rows->items[i], NULL);
    }
}

void command_forget_learned(void)
{
    size_t count = atomic_exchange(&entry_count, 0);
    for (size_t id = 0; id < count; id++)
        memory_free(entries[id].storage);
    for (size_t at = 0; at < BUCKET_COUNT; at++)
        atomic_store(&buckets[at], NULL);
    command_setup();
}
