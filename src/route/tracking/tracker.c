#include "route/tracking/tracker.h"

#include <stdlib.h>

#include "backend/lease.h"
#include "base/memory.h"
#include "base/random.h"
#include "naming/database.h"
#include "naming/helper_key.h"
#include "resp/write.h"
#include "serve/failure.h"
#include "serve/permit.h"
#include "serve/primaries.h"

/* What one node has been told. It is forgotten when either link to the node is lost. */
struct coverage {
    long long inbox_id;
    unsigned version;      /* 0 until tracking is on */
    size_t prefixes_known; /* bytes of the tracker's prefixes */
    bool told;             /* the step in progress carries the options */
};

static void synchronise(struct tracker *tracker);

static struct coverage *coverage_of(const struct tracker *tracker, uint64_t node)
{
    return table_get(&tracker->nodes, SLICE_OF_OBJECT(node));
}

static bool is_heard(const struct tracker *tracker)
{
    return tracker->client->caller.protocol == 3 || tracker->recipient != NULL;
}

/* `keys` is an array of keys, or a nil for all of them. */
static void invalidate(struct tracker *tracker, struct slice keys)
{
    struct client *client = tracker->client;
    if (!is_heard(tracker))
        return;
    if (tracker->recipient == NULL) {
        recipient_deliver(client, keys);
        return;
    }
    struct account *payer = memory_charge_to(client->caller.account);
    bool sent = recipient_send(tracker->recipient, keys);
    memory_charge_to(payer);
    if (sent)
        return;
    tracker->redirect_broken = true;
    if (client->caller.protocol == 2)
        return;
    struct buffer notice = {0};
    write_push(&notice, 3, 2);
    write_bulk_string(&notice, "tracking-redir-broken");
    write_integer(&notice, (long long)recipient_id(tracker->recipient));
    client_push(client, bytes_of(buffer_slice(&notice)));
    buffer_free(&notice);
}

void tracker_flush(struct tracker *tracker)
{
    invalidate(tracker, SLICE("_\r\n"));
}

static bool is_covered(const struct tracker *tracker, uint64_t node)
{
    return coverage_of(tracker, node) != NULL ||
           table_get(&tracker->resting.nodes, SLICE_OF_OBJECT(node)) != NULL;
}

/* One message, of those keys whose names start with the prefix. */
static void invalidate_under(struct tracker *tracker, struct slice keys, struct slice prefix)
{
    struct buffer shown = {0};
    size_t count = 0;
    while (keys.length > 0) {
        struct slice name = value_next(&keys).text;
        if (helper_key_is(name))
            continue;
        database_split(&name);
        if (prefix.length > name.length ||
            !slice_equal(prefix, (struct slice){name.data, prefix.length}))
            continue;
        write_bulk(&shown, name);
        count++;
    }
    if (count == 0)
        return;
    struct buffer array = {0};
    write_array(&array, count);
    buffer_move(&array, &shown);
    if (array.failed)
        tracker_flush(tracker);
    else
        invalidate(tracker, buffer_slice(&array));
    buffer_free(&array);
}

/* One Redis reports each prefix apart. */
static void invalidate_by_prefix(struct tracker *tracker, struct slice keys)
{
    if (tracker->hears_all)
        invalidate_under(tracker, keys, SLICE(""));
    for (struct slice rest = buffer_slice(&tracker->prefixes);
         rest.length > 0 && !tracker->hears_all;)
        invalidate_under(tracker, keys, value_next(&rest).text);
}

void tracker_send_batch(struct batch *batch, struct slice keys, bool all)
{
    struct tracker *tracker = CONTAINER_OF(batch, struct tracker, batch);
    invalidate_by_prefix(tracker, keys);
    if (all)
        tracker_flush(tracker);
}

static void on_push(void *owner, uint64_t node, struct bytes message)
{
    struct tracker *tracker = owner;
    struct value push = value_first(bytes_slice(message));
    struct value keys = value_element(push, 1);
    if (!slice_is(value_element(push, 0).text, "invalidate") || !is_covered(tracker, node))
        return;
    bool all = keys.kind != VALUE_ARRAY;
    if (!all && (tracker->options & TRACK_BROADCAST) == 0)
        invalidate_under(tracker, keys.elements, SLICE(""));
    else if (!batch_take(&tracker->batch, keys))
        tracker_send_batch(&tracker->batch, all ? SLICE("") : keys.elements, all);
}

static void on_retry(struct timer *timer)
{
    synchronise(CONTAINER_OF(timer, struct tracker, retry));
}

static void retry_later(struct tracker *tracker)
{
    loop_start_timer(worker_of(tracker->client)->loop, &tracker->retry,
                     random_backoff(tracker->failures++, 10 * MILLISECOND, SECOND));
}

static void on_lost(void *owner, uint64_t node)
{
    struct tracker *tracker = owner;
    if (!is_covered(tracker, node))
        return;
    memory_free(table_remove(&tracker->nodes, SLICE_OF_OBJECT(node)));
    memory_free(table_remove(&tracker->resting.nodes, SLICE_OF_OBJECT(node)));
    tracker_flush(tracker);
    retry_later(tracker);
}

static bool same_owners(const struct slot_map *a, const struct slot_map *b)
{
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        uint16_t in_a = a->owner[slot];
        uint16_t in_b = b->owner[slot];
        if (in_a == NODE_NONE || in_b == NODE_NONE ? in_a != in_b
                                                   : a->nodes[in_a].key != b->nodes[in_b].key)
            return false;
    }
    return true;
}

static void on_refresh(struct map_watcher *watcher, const struct slot_map *before)
{
    struct tracker *tracker = CONTAINER_OF(watcher, struct tracker, watcher);
    const struct slot_map *map = backend_map(tracker->caller.backend);
    if (map == before)
        return;
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        if (!primaries_include(node))
            memory_free(table_remove(&tracker->nodes, SLICE_OF_OBJECT(node->key)));
    }
    /* A slot's old owner remembers who read from it, and the new one does not. */
    if (before != NULL && !same_owners(before, map))
        tracker_flush(tracker);
    synchronise(tracker);
}

static void write_options(const struct tracker *tracker, const struct coverage *coverage,
                          struct step_call *call)
{
    struct buffer words = {0};
    size_t count = 3;
    if (coverage->version == 0)
        step_write(call, ARGUMENTS(SLICE("CLIENT"), SLICE("TRACKING"), SLICE("OFF")));
    buffer_append(&words, SLICE("$6\r\nCLIENT\r\n$8\r\nTRACKING\r\n$2\r\nON\r\n"));
    if (tracker->inbox != NULL) {
        write_bulk_string(&words, "REDIRECT");
        write_bulk_integer(&words, coverage->inbox_id);
        count += 2;
    }
    if ((tracker->options & TRACK_BROADCAST) != 0) {
        write_bulk_string(&words, "BCAST");
        count++;
    }
    if ((tracker->options & TRACK_NO_LOOP) != 0) {
        write_bulk_string(&words, "NOLOOP");
        count++;
    }
    /* No prefix is how a node takes the empty one beside others. */
    struct slice rest = tracker->hears_all ? SLICE("")
                                           : slice_after(buffer_slice(&tracker->prefixes),
                                                         coverage->prefixes_known);
    if (rest.length > 0 && coverage->prefixes_known == 0) {
        write_bulk_string(&words, "PREFIX");
        write_bulk_string(&words, "~");
        count += 2;
    }
    while (rest.length > 0) {
        struct value prefix = value_next(&rest);
        if (slice_starts_with(prefix.text, "~"))
            continue;
        write_bulk_string(&words, "PREFIX");
        buffer_append(&words, prefix.raw);
        count += 2;
    }
    step_begin_command(call, count);
    buffer_move(&call->commands, &words);
}

/* Returns whether a node that was not tracking now is. */
static bool take_reply(struct tracker *tracker, const struct step_call *call)
{
    struct coverage *coverage = coverage_of(tracker, call->call.node);
    if (coverage == NULL)
        return false;
    if (call->last.kind == VALUE_ERROR) {
        memory_free(table_remove(&tracker->nodes, SLICE_OF_OBJECT(call->call.node)));
        return false;
    }
    if (!coverage->told) {
        coverage->inbox_id = call->last.number;
        tracker->out_of_date = true;
        return false;
    }
    bool is_new = coverage->version == 0;
    coverage->version = tracker->version;
    coverage->prefixes_known = tracker->prefixes.length;
    return is_new;
}

static struct step *new_step(struct tracker *tracker)
{
    struct worker *worker = worker_of(tracker->client);
    return step_new_for(&tracker->caller, worker_deadline(worker));
}

static void on_silenced(void *context, struct step *step)
{
    struct tracker *tracker = context;
    (void)step;
    tracker->step = NULL;
    synchronise(tracker);
}

/* In broadcast mode both sets of links would report each write. The resting ones stay open, for
 * what is on its way. Returns whether there were any to turn off. */
static bool silence_resting(struct tracker *tracker)
{
    for (struct table_cursor cursor = {0}; table_next(&tracker->resting.nodes, &cursor);) {
        struct coverage *coverage = cursor.value;
        if (coverage->version == 0)
            continue;
        *coverage = (struct coverage){.inbox_id = coverage->inbox_id};
        if (tracker->step == NULL)
            tracker->step = new_step(tracker);
        uint64_t node;
        memcpy(&node, cursor.key.data, sizeof(node));
        struct step_call *call = step_on_node(tracker->step, node, CALL_READ_ONLY | CALL_NO_WAIT);
        call->call.lease = tracker->resting.data;
        step_write(call, ARGUMENTS(SLICE("CLIENT"), SLICE("TRACKING"), SLICE("OFF")));
    }
    if (tracker->step != NULL)
        step_run(tracker->step, on_silenced, tracker);
    return tracker->step != NULL;
}

static void on_replies(void *context, struct step *step)
{
    struct tracker *tracker = context;
    struct slice refusal = SLICE("");
    bool was_blind = false;
    tracker->step = NULL;
    for (size_t index = 0; index < step->count; index++) {
        const struct step_call *call = step->calls[index];
        was_blind |= take_reply(tracker, call);
        if (call->outcome == CALL_ANSWERED && call->last.kind == VALUE_ERROR)
            refusal = call->last.raw;
    }
    if (permit_is_lost(&(struct caller){.user = tracker->client->caller.user}, refusal) &&
        (tracker->waiting == NULL || tracker->switching))
        client_advance(tracker->client, CLIENT_CLOSING, "its user may not track keys");
    if (was_blind && !tracker->switching && (tracker->waiting == NULL || tracker->version > 1))
        tracker_flush(tracker);
    if (tracker->out_of_date && refusal.length == 0) {
        synchronise(tracker);
        return;
    }
    if (failure_of_step(step) != NULL) {
        retry_later(tracker);
    } else {
        tracker->failures = 0;
        if ((tracker->options & TRACK_BROADCAST) != 0 && silence_resting(tracker))
            return;
    }
    struct request *request = tracker->waiting;
    tracker->waiting = NULL;
    tracker->switching = false;
    if (request != NULL)
        tracker->ready(tracker, request, refusal);
}

static void add_call(struct tracker *tracker, uint64_t node)
{
    struct coverage *coverage =
        table_obtain(&tracker->nodes, SLICE_OF_OBJECT(node), sizeof(*coverage));
    if (coverage->version == tracker->version)
        return;
    struct step_call *call = step_on_node(tracker->step, node, CALL_READ_ONLY | CALL_NO_WAIT);
    coverage->told = tracker->inbox == NULL || coverage->inbox_id != 0;
    call->call.lease = coverage->told ? tracker->data : tracker->inbox;
    if (coverage->told)
        write_options(tracker, coverage, call);
    else
        step_write(call, ARGUMENTS(SLICE("CLIENT"), SLICE("ID")));
}

static void synchronise(struct tracker *tracker)
{
    const struct slot_map *map = backend_map(tracker->caller.backend);
    tracker->out_of_date = tracker->step != NULL;
    if (tracker->out_of_date)
        return;
    tracker->step = new_step(tracker);
    for (size_t index = 0; map != NULL && index < map->node_count; index++) {
        if (primaries_include(&map->nodes[index]))
            add_call(tracker, map->nodes[index].key);
    }
    step_run(tracker->step, on_replies, tracker);
}

static void take_leases(struct tracker *tracker)
{
    static const struct lease_type type = {.push = on_push, .lost = on_lost};
    const struct caller *owner = &tracker->client->caller;
    tracker->user = owner->user;
    tracker->data = lease_new(owner, owner->protocol, &type, tracker);
    tracker->inbox = owner->protocol == 2 ? lease_new(owner, 3, &type, tracker) : NULL;
}

/* Returns whether it needs any. */
static bool open_leases(struct tracker *tracker)
{
    const struct caller *owner = &tracker->client->caller;
    if (tracker->data != NULL)
        return true;
    /* INFO counts prefixes on the nodes. */
    if (!is_heard(tracker) && (tracker->options & TRACK_BROADCAST) == 0)
        return false;
    call_caller_init(&tracker->caller, owner->backend);
    take_leases(tracker);
    tracker->retry.run = on_retry;
    tracker->watcher.run = on_refresh;
    backend_watch(owner->backend, &tracker->watcher);
    return true;
}

void tracker_apply(struct tracker *tracker, struct request *request,
                   void (*ready)(struct tracker *tracker, struct request *request,
                                 struct slice refusal))
{
    /* A step under way carries the old options, so its nodes start again. */
    if (tracker->step != NULL) {
        for (size_t index = 0; index < tracker->step->count; index++)
            memory_free(table_remove(&tracker->nodes,
                                     SLICE_OF_OBJECT(tracker->step->calls[index]->call.node)));
    }
    tracker->version++;
    if (!open_leases(tracker)) {
        ready(tracker, request, SLICE(""));
        return;
    }
    tracker->waiting = request;
    tracker->ready = ready;
    synchronise(tracker);
}

/* Whether the present links have missed nothing, and can go on reporting beside another set. */
static bool can_rest(const struct tracker *tracker)
{
    return tracker->recipient != NULL && tracker->user == tracker->client->caller.user &&
           tracker->step == NULL && tracker->failures == 0;
}

static void switch_links(struct tracker *tracker)
{
    struct resting_links next = tracker->resting;
    tracker->resting = (struct resting_links){tracker->data, tracker->inbox, tracker->nodes};
    tracker->data = next.data;
    tracker->inbox = next.inbox;
    tracker->nodes = next.nodes;
    if (tracker->data == NULL)
        take_leases(tracker);
    if (tracker->client->caller.lease != NULL)
        tracker->client->caller.lease = tracker->data;
    tracker->switching = true;
    synchronise(tracker);
}

void tracker_rebind(struct tracker *tracker)
{
    if (can_rest(tracker)) {
        switch_links(tracker);
        return;
    }
    tracker_stop(tracker);
    if (!open_leases(tracker))
        return;
    tracker->switching = !tracker->may_have_cached;
    synchronise(tracker);
}

void tracker_stop(struct tracker *tracker)
{
    step_cancel(tracker->step);
    tracker->step = NULL;
    tracker->client->caller.lease = NULL;
    lease_release(tracker->data, false);
    lease_release(tracker->inbox, false);
    tracker->data = NULL;
    tracker->inbox = NULL;
    table_free(&tracker->nodes, memory_free);
    lease_release(tracker->resting.data, false);
    lease_release(tracker->resting.inbox, false);
    table_free(&tracker->resting.nodes, memory_free);
    tracker->resting = (struct resting_links){0};
    loop_stop_timer(&tracker->retry);
    list_remove(&tracker->watcher.entry);
}
