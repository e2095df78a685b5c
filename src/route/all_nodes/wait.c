#include "route/all_nodes/wait.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "backend/lease.h"
#include "base/memory.h"
#include "base/random.h"
#include "cluster/topology.h"
#include "naming/helper_key.h"
#include "resp/errors.h"
#include "resp/write.h"
#include "serve/failure.h"
#include "serve/multi.h"
#include "serve/primaries.h"
#include "serve/timeout.h"
#include "serve/version.h"

static const int64_t pause_between_tries = 20 * MILLISECOND;

struct wait {
    struct request *request;
    struct lease *lease;
    struct step *step;
    bool marks_by_writing;
    int64_t until; /* the client's own timeout; 0 when that is bad */
    int64_t turn_ends;
    struct timer timer; /* for the next try, or while there is a step, to give up on it */
};

static void attempt(struct wait *wait);

static bool is_for_replicas(const struct request *request)
{
    return request->arguments.count == 3;
}

static void finish(struct wait *wait, bool clean, struct buffer *reply)
{
    struct request *request = wait->request;
    step_cancel(wait->step);
    loop_stop_timer(&wait->timer);
    lease_release(wait->lease, clean);
    memory_free(wait);
    request_reply_buffer(request, reply);
}

static void write_counts(const struct request *request, const long long *counts, struct buffer *out)
{
    if (!is_for_replicas(request)) {
        write_array(out, 2);
        write_integer(out, counts[1]);
    }
    write_integer(out, counts[0]);
}

/* During an upgrade a shard may be newer than the map says, which its reply to HELLO shows. */
static bool was_marked_in_vain(const struct step_call *call)
{
    char version[SERVER_VERSION_SIZE];
    return topology_read_version(value_first(bytes_slice(call->replies)).raw, version) &&
           version_text_has(version, FEATURE_WAIT_NEEDS_WRITE);
}

/* The node has become a replica, and the map does not show it yet. */
static bool met_replica(const struct step_call *call)
{
    return call->last.kind == VALUE_ERROR &&
           slice_contains(call->last.raw, "cannot be used with replica instances");
}

static bool may_pass(const struct step_call *failure)
{
    return met_replica(failure) ||
           (failure->outcome == CALL_NOT_RUN && !slice_contains(failure->last.raw, "[limits]"));
}

static void attempt_soon(struct wait *wait)
{
    loop_start_timer(route_worker(wait->request)->loop, &wait->timer, pause_between_tries);
}

/* One Redis would have closed the connection. This stands in for that, until the next write. */
static bool report_doubt(struct wait *wait)
{
    struct caller *caller = &wait->request->client->caller;
    struct buffer reply = {0};
    if (caller->writes == WRITES_KEPT)
        return false;
    caller->writes = WRITES_DOUBT_TOLD;
    write_error(&reply, "UNKNOWN outcome, earlier writes of this connection may be lost: a node "
                        "that took them has failed or restarted");
    finish(wait, true, &reply);
    return true;
}

static void on_replies(void *context, struct step *step)
{
    struct wait *wait = context;
    struct request *request = wait->request;
    struct backend *backend = route_worker(request)->backend;
    wait->step = NULL;
    /* Time spent waiting on the nodes does not count. */
    if (step->count > 0 && step->calls[0]->call.sent_at != 0)
        request->deadline += route_now(request) - step->calls[0]->call.sent_at;
    if (report_doubt(wait))
        return;
    for (size_t index = 0; index < step->count && !wait->marks_by_writing; index++) {
        if (was_marked_in_vain(step->calls[index])) {
            wait->marks_by_writing = true;
            attempt(wait);
            return;
        }
    }
    const struct step_call *failure = failure_of_step(step);
    bool passing = failure != NULL && may_pass(failure) &&
                   route_now(request) + 2 * pause_between_tries < request->deadline;
    if (passing || backend_is_settling(backend, request->client->caller.wrote)) {
        backend_refresh(backend);
        attempt_soon(wait);
        return;
    }
    if (failure == NULL && wait->turn_ends < wait->until && route_now(request) >= wait->turn_ends) {
        attempt(wait);
        return;
    }
    struct buffer reply = {0};
    if (failure != NULL && met_replica(failure))
        write_error(&reply, ERROR_NO_EFFECT "a shard's new primary was not found in time");
    long long least[2] = {0, 0}; /* replicas, and local files */
    for (size_t index = 0; index < step->count; index++) {
        struct value value = step->calls[index]->last;
        /* If the mark was refused, the count means nothing. */
        if (reply.length == 0)
            buffer_append(&reply, failure_first(bytes_slice(step->calls[index]->replies)).raw);
        long long counts[2] = {value.kind == VALUE_ARRAY ? value_element(value, 1).number
                                                         : value.number,
                               value_element(value, 0).number};
        for (size_t which = 0; which < 2; which++)
            least[which] =
                index == 0 || counts[which] < least[which] ? counts[which] : least[which];
    }
    if (reply.length == 0)
        write_counts(wait->request, least, &reply);
    finish(wait, true, &reply);
}

static void interrupt(struct request *request, enum interruption why)
{
    struct wait *wait = request->state;
    struct buffer reply = {0};
    if (why == INTERRUPT_ERROR)
        write_error(&reply, "UNBLOCKED client unblocked via CLIENT UNBLOCK");
    else
        write_counts(request, (const long long[]){0, 0}, &reply);
    finish(wait, false, &reply);
}

/* Any may be in mid-move and refuse a new key, so each try takes another. */
static int pick_slot(const struct slot_map *map, const struct node *node)
{
    int slot = node->first_slot;
    for (size_t left = random_next() % node->slot_count; left > 0;)
        left -= map->owner[++slot] == node - map->nodes;
    return slot;
}

/* A node waits for what the asking connection has done, but the writes went on shared links. Where
 * only a write catches a connection up, a key is made and removed in one block. */
static void write_mark(struct step_call *call, const struct slot_map *map, const struct node *node)
{
    char room[HELPER_KEY_SIZE];
    struct helper_id id = helper_key_new_id(pick_slot(map, node));
    struct slice key = helper_key_staged(&id, 0, room);
    multi_begin(call);
    step_write(call, ARGUMENTS(SLICE("SET"), key, SLICE("")));
    step_write(call, ARGUMENTS(SLICE("DEL"), key));
    multi_end(call);
}

/* A former primary stands for its shard. After writes to a node that is gone, or none, all count.
 */
static bool is_concerned(const struct caller *caller, const struct slot_map *map, size_t shard)
{
    uint64_t unexplained = caller->wrote;
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        uint64_t bit = backend_node_bit(caller->backend, node);
        size_t its_shard = node->is_replica ? node->primary : (size_t)(node - map->nodes);
        if (its_shard == shard && (caller->wrote & bit) != 0)
            return true;
        if (its_shard < map->shard_count)
            unexplained &= ~bit;
    }
    return caller->wrote == 0 || unexplained != 0;
}

static void ask_shards(struct wait *wait)
{
    struct request *request = wait->request;
    struct caller *caller = &request->client->caller;
    const struct slot_map *map = backend_map(caller->backend);
    struct worker *worker = route_worker(request);
    struct slice words[4];
    size_t count = request->arguments.count;
    memcpy(words, request->arguments.items, count * sizeof(*words));
    int64_t now = loop_now(worker->loop);
    int64_t turn = timeout_longest_turn(worker);
    wait->turn_ends = wait->until - now > turn ? now + turn : wait->until;
    /* Never 0, which would mean for ever. */
    int64_t left = wait->turn_ends > now ? wait->turn_ends - now : 1;
    char timeout[WRITE_HEADER_SIZE];
    (void)snprintf(timeout, sizeof(timeout), "%" PRId64, (left + MILLISECOND - 1) / MILLISECOND);
    if (wait->until != 0)
        words[count - 1] = slice_of(timeout);
    loop_start_timer(worker->loop, &wait->timer, left + worker->config->cluster.timeout);
    wait->step = step_new(request);
    for (size_t shard = 0; shard < map->shard_count; shard++) {
        if (!is_concerned(caller, map, shard))
            continue;
        struct step_call *call =
            step_on_node(wait->step, map->nodes[shard].key, CALL_READ_ONLY | CALL_BLOCKS);
        call->call.lease = wait->lease;
        if (caller->wrote != 0 && wait->marks_by_writing)
            write_mark(call, map, &map->nodes[shard]);
        else if (caller->wrote != 0)
            step_write(call, ARGUMENTS(SLICE("HELLO"), SLICE("2")));
        step_write(call, (struct arguments){words, count});
    }
    step_run(wait->step, on_replies, wait);
}

static void attempt(struct wait *wait)
{
    const struct caller *caller = &wait->request->client->caller;
    if (backend_is_settling(caller->backend, caller->wrote))
        attempt_soon(wait);
    else if (!report_doubt(wait))
        ask_shards(wait);
}

static void on_timer(struct timer *timer)
{
    struct wait *wait = CONTAINER_OF(timer, struct wait, timer);
    struct buffer reply = {0};
    if (wait->step == NULL) {
        attempt(wait);
        return;
    }
    write_error(&reply, ERROR_NO_EFFECT "a node did not answer in time");
    finish(wait, false, &reply);
}

static void begin(struct request *request)
{
    struct wait *wait = memory_new(sizeof(*wait));
    wait->request = request;
    wait->lease = lease_new(&request->client->caller, 2, NULL, NULL);
    wait->marks_by_writing = version_has(route_worker(request), FEATURE_WAIT_NEEDS_WRITE);
    request->state = wait;
    if (request->nesting == NULL)
        request_block(request, interrupt);
    wait->timer.run = on_timer;
    /* A bad timeout goes as it is, for a node to refuse. Inside a transaction there is no wait. */
    if (timeout_parse(request, request->arguments.items[request->arguments.count - 1],
                      TIMEOUT_MILLISECONDS, &wait->until) == NULL &&
        request->nesting != NULL)
        wait->until = request->started_at;
    attempt(wait);
}

static void start(struct request *request)
{
    primaries_confirm(request, begin);
}

const struct route wait_route = {.start = start};
