#include "route/pubsub/shard_count.h"

#include <stdlib.h>

#include "base/memory.h"
#include "resp/write.h"
#include "serve/failure.h"
#include "serve/primaries.h"

enum {
    FIRST_CHANNEL = 2
};

struct shard {
    size_t channel_count;
    struct step_call *call;
    struct slice unread; /* of its reply */
};

struct headcount {
    struct request *request;
    struct slot_map *map;
    struct shard shards[];
};

/* NULL when the channel's slot has no owner. */
static struct shard *shard_of(struct headcount *headcount, struct slice channel)
{
    uint16_t owner = headcount->map->owner[slot_of_key(channel)];
    return owner != NODE_NONE ? &headcount->shards[owner] : NULL;
}

static long long take_count(struct shard *shard)
{
    if (shard == NULL)
        return 0;
    if (shard->unread.data == NULL)
        shard->unread = shard->call->last.elements;
    value_next(&shard->unread);
    return value_next(&shard->unread).number;
}

static void on_counted(void *context, struct step *step)
{
    struct headcount *headcount = context;
    if (!failure_reply(step, headcount->request)) {
        struct arguments arguments = headcount->request->arguments;
        struct buffer reply = {0};
        write_array(&reply, 2 * (arguments.count - FIRST_CHANNEL));
        for (size_t index = FIRST_CHANNEL; index < arguments.count; index++) {
            write_bulk(&reply, arguments.items[index]);
            write_integer(&reply, take_count(shard_of(headcount, arguments.items[index])));
        }
        request_reply_buffer(headcount->request, &reply);
    }
    slot_map_release(headcount->map);
    memory_free(headcount);
}

static void add_channel(struct step *step, struct shard *shard, struct slice channel)
{
    if (shard->call == NULL) {
        shard->call = step_on_slot(step, slot_of_key(channel), CALL_READ_ONLY);
        step_begin_command(shard->call, FIRST_CHANNEL + shard->channel_count);
        write_bulk_string(&shard->call->commands, "PUBSUB");
        write_bulk_string(&shard->call->commands, "SHARDNUMSUB");
    }
    step_add_word(shard->call, channel);
}

static void ask_owners(struct request *request)
{
    struct arguments arguments = request->arguments;
    struct slot_map *map = route_map(request);
    struct headcount *headcount =
        memory_new(sizeof(*headcount) + map->node_count * sizeof(struct shard));
    headcount->request = request;
    headcount->map = slot_map_hold(map);
    for (size_t index = FIRST_CHANNEL; index < arguments.count; index++) {
        struct shard *shard = shard_of(headcount, arguments.items[index]);
        if (shard != NULL)
            shard->channel_count++;
    }
    struct step *step = step_new(request);
    for (size_t index = FIRST_CHANNEL; index < arguments.count; index++) {
        struct shard *shard = shard_of(headcount, arguments.items[index]);
        if (shard != NULL)
            add_channel(step, shard, arguments.items[index]);
    }
    step_run(step, on_counted, headcount);
}

/* The command gets no redirect, so a stale map would count at the wrong node. */
void shard_count_start(struct request *request)
{
    primaries_confirm(request, ask_owners);
}
