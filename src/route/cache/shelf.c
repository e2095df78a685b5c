#include "route/cache/shelf.h"

#include "base/memory.h"

enum {
    BOOKKEEPING = 256, /* an entry's share of the tables, and the allocator's own */
};

static size_t size_of(const struct shelf_entry *entry)
{
    return sizeof(*entry) + BOOKKEEPING + 2 * (entry->request_length + entry->key_length) +
           (entry->reply.block != NULL ? entry->reply.block->capacity : 0);
}

void shelf_init(struct shelf *shelf, size_t *bytes, void (*dropped)(void *fill))
{
    *shelf = (struct shelf){.dropped = dropped};
    shelf->bytes = bytes;
    list_init(&shelf->entries);
}

struct shelf_entry *shelf_find(struct shelf *shelf, struct slice request)
{
    struct shelf_entry *entry = table_get(&shelf->requests, request);
    if (entry != NULL) {
        list_remove(&entry->by_age);
        list_append(&shelf->entries, &entry->by_age);
    }
    return entry;
}

struct shelf_entry *shelf_add(struct shelf *shelf, struct slice request, struct slice key,
                              void *fill)
{
    struct account *payer = memory_charge_to(NULL);
    struct shelf_entry *entry = memory_new(sizeof(*entry) + request.length + key.length);
    struct list *siblings = table_get(&shelf->keys, key);
    if (siblings == NULL) {
        siblings = memory_new(sizeof(*siblings));
        list_init(siblings);
        table_set(&shelf->keys, key, siblings);
    }
    entry->fill = fill;
    entry->request_length = request.length;
    entry->key_length = key.length;
    memcpy(mempcpy(entry->names, request.data, request.length), key.data, key.length);
    list_append(siblings, &entry->by_key);
    list_append(&shelf->entries, &entry->by_age);
    table_set(&shelf->requests, request, entry);
    *shelf->bytes += size_of(entry);
    memory_charge_to(payer);
    return entry;
}

void shelf_fill(struct shelf *shelf, struct shelf_entry *entry, struct slice reply)
{
    struct account *payer = memory_charge_to(NULL);
    bool kept = bytes_keep(&entry->reply, bytes_of(reply));
    memory_charge_to(payer);
    if (!kept) {
        shelf_drop(shelf, entry);
        return;
    }
    entry->fill = NULL;
    *shelf->bytes += entry->reply.block != NULL ? entry->reply.block->capacity : 0;
}

void shelf_drop(struct shelf *shelf, struct shelf_entry *entry)
{
    struct slice key = {entry->names + entry->request_length, entry->key_length};
    if (entry->fill != NULL)
        shelf->dropped(entry->fill);
    *shelf->bytes -= size_of(entry);
    table_remove(&shelf->requests, (struct slice){entry->names, entry->request_length});
    list_remove(&entry->by_age);
    list_remove(&entry->by_key);
    if (list_empty(table_get(&shelf->keys, key)))
        memory_free(table_remove(&shelf->keys, key));
    bytes_release(&entry->reply);
    memory_free(entry);
}

size_t shelf_drop_key(struct shelf *shelf, struct slice key)
{
    size_t count = 0;
    for (struct list *siblings; (siblings = table_get(&shelf->keys, key)) != NULL; count++)
        shelf_drop(shelf, CONTAINER_OF(siblings->next, struct shelf_entry, by_key));
    return count;
}

size_t shelf_drop_node(struct shelf *shelf, uint64_t node)
{
    size_t count = 0;
    for (struct table_cursor at = {0}; table_next(&shelf->requests, &at);) {
        struct shelf_entry *entry = at.value;
        if (node == 0 || entry->node == node) {
            shelf_drop(shelf, entry);
            count++;
        }
    }
    return count;
}

void shelf_trim(struct shelf *shelf, size_t most_bytes, int64_t now)
{
    for (struct list *at = shelf->entries.next; at != &shelf->entries;) {
        struct shelf_entry *entry = CONTAINER_OF(at, struct shelf_entry, by_age);
        at = at->next;
        if (*shelf->bytes <= most_bytes && entry->expires_at > now)
            return;
        shelf_drop(shelf, entry);
    }
}
