#include "route/cache/cache.h"

#include "backend/stamp.h"
#include "backend/user.h"
#include "base/glob.h"
#include "base/memory.h"
#include "config/key_lists.h"
#include "naming/database.h"
#include "route/cache/lookout.h"
#include "route/keys/forward.h"
#include "serve/step.h"

enum {
    LONGEST_REQUEST = 1024,
    SHARE_OF_ONE_REPLY = 8,
};

/* Their replies depend on nothing but the key's value. */
static const char steady_reads[] =
    " get strlen getrange substr getbit bitcount bitpos bitfield_ro type hget hmget hgetall hkeys "
    "hvals "
    "hlen hexists hstrlen lrange lindex llen lpos smembers sismember smismember scard zrange "
    "zrevrange "
    "zrangebyscore zrevrangebyscore zrangebylex zrevrangebylex zscore zmscore zrank zrevrank zcard "
    "zcount "
    "zlexcount xrange xrevrange xlen geopos geodist geohash geosearch ";

/* As often as the proxy checks its other rights. */
static const int64_t named_users_age = SECOND;
/* While its slot moves, a key may be made on a node that is not heard from yet. */
static const int64_t absent_keys_age = SECOND;

struct cache {
    struct worker *worker;
    struct shelf shelf;
    struct lookout lookout;
    struct slice *patterns; /* into `list` */
    size_t pattern_count;
    char *list;
    bool is_steady[COMMAND_MOST];
};

/* What makes two reads the same, beside their bytes. */
struct asker {
    uint64_t user;
    uint32_t database;
    uint32_t protocol;
};

struct follower {
    struct list entry;
    struct request *request;
    int64_t joined_at;
};

struct fill {
    struct cache *cache;
    struct request *request;
    struct shelf_entry *entry; /* NULL once the reply may be out of date */
    struct caller proxy;
    struct list followers;
    int64_t asked_at;
};

static void on_dropped(void *fill)
{
    ((struct fill *)fill)->entry = NULL;
}

static void start(void *service, struct worker *worker)
{
    struct cache *cache = service;
    cache->worker = worker;
    cache->list = memory_copy_string(worker->config->cache.keys);
    cache->patterns = memory_new(strlen(cache->list) * sizeof(struct slice));
    for (struct slice rest = slice_of(cache->list); rest.length > 0;)
        cache->patterns[cache->pattern_count++] = key_lists_next(&rest);
    for (struct slice rest = slice_of(steady_reads + 1); rest.length > 0;)
        cache->is_steady[command_id(command_find(ARGUMENTS(slice_take_until(&rest, ' '))))] = true;
    shelf_init(&cache->shelf, &worker->cache_bytes, on_dropped);
    lookout_start(&cache->lookout, worker, &cache->shelf);
}

static void stop(void *service)
{
    struct cache *cache = service;
    lookout_stop(&cache->lookout);
    shelf_drop_node(&cache->shelf, 0);
    memory_free(cache->patterns);
    memory_free(cache->list);
}

static const struct service_type service = {sizeof(struct cache), start, stop};

void cache_start(struct worker *worker)
{
    if (stamp_is_kept)
        worker_service(worker, &service);
}

static size_t room_of(const struct worker *worker)
{
    size_t room = (size_t)worker->config->cache.memory;
    size_t most = memory_limit() / 2;
    return (room < most ? room : most) / worker->fleet->count;
}

/* A replica may not have a write that this proxy has answered. */
static void read_primary(struct request *request)
{
    forward_with(request, route_call_flags(request) & ~(unsigned)CALL_REPLICA);
}

/* When the reply is no longer good, by the key's PTTL. A node counts whole milliseconds. */
static int64_t end_of(const struct fill *fill, struct value lifetime)
{
    if (lifetime.kind != VALUE_INTEGER)
        return fill->asked_at;
    if (lifetime.number == -1 || lifetime.number > (NEVER - fill->asked_at) / MILLISECOND)
        return NEVER;
    return fill->asked_at +
           (lifetime.number < 0 ? absent_keys_age : (lifetime.number - 1) * MILLISECOND);
}

static void keep(struct fill *fill, const struct step_call *read, int64_t end)
{
    struct shelf *shelf = &fill->cache->shelf;
    struct shelf_entry *entry = fill->entry;
    size_t room = room_of(fill->cache->worker);
    if (read->last.kind == VALUE_ERROR || end <= fill->asked_at ||
        read->call.served_by != entry->node || read->replies.length > room / SHARE_OF_ONE_REPLY ||
        memory_is_short()) {
        shelf_drop(shelf, entry);
        return;
    }
    if (end < entry->expires_at)
        entry->expires_at = end;
    shelf_fill(shelf, entry, bytes_slice(read->replies));
    shelf_trim(shelf, room, loop_now(fill->cache->worker->loop));
}

static void on_read(void *context, struct step *step)
{
    struct fill *fill = context;
    const struct step_call *read = step->calls[1];
    int64_t end = end_of(fill, step->calls[0]->last);
    if (fill->entry != NULL)
        keep(fill, read, end);
    for (struct list *at; (at = list_shift(&fill->followers)) != NULL;) {
        struct follower *follower = CONTAINER_OF(at, struct follower, entry);
        struct account *payer = memory_charge_to(follower->request->client->caller.account);
        if (read->outcome == CALL_ANSWERED && read->last.kind != VALUE_ERROR &&
            follower->joined_at < end)
            request_reply(follower->request, bytes_of(bytes_slice(read->replies)));
        else
            read_primary(follower->request);
        memory_charge_to(payer);
        memory_free(follower);
    }
    request_reply(fill->request, read->replies);
    memory_free(fill);
}

/* The key's lifetime is asked for first, in case it ends between the two. */
static void fill_in(struct cache *cache, struct request *request, struct slice name,
                    struct slice key, uint64_t node)
{
    struct fill *fill = memory_new(sizeof(*fill));
    int64_t age = cache->worker->config->cache.max_age;
    *fill = (struct fill){.cache = cache, .request = request, .asked_at = route_now(request)};
    list_init(&fill->followers);
    call_caller_init(&fill->proxy, cache->worker->backend);
    fill->proxy.is_upkeep = true;
    fill->entry = shelf_add(&cache->shelf, name, key, fill);
    fill->entry->node = node;
    fill->entry->stamp = stamp_of(request->slot);
    fill->entry->expires_at =
        fill->asked_at +
        (request->client->caller.user != NULL && age > named_users_age ? named_users_age : age);
    struct step *step = step_new(request);
    struct step_call *lifetime = step_on_slot(step, request->slot, CALL_READ_ONLY);
    lifetime->call.caller = &fill->proxy;
    step_write(lifetime, ARGUMENTS(SLICE("PTTL"), key));
    struct step_call *read =
        step_on_slot(step, request->slot, CALL_READ_ONLY | route_pace(request->command));
    buffer_append(&read->commands, bytes_slice(request->wire));
    read->call.count++;

    step_run(step, on_read, fill);
}

/* A read behind other commands of its client may wait for as long as that client reads slowly. */
static bool may_follow(const struct fill *fill, const struct request *request)
{
    return request == request->client->first && fill->request == fill->request->client->first;
}

/* It becomes a barrier, or its client's next write could get ahead of the read that it shares. */
static void follow(struct fill *fill, struct request *request)
{
    struct follower *follower = memory_new(sizeof(*follower));
    follower->request = request;
    follower->joined_at = clock_now();
    request->barrier = true;
    list_append(&fill->followers, &follower->entry);
}

/* Returns false, having done nothing, when the request must go to a node as usual. */
static bool serve(struct cache *cache, struct request *request, struct slice key)
{
    const struct client *client = request->client;
    struct counters *counters = &client->clients->counters;
    const struct node *owner = backend_owner(cache->worker->backend, request->slot);
    if (request->wire.length > LONGEST_REQUEST || !client->only_reads ||
        client->caller.lease != NULL || (client->mode & ~(unsigned)CLIENT_PREFIXED) != 0 ||
        owner == NULL || !lookout_covers(&cache->lookout, owner->key))
        return false;
    char room[sizeof(struct asker) + LONGEST_REQUEST];
    struct asker asker = {client->caller.user != NULL ? user_number(client->caller.user) + 1 : 0,
                          request->database, (uint32_t)client->caller.protocol};
    memcpy(mempcpy(room, &asker, sizeof(asker)), request->wire.data, request->wire.length);
    struct slice name = {room, sizeof(asker) + request->wire.length};
    struct shelf_entry *entry = shelf_find(&cache->shelf, name);
    if (entry != NULL) {
        bool changed = entry->stamp != stamp_of(request->slot) || entry->node != owner->key;
        counters->cache_invalidations += changed;
        if (changed || clock_now() >= entry->expires_at) {
            shelf_drop(&cache->shelf, entry);
            entry = NULL;
        }
    }
    if (entry != NULL && entry->fill != NULL && !may_follow(entry->fill, request))
        return false;
    counters->cache_hits += entry != NULL;
    counters->cache_misses += entry == NULL;
    if (entry == NULL)
        fill_in(cache, request, name, key, owner->key);
    else if (entry->fill != NULL)
        follow(entry->fill, request);
    else
        request_reply(request, entry->reply);
    return true;
}

static bool is_cached(const struct cache *cache, struct slice key)
{
    database_split(&key);
    for (size_t index = 0; index < cache->pattern_count; index++) {
        if (glob_matches(cache->patterns[index], key))
            return true;
    }
    return false;
}

void cache_forward(struct request *request)
{
    struct cache *cache = worker_service(route_worker(request), &service);
    struct slice key = value_element(value_first(bytes_slice(request->wire)), 1).text;
    if (!is_cached(cache, key)) {
        forward_with(request, route_call_flags(request) | CALL_UNSTAMPED);
    } else if (!cache->is_steady[command_id(request->command)]) {
        forward_start(request);
    } else if (!serve(cache, request, key)) {
        request->client->clients->counters.cache_misses++;
        read_primary(request);
    }
}
