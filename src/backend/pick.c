/* Which node serves a call. */
#include "backend/internal.h"

/* The first primary that seems well, so that a client's keyless commands stay in order. */
static struct peer *any_primary(const struct backend *backend)
{
    size_t shards = backend->map->shard_count;
    int64_t now = loop_now(backend->loop);
    for (size_t index = 0; index < shards; index++) {
        struct peer *peer = backend->peers[index];
        if (pool_reachable(peer) && now >= peer->avoid_until)
            return peer;
    }
    return shards > 0 ? backend->peers[(uint64_t)(now / (100 * MILLISECOND)) % shards] : NULL;
}

struct peer *pick_peer(const struct call *call, const struct pool_link *current, unsigned *kind)
{
    const struct backend *backend = call->caller->backend;
    (void)current;
    *kind = 0;
    if (backend->map == NULL)
        return NULL;
    if (call->node != 0)
        return backend_peer(backend, call->node);
    if (call->trouble != NULL && call->trouble->asked != 0) {
        struct peer *asked = backend_peer(backend, call->trouble->asked);
        /* While that node cannot be reached, the owner may know better. */
        if (asked != NULL && loop_now(backend->loop) >= asked->connect_at)
            return asked;
    }
    if (call->slot == SLOT_NONE)
        return any_primary(backend);
    uint16_t owner = backend->owner[call->slot];
    return owner != NODE_NONE ? backend->peers[owner] : NULL;
}
