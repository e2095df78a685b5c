#include "route/settings/keeper.h"

#include <ctype.h>

#include "backend/user.h"
#include "base/log.h"
#include "base/memory.h"
#include "client/client.h"
#include "serve/permit.h"
#include "serve/step.h"

enum {
    NAME_SIZE = 80
};

static const int64_t period = 250 * MILLISECOND;

struct kept {
    struct keeper *keeper;
    char name[NAME_SIZE];
    struct buffer value;
    uint64_t before; /* hashes of the nodes' forms; 0 when they are not known */
    uint64_t after;
    uint64_t client;
    struct caller caller; /* as the user who set it */
    struct table nodes;   /* those that are dealt with, to their count of restarts */
    struct step *step;
    uint64_t newcomer; /* the node that the step is about, and its count */
    uint64_t restarts;
};

struct keeper {
    struct worker *worker;
    struct table settings;
    struct caller caller;
    struct step *pulse;
    struct timer timer;
};

struct closing {
    uint64_t client;
    bool listeners;
};

static uint64_t form_of(struct slice text)
{
    return text.data != NULL ? slice_hash(text) : 0;
}

static void free_kept(void *value)
{
    struct kept *kept = value;
    if (kept == NULL)
        return;
    step_cancel(kept->step);
    user_release(kept->caller.user);
    table_free(&kept->nodes, memory_free);
    buffer_free(&kept->value);
    memory_free(kept);
}

static void note_node(struct kept *kept, uint64_t node, uint64_t restarts)
{
    uint64_t *count = table_obtain(&kept->nodes, SLICE_OF_OBJECT(node), sizeof(*count));
    *count = restarts;
}

static bool is_dealt_with(const struct kept *kept, const struct node *node)
{
    const uint64_t *count = table_get(&kept->nodes, SLICE_OF_OBJECT(node->key));
    return count != NULL && *count == backend_restarts(kept->caller.backend, node);
}

static void close_dependants(void *context, struct worker *worker)
{
    const struct closing *closing = context;
    LIST_EACH (at, &worker->clients.all) {
        struct client *client = CONTAINER_OF(at, struct client, entry);
        if (client->id == closing->client ||
            (closing->listeners && client_describe(client).hears_keyspace))
            client_close(client, "a node has lacked a setting that it depends on");
    }
}

static void on_applied(void *context, struct step *step)
{
    struct kept *kept = context;
    struct worker *worker = kept->keeper->worker;
    const struct step_call *call = step->calls[0];
    const struct node *node = slot_map_find(backend_map(worker->backend), kept->newcomer);
    bool refused = call->last.kind == VALUE_ERROR;
    kept->step = NULL;
    if (node == NULL ||
        (call->outcome != CALL_ANSWERED && !permit_is_lost(&kept->caller, call->last.raw)) ||
        slice_starts_with(call->last.text, "BUSY"))
        return;
    note_node(kept, kept->newcomer, kept->restarts);
    if (refused)
        log_warning(
            "node %s refused the %s that a client had set; closing the clients that depend on it",
            node->name, kept->name);
    else
        log_info("gave node %s the %s that a client had set", node->name, kept->name);
    /* A primary has told of nothing since it came up. */
    bool missed_events =
        strcmp(kept->name, "notify-keyspace-events") == 0 && (refused || node->slot_count > 0);
    if (!refused && !missed_events)
        return;
    struct closing *closing = memory_new(sizeof(*closing));
    *closing = (struct closing){refused ? kept->client : 0, missed_events};
    worker_visit_all(worker->fleet, worker->loop, close_dependants, memory_free, closing);
}

static uint64_t form_in(const struct step_call *call)
{
    struct value value = value_element(call->last, 1);
    return value.kind == VALUE_STRING ? form_of(value.text) : 0;
}

/* Where a lost link passes for a restart, the node may have been running all along. */
static bool is_surely_fresh(const struct kept *kept)
{
    const struct backend *backend = kept->caller.backend;
    const struct node *node = slot_map_find(backend_map(backend), kept->newcomer);
    return table_get(&kept->nodes, SLICE_OF_OBJECT(kept->newcomer)) == NULL ||
           (node != NULL && backend_sees_restarts(backend, node));
}

static void on_read(void *context, struct step *step)
{
    struct kept *kept = context;
    uint64_t has = form_in(step->calls[0]);
    bool confirmed = false;
    bool contradicted = false;
    kept->step = NULL;
    for (size_t index = 1; index < step->count && kept->after != 0; index++) {
        confirmed |= form_in(step->calls[index]) == kept->after;
        contradicted |= form_in(step->calls[index]) != 0;
    }
    /* `before` may be what another worker or proxy had set, so the other nodes' word goes first. */
    bool is_its_own =
        kept->before != 0 && has != kept->before && !(confirmed && is_surely_fresh(kept));
    if (contradicted && !confirmed) {
        free_kept(table_remove(&kept->keeper->settings, slice_of(kept->name)));
    } else if (has != 0 && (has == kept->after || is_its_own)) {
        note_node(kept, kept->newcomer, kept->restarts);
    } else if (step->calls[0]->outcome == CALL_ANSWERED ||
               permit_is_lost(&kept->caller, step->calls[0]->last.raw)) {
        kept->step = step_new_for(&kept->caller, worker_deadline(kept->keeper->worker));
        struct step_call *call = step_on_node(kept->step, kept->newcomer, CALL_NO_WAIT);
        step_write(call, ARGUMENTS(SLICE("CONFIG"), SLICE("SET"), slice_of(kept->name),
                                   buffer_slice(&kept->value)));
        call->commands.failed |= kept->value.failed;
        step_run(kept->step, on_applied, kept);
    }
}

static void read_at(struct kept *kept, uint64_t node)
{
    step_write(step_on_node(kept->step, node, CALL_READ_ONLY | CALL_NO_WAIT),
               ARGUMENTS(SLICE("CONFIG"), SLICE("GET"), slice_of(kept->name)));
}

static void look_for_newcomer(struct kept *kept, const struct slot_map *map)
{
    const struct node *end = map->nodes + map->node_count;
    const struct node *newcomer = map->nodes;
    while (newcomer != end && (is_dealt_with(kept, newcomer) ||
                               !backend_usage(kept->caller.backend, newcomer).reachable))
        newcomer++;
    if (newcomer == end || kept->step != NULL)
        return;
    kept->newcomer = newcomer->key;
    kept->restarts = backend_restarts(kept->caller.backend, newcomer);
    kept->step = step_new_for(&kept->caller, loop_now(kept->keeper->worker->loop) + SECOND);
    read_at(kept, newcomer->key);
    for (const struct node *node = map->nodes; node != map->nodes + map->shard_count; node++) {
        if (is_dealt_with(kept, node))
            read_at(kept, node->key);
    }
    step_run(kept->step, on_read, kept);
}

static void on_pulse(void *keeper, struct step *step)
{
    (void)step;
    ((struct keeper *)keeper)->pulse = NULL;
}

/* A restart shows when a new link greets the node, so each node that has none gets one. */
static void tick(struct timer *timer)
{
    struct keeper *keeper = CONTAINER_OF(timer, struct keeper, timer);
    const struct slot_map *map = backend_map(keeper->worker->backend);
    if (keeper->settings.count == 0)
        return;
    loop_start_timer(keeper->worker->loop, timer, period);
    for (struct table_cursor at = {0}; table_next(&keeper->settings, &at);)
        look_for_newcomer(at.value, map);
    if (keeper->pulse != NULL)
        return;
    keeper->pulse = step_new_for(&keeper->caller, loop_now(keeper->worker->loop) + SECOND);
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        if (!node->failed && backend_usage(keeper->caller.backend, node).shared_links == 0)
            step_write(step_on_node(keeper->pulse, node->key, CALL_READ_ONLY | CALL_NO_WAIT),
                       ARGUMENTS(SLICE("HELLO"), SLICE("2")));
    }
    step_run(keeper->pulse, on_pulse, keeper);
}

static void start(void *service, struct worker *worker)
{
    struct keeper *keeper = service;
    keeper->worker = worker;
    keeper->timer.run = tick;
    call_caller_init(&keeper->caller, worker->backend);
}

static void stop(void *service)
{
    struct keeper *keeper = service;
    step_cancel(keeper->pulse);
    loop_stop_timer(&keeper->timer);
    table_free(&keeper->settings, free_kept);
}

void keeper_remember(const struct client *client, struct slice name, struct slice value,
                     struct slice before, struct slice after)
{
    static const struct service_type type = {sizeof(struct keeper), start, stop};
    struct worker *worker = worker_of(client);
    struct account *payer = memory_charge_to(NULL);
    struct kept *kept = memory_new(sizeof(*kept));
    struct keeper *keeper = kept->keeper = worker_service(worker, &type);
    for (size_t at = 0; at < name.length && at + 1 < NAME_SIZE; at++)
        kept->name[at] = (char)tolower((unsigned char)name.data[at]);
    struct kept *earlier = table_remove(&keeper->settings, slice_of(kept->name));
    kept->before =
        earlier != NULL && earlier->after == form_of(before) ? earlier->before : form_of(before);
    kept->after = form_of(after);
    /* Another worker or proxy has set the same before, and so what the nodes start with is unknown.
     */
    if (kept->before == kept->after)
        kept->before = 0;
    free_kept(earlier);
    buffer_append(&kept->value, value);
    kept->client = client->id;
    call_caller_init(&kept->caller, worker->backend);
    kept->caller.user = user_hold(client->caller.user);
    const struct slot_map *map = backend_map(worker->backend);
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        if (backend_usage(worker->backend, node).reachable)
            note_node(kept, node->key, backend_restarts(worker->backend, node));
    }
    table_set(&keeper->settings, slice_of(kept->name), kept);
    if (!loop_timer_running(&keeper->timer))
        loop_start_timer(worker->loop, &keeper->timer, period);
    memory_charge_to(payer);
}
