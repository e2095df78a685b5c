#include "route/monitor/monitor.h"

#include <stdlib.h>

#include "backend/lease.h"
#include "base/memory.h"
#include "base/random.h"
#include "naming/helper_key.h"
#include "naming/rename.h"
#include "serve/permit.h"
#include "serve/primaries.h"
#include "serve/step.h"

/* Every link that the lease has is monitoring, or has been asked to by `step`. */
struct monitor {
    struct attachment attachment;
    struct client *client;
    struct request *request; /* until it is answered */
    struct caller caller;
    struct step *step;
    struct map_watcher watcher;
    struct timer retry;
    unsigned retries;
};

static const int64_t first_backoff = 10 * MILLISECOND;
static const int64_t longest_backoff = 500 * MILLISECOND;

bool monitor_forbids(const struct command *command)
{
    static const char *const keyless_reads[] = {"dbsize",    "keys",   "scan",
                                                "randomkey", "lolwut", NULL};
    return slice_is_among(slice_of(command->name), keyless_reads) ||
           (command->flags & (COMMAND_WRITE | COMMAND_WAKES)) != 0 ||
           (command->keys != NULL &&
            (command->flags & (COMMAND_CHANNELS | COMMAND_NOT_QUEUED)) == 0);
}

/* A line is like: +1700000000.000000 [0 127.0.0.1:50000] "GET" "key". A quote inside a word has a
 * backslash before it, so a space and a quote always start a word. */
static bool is_housekeeping(struct slice line)
{
    static const char *const commands[] = {"HELLO",  "AUTH",     "CLUSTER", "INFO",
                                           "ASKING", "READONLY", NULL};
    struct slice rest = line;
    slice_take_until(&rest, '"');
    return slice_is_among(slice_take_until(&rest, '"'), commands) ||
           slice_contains(line, " \"" HELPER_KEY_PREFIX);
}

static void on_line(void *owner, uint64_t node, struct bytes line)
{
    struct monitor *monitor = owner;
    (void)node;
    if (monitor->request != NULL)
        return;
    struct buffer plain = {0};
    struct buffer shown = {0};
    unsigned database = rename_hide(bytes_slice(line), &plain);
    struct slice rest = buffer_slice(&plain);
    if (database != 0) {
        buffer_append(&shown, slice_take_until(&rest, '['));
        slice_take_until(&rest, ' ');
        buffer_format(&shown, "[%u ", database);
    }
    buffer_append(&shown, rest);
    if (plain.failed || shown.failed)
        client_drop(monitor->client, "memory");
    else if (!is_housekeeping(buffer_slice(&shown)))
        client_push(monitor->client, bytes_of(buffer_slice(&shown)));
    buffer_free(&plain);
    buffer_free(&shown);
}

static void retry_later(struct monitor *monitor)
{
    if (!loop_timer_running(&monitor->retry))
        loop_start_timer(worker_of(monitor->client)->loop, &monitor->retry,
                         random_backoff(monitor->retries++, first_backoff, longest_backoff));
}

static void on_lost(void *owner, uint64_t node)
{
    (void)node;
    retry_later(owner);
}

static void on_starved(void *owner)
{
    client_drop(((struct monitor *)owner)->client, "memory");
}

static void take_lease(struct monitor *monitor)
{
    static const struct lease_type type = {.push = on_line, .lost = on_lost, .starved = on_starved};
    monitor->caller.user = monitor->client->caller.user;
    monitor->caller.lease = lease_new(&monitor->caller, 2, &type, monitor);
}

static void give_up_lease(struct monitor *monitor)
{
    step_cancel(monitor->step);
    monitor->step = NULL;
    lease_release(monitor->caller.lease, false);
}

static void release(struct attachment *attachment, struct client *client)
{
    struct monitor *monitor = CONTAINER_OF(attachment, struct monitor, attachment);
    client->mode &= ~(unsigned)CLIENT_MONITORING;
    give_up_lease(monitor);
    loop_stop_timer(&monitor->retry);
    list_remove(&monitor->watcher.entry);
    memory_free(monitor);
}

/* MONITOR itself succeeds only if every shard that the cluster counts on has agreed. */
static void answer(struct monitor *monitor, const struct step_call *failure, bool final)
{
    struct request *request = monitor->request;
    if (failure == NULL) {
        monitor->request = NULL;
        monitor->client->mode |= CLIENT_MONITORING;
        request_reply_ok(request);
    } else if (final || loop_now(worker_of(monitor->client)->loop) >= request->deadline) {
        list_remove(&monitor->attachment.entry);
        release(&monitor->attachment, monitor->client);
        request_reply(request, failure->replies);
    }
}

static void on_asked(void *context, struct step *step)
{
    struct monitor *monitor = context;
    const struct slot_map *map = backend_map(monitor->caller.backend);
    const struct step_call *failure = NULL;
    bool forbidden = false;
    monitor->step = NULL;
    for (size_t index = 0; index < step->count; index++) {
        const struct step_call *call = step->calls[index];
        if (call->last.kind != VALUE_ERROR)
            continue;
        const struct node *node = slot_map_find(map, call->call.node);
        lease_drop(monitor->caller.lease, call->call.node);
        retry_later(monitor);
        if (!forbidden && (node == NULL || node->slot_count > 0)) {
            failure = call;
            forbidden = permit_is_lost(&monitor->caller, call->last.raw);
        }
    }
    if (monitor->request != NULL)
        answer(monitor, failure,
               forbidden || (failure != NULL && failure->outcome == CALL_ANSWERED));
    else if (forbidden)
        client_close(monitor->client, "its user may no longer monitor");
}

static void follow_map(struct monitor *monitor)
{
    struct worker *worker = worker_of(monitor->client);
    const struct slot_map *map = backend_map(worker->backend);
    const struct node *end = map->nodes + map->node_count;
    /* Replicas show the writes that they copy. */
    for (const struct node *node = map->nodes; node != end; node++) {
        if (node->is_replica)
            lease_drop(monitor->caller.lease, node->key);
    }
    if (monitor->step != NULL) {
        retry_later(monitor);
        return;
    }
    monitor->step = step_new_for(&monitor->caller, worker_deadline(worker));
    for (const struct node *node = map->nodes; node != end; node++) {
        if (!node->is_replica && !node->failed && !lease_reaches(monitor->caller.lease, node->key))
            step_write(step_on_node(monitor->step, node->key, CALL_READ_ONLY | CALL_NO_WAIT),
                       ARGUMENTS(SLICE("MONITOR")));
    }
    step_run(monitor->step, on_asked, monitor);
}

static void on_retry(struct timer *timer)
{
    follow_map(CONTAINER_OF(timer, struct monitor, retry));
}

static void on_map(struct map_watcher *watcher, const struct slot_map *before)
{
    struct monitor *monitor = CONTAINER_OF(watcher, struct monitor, watcher);
    if (before == backend_map(monitor->caller.backend))
        return;
    monitor->retries = 0;
    follow_map(monitor);
}

static void rebind(struct attachment *attachment, struct client *client)
{
    struct monitor *monitor = CONTAINER_OF(attachment, struct monitor, attachment);
    if (client->caller.user == monitor->caller.user)
        return;
    give_up_lease(monitor);
    take_lease(monitor);
    follow_map(monitor);
}

static void begin(struct request *request)
{
    static const struct attachment_type type = {.release = release, .rebind = rebind};
    struct backend *backend = route_worker(request)->backend;
    struct monitor *monitor = memory_new(sizeof(*monitor));
    monitor->client = request->client;
    monitor->request = request;
    monitor->watcher.run = on_map;
    monitor->retry.run = on_retry;
    call_caller_init(&monitor->caller, backend);
    monitor->caller.account = request->client->caller.account;
    take_lease(monitor);
    backend_watch(backend, &monitor->watcher);
    client_attach(request->client, &monitor->attachment, &type);
    follow_map(monitor);
}

static void start(struct request *request)
{
    if (request->nesting != NULL)
        request_reply_error(request, "ERR MONITOR isn't allowed for DENY BLOCKING client");
    else if ((request->client->mode & CLIENT_MONITORING) != 0)
        request_reply(request, bytes_of(SLICE(""))); /* Redis gives no reply either */
    else
        primaries_confirm(request, begin);
}

const struct route monitor_route = {.start = start};
