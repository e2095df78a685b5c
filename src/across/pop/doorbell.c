#include "across/pop/doorbell.h"

#include <stdlib.h>

#include "backend/backend.h"
#include "backend/lease.h"
#include "backend/user.h"
#include "base/log.h"
#include "base/memory.h"
#include "resp/write.h"
#include "route/blocking/stream_ids.h"
#include "serve/permit.h"

enum {
    /* A bell outlasts its listeners for a poll or two, so that a worker's next wait finds it armed.
     * These limit what that can hold. */
    MOST_LINGERING = 4096,
    LONGEST_LINGERING_KEY = 1024,
    CAUSE_SIZE = 256,
};

static const int64_t tracking_pause = 30 * SECOND;

/* What a bell reads. */
enum check {
    CHECK_EXISTS,
    CHECK_NEWEST, /* for XREAD, whose keys exist all along */
    CHECK_COUNT,
};

enum sight {
    SIGHT_UNKNOWN,
    SIGHT_EMPTY,
    SIGHT_FILLED,
    SIGHT_REFUSED, /* the user may not check it, so only a try can tell */
};

/* One user's bells. */
struct panel {
    struct list entry;
    struct worker *worker;
    struct caller caller;
    struct lease *lease;
    struct table bells[CHECK_COUNT];
    struct timer poll;
    struct map_watcher watcher;
    int64_t untracked_until;
};

struct bell {
    struct panel *panel;
    struct list listeners;
    enum check check;
    enum sight sight;
    struct stream_id newest;
    int64_t rung_at;
    struct step *step; /* a check that is under way */
    uint64_t node;     /* where it is armed */
    struct bytes failure;
    bool used; /* since the last poll */
    int slot;
    size_t key_length;
    char key[];
};

static struct slice key_of(const struct bell *bell)
{
    return (struct slice){bell->key, bell->key_length};
}

static int64_t now_of(const struct panel *panel)
{
    return loop_now(panel->worker->loop);
}

static bool concerns(const struct bell *bell, const struct doorbell_listener *listener)
{
    /* A group's reader must also hear that its stream is gone. */
    if (bell->sight == SIGHT_EMPTY)
        return listener->kind == FORM_GROUP;
    return bell->sight != SIGHT_FILLED || bell->check != CHECK_NEWEST ||
           stream_ids_precedes(stream_ids_parse(listener->after), bell->newest);
}

static void ring(struct bell *bell)
{
    if (bell->sight != SIGHT_EMPTY)
        bell->rung_at = now_of(bell->panel);
    LIST_EACH (at, &bell->listeners) {
        struct doorbell_listener *listener = CONTAINER_OF(at, struct doorbell_listener, entry);
        if (concerns(bell, listener))
            listener->ring(listener);
    }
}

static void note_sight(struct bell *bell, struct value reply)
{
    if (reply.kind == VALUE_ERROR)
        bell->sight = slice_starts_with(reply.text, "WRONGTYPE") ? SIGHT_EMPTY : SIGHT_REFUSED;
    else
        bell->sight = reply.number > 0 ? SIGHT_FILLED : SIGHT_EMPTY;
    if (bell->check == CHECK_NEWEST)
        bell->newest = stream_ids_parse(stream_ids_newest(reply));
}

static void pause_tracking(struct panel *panel, struct slice cause)
{
    char text[CAUSE_SIZE];
    if (now_of(panel) >= panel->untracked_until)
        log_warning("waits on several slots fall back on [cluster] poll_interval, for want of "
                    "CLIENT TRACKING: %s",
                    slice_printable(cause, text, sizeof(text)));
    panel->untracked_until = now_of(panel) + tracking_pause;
}

static void check(struct bell *bell);

static void on_checked(void *context, struct step *step)
{
    struct bell *bell = context;
    const struct step_call *call = step->calls[0];
    bell->step = NULL;
    bell->sight = SIGHT_UNKNOWN;
    bytes_release(&bell->failure);
    if (call->outcome == CALL_ANSWERED) {
        bell->node = call->call.served_by;
        note_sight(bell, call->last);
        ring(bell);
    } else if (call->call.lease != NULL && now_of(bell->panel) < step->deadline) {
        /* Only a link that was refused fails before its deadline. */
        pause_tracking(bell->panel, call->last.text);
        check(bell);
    } else {
        bytes_keep(&bell->failure, call->replies);
        if (permit_is_lost(&bell->panel->caller, call->last.raw))
            ring(bell);
    }
}

static void check(struct bell *bell)
{
    struct panel *panel = bell->panel;
    if (bell->step != NULL || list_empty(&bell->listeners))
        return;
    int64_t now = now_of(panel);
    bell->step = step_new_for(&panel->caller, now + panel->worker->config->cluster.timeout);
    struct step_call *call = step_on_slot(bell->step, bell->slot, CALL_READ_ONLY);
    call->call.lease = now >= panel->untracked_until ? panel->lease : NULL;
    if (bell->check == CHECK_NEWEST)
        stream_ids_ask_newest(call, key_of(bell));
    else
        step_write(call, ARGUMENTS(SLICE("EXISTS"), key_of(bell)));
    step_run(bell->step, on_checked, bell);
}

static void rearm(struct bell *bell)
{
    bell->sight = SIGHT_UNKNOWN;
    check(bell);
}

/* Rings at once, which saves the check's round trip. A filled list has rung already, and this is
 * most likely the pop that followed. */
static void on_written(struct bell *bell)
{
    bool was_filled = bell->sight == SIGHT_FILLED;
    rearm(bell);
    if (!was_filled || bell->check == CHECK_NEWEST)
        ring(bell);
}

/* The visitor may free the bell. */
static void visit_bells(struct panel *panel, void (*visit)(struct bell *bell, uint64_t node),
                        uint64_t node)
{
    for (size_t index = 0; index < CHECK_COUNT; index++) {
        for (struct table_cursor cursor = {0}; table_next(&panel->bells[index], &cursor);)
            visit(cursor.value, node);
    }
}

static void rearm_if_on(struct bell *bell, uint64_t node)
{
    if (bell->node == node)
        rearm(bell);
}

static void rearm_if_moved(struct bell *bell, uint64_t unused)
{
    (void)unused;
    const struct node *owner = backend_owner(bell->panel->worker->backend, bell->slot);
    if (owner != NULL && owner->key != bell->node)
        rearm(bell);
}

static void on_lost(void *owner, uint64_t node)
{
    visit_bells(owner, rearm_if_on, node);
}

static void on_map(struct map_watcher *watcher, const struct slot_map *before)
{
    struct panel *panel = CONTAINER_OF(watcher, struct panel, watcher);
    if (before != backend_map(panel->worker->backend))
        visit_bells(panel, rearm_if_moved, 0);
}

static void on_push(void *owner, uint64_t node, struct bytes message)
{
    struct panel *panel = owner;
    struct value push = value_first(bytes_slice(message));
    if (!slice_is(value_element(push, 0).text, "invalidate"))
        return;
    struct value keys = value_element(push, 1);
    /* After a flush the node has forgotten every key. */
    if (keys.kind == VALUE_NIL)
        on_lost(panel, node);
    for (struct value key; (key = value_next(&keys.elements)).kind != VALUE_NONE;) {
        for (size_t index = 0; index < CHECK_COUNT; index++) {
            struct bell *bell = table_get(&panel->bells[index], key.text);
            if (bell != NULL)
                on_written(bell);
        }
    }
}

static unsigned greet(void *owner, const struct node *node, struct buffer *commands)
{
    (void)owner;
    (void)node;
    write_command(commands, ARGUMENTS(SLICE("CLIENT"), SLICE("TRACKING"), SLICE("ON")));
    return 1;
}

static void free_bell(struct bell *bell, uint64_t unused)
{
    (void)unused;
    step_cancel(bell->step);
    table_remove(&bell->panel->bells[bell->check], key_of(bell));
    bytes_release(&bell->failure);
    memory_free(bell);
}

static void free_panel(struct panel *panel)
{
    visit_bells(panel, free_bell, 0);
    loop_stop_timer(&panel->poll);
    list_remove(&panel->watcher.entry);
    list_remove(&panel->entry);
    lease_release(panel->lease, false);
    user_release(panel->caller.user);
    memory_free(panel);
}

static size_t count_bells(const struct panel *panel)
{
    return panel->bells[CHECK_EXISTS].count + panel->bells[CHECK_NEWEST].count;
}

static void poll_bell(struct bell *bell, uint64_t unused)
{
    if (!bell->used && list_empty(&bell->listeners)) {
        free_bell(bell, unused);
        return;
    }
    bell->used = false;
    check(bell);
}

static void on_poll(struct timer *timer)
{
    struct panel *panel = CONTAINER_OF(timer, struct panel, poll);
    visit_bells(panel, poll_bell, 0);
    if (count_bells(panel) == 0)
        free_panel(panel);
    else
        loop_start_timer(panel->worker->loop, timer, panel->worker->config->cluster.poll_interval);
}

static void start_service(void *panels, struct worker *worker)
{
    (void)worker;
    list_init(panels);
}

static void stop_service(void *service)
{
    struct list *panels = service;
    LIST_EACH (at, panels)
        free_panel(CONTAINER_OF(at, struct panel, entry));
}

static struct panel *panel_for(const struct client *client)
{
    static const struct service_type service = {sizeof(struct list), start_service, stop_service};
    static const struct lease_type tracking = {.greet = greet, .push = on_push, .lost = on_lost};
    struct worker *worker = worker_of(client);
    struct list *panels = worker_service(worker, &service);
    LIST_EACH (at, panels) {
        struct panel *known = CONTAINER_OF(at, struct panel, entry);
        if (known->caller.user == client->caller.user &&
            known->caller.database == client->caller.database)
            return known;
    }
    struct panel *panel = memory_new(sizeof(*panel));
    panel->worker = worker;
    call_caller_init(&panel->caller, worker->backend);
    panel->caller.user = user_hold(client->caller.user);
    panel->caller.database = client->caller.database;
    panel->lease = lease_new(&panel->caller, 3, &tracking, panel);
    panel->watcher.run = on_map;
    backend_watch(worker->backend, &panel->watcher);
    panel->poll.run = on_poll;
    loop_start_timer(worker->loop, &panel->poll, worker->config->cluster.poll_interval);
    list_append(panels, &panel->entry);
    return panel;
}

static struct bell *bell_for(struct panel *panel, enum check kind, struct slice key)
{
    struct bell *bell = table_get(&panel->bells[kind], key);
    if (bell != NULL)
        return bell;
    bell = memory_try_zeroed(1, sizeof(*bell) + key.length);
    if (bell == NULL || !table_put(&panel->bells[kind], key, bell)) {
        memory_free(bell);
        return NULL;
    }
    bell->panel = panel;
    list_init(&bell->listeners);
    bell->check = kind;
    bell->slot = slot_of_key(key);
    bell->key_length = key.length;
    memcpy(bell->key, key.data, key.length);
    return bell;
}

bool doorbell_listen(struct doorbell_listener *listener, const struct request *request,
                     struct slice key)
{
    struct bell *bell = bell_for(panel_for(request->client),
                                 listener->kind == FORM_STREAM ? CHECK_NEWEST : CHECK_EXISTS, key);
    if (bell == NULL)
        return false;
    listener->bell = bell;
    list_append(&bell->listeners, &listener->entry);
    if (bell->sight == SIGHT_UNKNOWN)
        check(bell);
    else if (bell->rung_at >= request->started_at && concerns(bell, listener))
        listener->ring(listener);
    return true;
}

void doorbell_forget(struct doorbell_listener *listener)
{
    struct bell *bell = listener->bell;
    if (bell == NULL)
        return;
    listener->bell = NULL;
    list_remove(&listener->entry);
    bell->used = true;
    if (!list_empty(&bell->listeners))
        return;
    bytes_release(&bell->failure);
    if (count_bells(bell->panel) > MOST_LINGERING || bell->key_length > LONGEST_LINGERING_KEY)
        free_bell(bell, 0);
}

struct bytes doorbell_failure(const struct doorbell_listener *listener)
{
    return listener->bell->failure;
}
