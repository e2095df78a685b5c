#include "route/pubsub/pubsub.h"

#include "route/all_nodes/broadcast.h"
#include "route/keys/forward.h"
#include "route/pubsub/audience.h"
#include "route/pubsub/channel.h"
#include "route/pubsub/shard_count.h"
#include "route/pubsub/upkeep.h"
#include "serve/step.h"

static void send_home(struct request *request)
{
    request->slot = channel_home_slot(route_worker(request)->backend);
    forward_start(request);
}

static void subscribe_to_shards(struct request *request)
{
    if (request->nesting != NULL)
        request_reply_error(request, "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client");
    else
        upkeep_change(request, SUBSCRIPTION_SHARD, true);
}

static void change_or_send_home(struct request *request)
{
    for (enum subscription_kind kind = 0; kind < SUBSCRIPTION_KINDS; kind++) {
        bool subscribing = command_is(request->command, subscriber_words[kind].subscribe);
        if (subscribing || command_is(request->command, subscriber_words[kind].unsubscribe)) {
            upkeep_change(request, kind, subscribing);
            return;
        }
    }
    send_home(request);
}

/* With no channel there is no owner to ask, but a node must still judge the user. */
static void count_in_shards(struct request *request)
{
    if (request->arguments.count == 2)
        forward_start(request);
    else
        shard_count_start(request);
}

static const struct handler handlers[] = {
    {"publish", send_home},
    {"ssubscribe", subscribe_to_shards},
    {"pubsub|channels", audience_list_channels},
    {"pubsub|numpat", audience_count_patterns},
    {"pubsub|shardchannels", broadcast_start},
    {"pubsub|shardnumsub", count_in_shards},
    {NULL, NULL},
};

static bool pipelined(const struct command *command, struct arguments arguments)
{
    (void)arguments;
    return command_is(command, "publish");
}

const struct route pubsub_route = {.handlers = handlers,
                                   .start = change_or_send_home,
                                   .pipelined = pipelined,
                                   .argument_cost = (size_t)STEP_CALL_COST};
