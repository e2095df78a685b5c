#include "route/tracking/quota.h"

#include <stdio.h>

#include "base/memory.h"
#include "client/spread.h"
#include "naming/helper_key.h"
#include "serve/multi.h"
#include "serve/step.h"

enum {
    NUDGES = 32, /* a node evicts before each command: 100 keys, then 200, and so on */
    DRAWS = 64,
    NUMBER_SIZE = 24,
};

static const int64_t period = SECOND;

/* The one that keeps watch. */
static struct worker *_Atomic keeper;

struct quota {
    struct worker *worker;
    struct caller caller;
    struct step *step;
    struct timer timer;
    long long limit;
    bool changed; /* during this round */
};

static long long limit_in(const struct step_call *call)
{
    long long limit = 0;
    slice_to_integer(value_element(value_first(bytes_slice(call->replies)), 1).text, &limit);
    return limit;
}

static long long keys_in(const struct step_call *call)
{
    long long keys = 0;
    slice_to_integer(slice_field(call->last.text, "tracking_total_keys"), &keys);
    return keys;
}

/* Each call starts by reading the limit. */
static struct step_call *call_node(struct quota *quota, uint64_t node)
{
    struct step_call *call = step_on_node(quota->step, node, CALL_NO_WAIT);
    step_write(call, ARGUMENTS(SLICE("CONFIG"), SLICE("GET"), SLICE(QUOTA_SETTING)));
    return call;
}

static void write_limit(struct step_call *call, long long limit)
{
    char text[NUMBER_SIZE];
    (void)snprintf(text, sizeof(text), "%lld", limit);
    step_write(call,
               ARGUMENTS(SLICE("CONFIG"), SLICE("SET"), SLICE(QUOTA_SETTING), slice_of(text)));
}

/* A limit of 0 is none. So the last key has to draw lots for its place against a helper key, and a
 * write takes that out again. A RESP2 link gets no invalidation. */
static void write_last_eviction(struct step_call *call, const struct node *node)
{
    char room[HELPER_KEY_SIZE];
    struct helper_id id = helper_key_new_id(node->first_slot);
    struct slice key = helper_key_staged(&id, 0, room);
    call->call.protocol = 2;
    step_write(call, ARGUMENTS(SLICE("CLIENT"), SLICE("TRACKING"), SLICE("ON")));
    for (int draw = 0; draw < DRAWS; draw++)
        step_write(call, ARGUMENTS(SLICE("EXISTS"), key));
    step_write(call, ARGUMENTS(SLICE("CLIENT"), SLICE("TRACKING"), SLICE("OFF")));
    multi_begin(call);
    step_write(call, ARGUMENTS(SLICE("SET"), key, SLICE("")));
    step_write(call, ARGUMENTS(SLICE("DEL"), key));
    multi_end(call);
}

/* In one write, so that the lower limit lasts only for these commands. */
static void write_eviction(struct quota *quota, const struct node *node, long long share)
{
    struct step_call *call = call_node(quota, node->key);
    write_limit(call, share > 0 ? share : 1);
    for (int nudge = 0; nudge < NUDGES; nudge++)
        step_write(call, ARGUMENTS(SLICE("PING")));
    if (share == 0)
        write_last_eviction(call, node);
    write_limit(call, quota->limit);
}

static struct step *new_step(struct quota *quota)
{
    return quota->step = step_new_for(&quota->caller, worker_deadline(quota->worker));
}

static void rest(void *context, struct step *step)
{
    struct quota *quota = context;
    (void)step;
    quota->step = NULL;
    loop_start_timer(quota->worker->loop, &quota->timer, quota->changed ? 0 : period);
}

/* Someone may have set another limit since it was read. */
static void on_evicted(void *context, struct step *step)
{
    struct quota *quota = context;
    new_step(quota);
    for (size_t index = 0; index < step->count; index++) {
        const struct step_call *call = step->calls[index];
        if (value_is_error(bytes_slice(call->replies)))
            write_limit(call_node(quota, call->call.node), quota->limit);
        else if (limit_in(call) != quota->limit)
            write_limit(call_node(quota, call->call.node), limit_in(call));
    }
    step_run(quota->step, rest, quota);
}

static void on_counted(void *context, struct step *step)
{
    struct quota *quota = context;
    long long total = 0;
    quota->limit = step->count > 1 ? limit_in(step->calls[0]) : 0;
    for (size_t index = 0; index < step->count; index++) {
        total += keys_in(step->calls[index]);
        /* Limits that differ are an operator's. */
        quota->limit = limit_in(step->calls[index]) == quota->limit ? quota->limit : 0;
    }
    new_step(quota);
    long long room = quota->limit;
    for (size_t index = 0; index < step->count && quota->limit > 0 && total > room; index++) {
        const struct step_call *call = step->calls[index];
        const struct node *node =
            slot_map_find(backend_map(quota->worker->backend), call->call.node);
        long long keys = keys_in(call);
        long long share = (long long)((double)keys / (double)total * (double)room);
        if (share < keys && node != NULL && node->slot_count > 0)
            write_eviction(quota, node, share);
        total -= keys;
        room -= share;
    }
    step_run(quota->step, on_evicted, quota);
}

static void count(struct timer *timer)
{
    struct quota *quota = CONTAINER_OF(timer, struct quota, timer);
    const struct slot_map *map = backend_map(quota->worker->backend);
    if (keeper != quota->worker)
        return;
    quota->changed = false;
    new_step(quota);
    for (size_t index = 0; spread_has_listeners() && index < map->shard_count; index++)
        step_write(call_node(quota, map->nodes[index].key),
                   ARGUMENTS(SLICE("INFO"), SLICE("stats")));
    step_run(quota->step, on_counted, quota);
}

static void start(void *service, struct worker *worker)
{
    struct quota *quota = service;
    quota->worker = worker;
    quota->timer.run = count;
    call_caller_init(&quota->caller, worker->backend);
}

static void stop(void *service)
{
    struct quota *quota = service;
    step_cancel(quota->step);
    loop_stop_timer(&quota->timer);
}

void quota_enforce(struct worker *worker)
{
    static const struct service_type type = {sizeof(struct quota), start, stop};
    struct account *payer = memory_charge_to(NULL);
    struct quota *quota = worker_service(worker, &type);
    keeper = worker;
    quota->changed = true;
    if (quota->step == NULL)
        loop_start_timer(worker->loop, &quota->timer, 0);
    memory_charge_to(payer);
}
