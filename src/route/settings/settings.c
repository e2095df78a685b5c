#include "route/settings/settings.h"

#include "base/memory.h"
#include "route/all_nodes/broadcast.h"
#include "route/keys/forward.h"
#include "route/session/revocation.h"
#include "route/settings/keeper.h"
#include "route/settings/objection.h"
#include "route/tracking/quota.h"
#include "serve/permit.h"
#include "serve/step.h"

/* Redis has fewer, and refuses a command that names one twice. */
enum {
    MOST_SETTINGS = 512
};

struct change {
    struct request *request;
    struct buffer reply;
    struct buffer before; /* a reply to CONFIG GET for each setting */
    bool deleted_users;
};

static void finish(void *context)
{
    struct change *change = context;
    request_reply_buffer(change->request, &change->reply);
    buffer_free(&change->before);
    memory_free(change);
}

static struct change *change_new(struct request *request)
{
    struct change *change = memory_new(sizeof(*change));
    change->request = request;
    return change;
}

static void broadcast(struct change *change, request_callback *callback)
{
    struct request *request = change->request;
    struct request *inner =
        request_new_inside(request, request->command, request->arguments, callback, change);
    if (inner != NULL)
        broadcast_start(inner);
}

static void visit(void *context, struct worker *worker)
{
    const struct change *change = context;
    const struct request *request = change->request;
    if (command_is(request->command, "config|resetstat")) {
        memset(&worker->clients.own_errors, 0, sizeof(worker->clients.own_errors));
        return;
    }
    if (change->deleted_users)
        revocation_note_deletion(worker, request->arguments, request->client->id);
    permit_outdate(worker);
    revocation_hurry(worker);
}

static void on_changed(void *context, struct bytes reply)
{
    struct change *change = context;
    struct worker *worker = route_worker(change->request);
    buffer_append(&change->reply, bytes_slice(reply));
    struct value count = value_first(bytes_slice(reply));
    change->deleted_users = command_is(change->request->command, "acl|deluser") &&
                            count.kind == VALUE_INTEGER && count.number > 0;
    if (slice_starts_with(bytes_slice(reply), "-NOPERM"))
        finish(change);
    else
        worker_visit_all(worker->fleet, worker->loop, visit, finish, change);
}

static void change_and_follow(struct request *request)
{
    broadcast(change_new(request), on_changed);
}

static void read_settings(struct change *change, step_callback *callback)
{
    struct arguments arguments = change->request->arguments;
    struct step *step = step_new(change->request);
    for (size_t at = 2; at + 1 < arguments.count && step->count < MOST_SETTINGS; at += 2) {
        struct step_call *call = step_on_slot(step, SLOT_NONE, CALL_READ_ONLY);
        /* Under NOLOOP, a node would take what it evicts before this for the client's own doing. */
        call->call.lease = NULL;
        step_write(call, ARGUMENTS(SLICE("CONFIG"), SLICE("GET"), arguments.items[at]));
    }
    step_run(step, callback, change);
}

static struct slice value_in(struct value reply)
{
    struct value value = value_element(reply, 1);
    return value.kind == VALUE_STRING ? value.text : (struct slice){0};
}

static void on_read_back(void *context, struct step *step)
{
    struct change *change = context;
    const struct slice *pair = change->request->arguments.items + 2;
    struct slice before = buffer_slice(&change->before);
    for (size_t index = 0; index < step->count; index++, pair += 2) {
        keeper_remember(change->request->client, pair[0], pair[1], value_in(value_next(&before)),
                        value_in(step->calls[index]->last));
        if (slice_is(pair[0], QUOTA_SETTING))
            quota_enforce(route_worker(change->request));
    }
    finish(change);
}

static void on_set(void *context, struct bytes reply)
{
    struct change *change = context;
    buffer_append(&change->reply, bytes_slice(reply));
    route_renew_deadline(change->request);
    if (value_is_error(bytes_slice(reply)))
        finish(change);
    else
        read_settings(change, on_read_back);
}

static void on_read(void *context, struct step *step)
{
    struct change *change = context;
    for (size_t index = 0; index < step->count; index++)
        buffer_append(&change->before, step->calls[index]->last.raw);
    broadcast(change, on_set);
}

static void set(struct request *request)
{
    read_settings(change_new(request), on_read);
}

/* Returns whether the setting is one that the proxy has in place of the nodes. */
static bool write_own_value(const struct worker *worker, struct slice name, struct buffer *out)
{
    if (slice_is(name, "timeout"))
        write_bulk_integer(out, (worker->config->proxy.idle_timeout + SECOND - 1) / SECOND);
    else if (slice_is(name, "databases"))
        write_bulk_integer(out, worker->config->keys.databases);
    else if (slice_is(name, "maxclients"))
        write_bulk_integer(out, atomic_load(&worker->fleet->client_limit));
    else
        return false;
    return true;
}

static void on_got(struct call *call, enum call_outcome outcome, struct bytes reply)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct value map = value_first(bytes_slice(reply));
    struct buffer out = {0};
    (void)outcome;
    if (map.kind != VALUE_ARRAY) {
        request_reply(request, reply);
        return;
    }
    buffer_append(&out, value_header(map));
    while (map.elements.length > 0) {
        struct value name = value_next(&map.elements);
        struct value value = value_next(&map.elements);
        buffer_append(&out, name.raw);
        if (!write_own_value(route_worker(request), name.text, &out))
            buffer_append(&out, value.raw);
    }
    request_reply_buffer(request, &out);
}

static void get(struct request *request)
{
    static const struct call_type type = {.done = on_got};
    forward_submit(request, &type);
}

static void proceed(struct request *request)
{
    static const struct handler handlers[] = {
        {"config|get", get}, {"config|set", set}, {NULL, NULL}};
    route_start(&(const struct route){.handlers = handlers, .start = change_and_follow}, request);
}

static void start(struct request *request)
{
    objection_check(request, request->command, request->arguments, false, proceed);
}

static bool pipelined(const struct command *command, struct arguments arguments)
{
    (void)arguments;
    return (command->flags & COMMAND_READ_ONLY) != 0;
}

const struct route settings_route = {.start = start, .pipelined = pipelined};
