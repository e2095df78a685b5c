/* The input is the text of CLUSTER NODES, a NUL, and a raw reply to CLUSTER SLOTS. Whatever they
 * hold, a map that comes of them must keep every promise that routing relies on. */
#include <assert.h>

#include "base/memory.h"
#include "cluster/succession.h"
#include "cluster/topology.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_text(const char *text)
{
    for (; *text != '\0'; text++)
        assert(*text > ' ' && *text <= '~' && strchr("\"\\,=", *text) == NULL);
}

static void check_node(const struct slot_map *map, size_t index)
{
    const struct node *node = &map->nodes[index];
    assert(slot_map_find(map, node->key) == node);
    assert(node->address.host[0] != '\0' && node->address.port != 0);
    assert((node->slot_count > 0) == (index < map->shard_count));
    if (node->slot_count > 0)
        assert(map->owner[node->first_slot] == index && !node->is_replica);
    if (node->is_replica)
        assert(node->primary < map->node_count && !map->nodes[node->primary].is_replica);
    else
        assert(node->primary == NODE_NONE);
    const char *texts[] = {node->id, node->name, node->ip, node->hostname, node->endpoint};
    for (size_t at = 0; at < ARRAY_LENGTH(texts); at++)
        check_text(texts[at]);
}

static void check_map(const struct slot_map *map)
{
    size_t covered = 0;
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        covered += map->owner[slot] < map->shard_count ? 1 : 0;
    assert(covered == map->covered);
    for (size_t index = 0; index < map->node_count; index++)
        check_node(map, index);
}

static void check_pair(const struct slot_map *first, const struct slot_map *second)
{
    enum succession verdict = succession_judge(first, second);
    if (slot_map_equal(first, second))
        assert(verdict == (second->covered > 0 ? SUCCESSION_SOUND : SUCCESSION_EMPTY));
    struct buffer line = {0};
    succession_describe(first, second, &line);
    assert(strchr(buffer_string(&line), '\n') == NULL);
    buffer_free(&line);
}

static void check_source(struct topology_source source, struct slice endpoint)
{
    struct slot_map *both = topology_parse(&source);
    if (both == NULL)
        return;
    check_map(both);
    const struct node *sender = both->node_count > 0 ? &both->nodes[0] : NULL;
    const struct node *named = slot_map_find_endpoint(both, endpoint, sender);
    assert(named == NULL || slot_map_find(both, named->key) == named);

    /* Once more from one reply alone. */
    if (source.tls) {
        source.nodes = SLICE("");
    } else {
        source.slots = SLICE("");
        source.earlier = both;
    }
    struct slot_map *alone = topology_parse(&source);
    if (alone != NULL) {
        check_map(alone);
        check_pair(both, alone);
    }
    slot_map_release(alone);
    slot_map_release(both);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct address seed = {.host = "seed", .port = 7000};
    static struct remap_rule rule = {.from.port = 7001, .to.host = "tunnel"};
    struct slice input = {(const char *)data, size};
    struct slice text = {input.data, strnlen(input.data, size)};
    struct slice slots = slice_after(input, text.length < size ? text.length + 1 : size);

    struct buffer nodes = {0};
    buffer_format(&nodes, "$%zu\r\n", text.length);
    buffer_append(&nodes, text);
    buffer_append(&nodes, SLICE("\r\n"));
    struct topology_source source = {.nodes = buffer_slice(&nodes),
                                     .slots = slots,
                                     .dialled = &seed,
                                     .asked_host = seed.host,
                                     .remap = {&rule, 1},
                                     .tls = size % 2 == 0};
    check_source(source, slots);

    char version[SERVER_VERSION_SIZE] = "";
    if (topology_read_version(source.nodes, version) || topology_read_version(slots, version))
        check_text(version);
    buffer_free(&nodes);
    return 0;
}
