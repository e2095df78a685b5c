#include "cluster/succession.h"

enum {
    MOST_EVENTS = 4
};

static size_t count_shared_nodes(const struct slot_map *current, const struct slot_map *fresh)
{
    size_t shared = 0;
    for (size_t index = 0; index < fresh->node_count; index++)
        if (slot_map_find(current, fresh->nodes[index].key) != NULL)
            shared++;
    return shared;
}

static const struct node *owner_of(const struct slot_map *map, size_t slot)
{
    return map->owner[slot] != NODE_NONE ? &map->nodes[map->owner[slot]] : NULL;
}

enum succession succession_judge(const struct slot_map *current, const struct slot_map *fresh)
{
    if (fresh->covered == 0)
        return SUCCESSION_EMPTY;
    if (current == NULL)
        return SUCCESSION_SOUND;
    if (count_shared_nodes(current, fresh) == 0)
        return SUCCESSION_FOREIGN;
    bool smaller = false;
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        const struct node *before = owner_of(current, slot);
        const struct node *after = owner_of(fresh, slot);
        if (before != NULL && after == NULL)
            smaller = true;
        else if (before != NULL && fresh->has_epochs && after->epoch < before->epoch)
            return SUCCESSION_OLDER;
    }
    for (size_t index = 0; index < current->shard_count && !smaller; index++)
        smaller = slot_map_find(fresh, current->nodes[index].key) == NULL;
    return smaller ? SUCCESSION_SMALLER : SUCCESSION_SOUND;
}

/* NULL when nothing worth a word happened to the node. */
static const char *event_of(const struct node *before, const struct node *after)
{
    if (before == NULL)
        return "joined";
    if (before->is_replica != after->is_replica)
        return after->is_replica ? "became a replica" : "became a primary";
    if (before->failed != after->failed)
        return after->failed ? "failed" : "is back";
    return address_equal(&before->address, &after->address) ? NULL : "is a new address";
}

static void describe_nodes(const struct slot_map *current, const struct slot_map *fresh,
                           struct buffer *out)
{
    size_t events = 0;
    for (size_t index = 0; index < fresh->node_count; index++) {
        const struct node *node = &fresh->nodes[index];
        const char *event = event_of(slot_map_find(current, node->key), node);
        if (event != NULL && events++ < MOST_EVENTS)
            buffer_format(out, "; %s %s", node->name, event);
    }
    for (size_t index = 0; index < current->node_count; index++) {
        const struct node *node = &current->nodes[index];
        if (slot_map_find(fresh, node->key) == NULL && events++ < MOST_EVENTS)
            buffer_format(out, "; %s left", node->name);
    }
    if (events > MOST_EVENTS)
        buffer_format(out, "; and %zu more", events - MOST_EVENTS);
}

static size_t count_moved_slots(const struct slot_map *current, const struct slot_map *fresh)
{
    size_t moved = 0;
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        const struct node *before = owner_of(current, slot);
        const struct node *after = owner_of(fresh, slot);
        if (before != NULL && after != NULL && before->key != after->key)
            moved++;
    }
    return moved;
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

bool succession_describe(const struct slot_map *current, const struct slot_map *fresh,
                         struct buffer *out)
{
    buffer_format(out, "%zu shard%s, %zu node%s", fresh->shard_count, plural(fresh->shard_count),
                  fresh->node_count, plural(fresh->node_count));
    if (fresh->covered < SLOT_COUNT)
        buffer_format(out, ", only %zu of %d slots served", fresh->covered, SLOT_COUNT);
    size_t summary_length = out->length;
    if (fresh->server_version[0] != '\0' &&
        (current == NULL || strcmp(current->server_version, fresh->server_version) != 0))
        buffer_format(out, ", version %s", fresh->server_version);
    if (current == NULL)
        return true;
    if (count_shared_nodes(current, fresh) == 0) {
        buffer_append(out, SLICE("; every node is new"));
        return true;
    }
    size_t moved = count_moved_slots(current, fresh);
    if (moved > 0)
        buffer_format(out, "; %zu slot%s moved", moved, plural(moved));
    describe_nodes(current, fresh, out);
    return out->length > summary_length || fresh->covered != current->covered;
}
