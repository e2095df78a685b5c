#include "route/proxy/directed.h"

#include <stdlib.h>

#include "backend/lease.h"
#include "base/memory.h"
#include "naming/rename.h"
#include "resp/errors.h"
#include "resp/write.h"
#include "route/script/script.h"
#include "route/session/revocation.h"
#include "route/settings/objection.h"
#include "serve/step.h"
#include "serve/version.h"

struct directed {
    struct request *request;
    struct slot_map *map;
    struct lease *lease;
    bool at_all;
    struct arguments inner;
    struct buffer reply;
};

/* Those that give no single reply, or that are about the proxy or the client's own connection. */
static bool makes_sense(const struct command *command)
{
    switch (command->route) {
    case ROUTE_AUTH:
    case ROUTE_MONITOR:
    case ROUTE_PROXY:
    case ROUTE_RECOVER:
    case ROUTE_TRACKING:
    case ROUTE_TRANSACTION:
        return false;
    case ROUTE_PUBSUB:
        return (command->flags & COMMAND_SUBSCRIBED) == 0;
    default:
        return (command->flags & COMMAND_NEVER_SENT) == 0 && !command_is(command, "client|reply") &&
               !command_is(command, "reset");
    }
}

/* Answers the request and gives NULL if the command may not be sent. */
static const struct command *admit(struct request *request, struct arguments inner, bool at_all)
{
    const struct command *command = command_find(inner);
    struct worker *worker = route_worker(request);
    struct buffer error = {0};
    if (command == NULL || !command_arity_fits(command, inner.count))
        command_explain_rejection(inner, version_wording(worker), &error);
    else if (!makes_sense(command))
        buffer_format(&error, "ERR '%s' cannot be directed at a node", command->name);
    else if ((command->flags & COMMAND_ADMIN) != 0 &&
             (at_all || !worker->config->proxy.allow_admin_commands))
        buffer_format(&error,
                      "ERR '%s' can reshape or stop a node, so it needs PROXY NODE and [proxy] "
                      "allow_admin_commands",
                      command->name);
    else if (!worker->config->proxy.allow_admin_commands && script_may_administer(command, inner))
        buffer_format(&error, "ERR this script could reshape or stop a node, so on a chosen node "
                              "it needs [proxy] allow_admin_commands");
    else if (backend_map(worker->backend) == NULL)
        buffer_format(&error, ERROR_NO_EFFECT "the cluster has not been found: %s",
                      backend_problem(worker->backend));
    else
        return command;
    request_reply_error(request, "%s", buffer_string(&error));
    buffer_free(&error);
    return NULL;
}

static void finish(void *context)
{
    struct directed *directed = context;
    request_reply_buffer(directed->request, &directed->reply);
    memory_free(directed);
}

static void close_deleted(void *context, struct worker *worker)
{
    const struct directed *directed = context;
    revocation_note_deletion(worker, directed->inner, directed->request->client->id);
}

static bool has_deleted_users(const struct directed *directed, const struct step *step)
{
    bool some = false;
    for (size_t index = 0; index < step->count; index++)
        some |=
            step->calls[index]->last.kind == VALUE_INTEGER && step->calls[index]->last.number > 0;
    return some && command_is(command_find(directed->inner), "acl|deluser");
}

static void on_replies(void *context, struct step *step)
{
    struct directed *directed = context;
    struct request *request = directed->request;
    struct buffer reply = {0};
    if (directed->at_all)
        write_map(&reply, request_protocol(request), step->count);
    for (size_t index = 0; index < step->count; index++) {
        if (directed->at_all)
            write_bulk_string(&reply, directed->map->nodes[index].name);
        buffer_append(&reply, bytes_slice(step->calls[index]->replies));
    }
    lease_release(directed->lease, false);
    slot_map_release(directed->map);
    directed->reply = reply;
    struct worker *worker = route_worker(request);
    if (has_deleted_users(directed, step))
        worker_visit_all(worker->fleet, worker->loop, close_deleted, finish, directed);
    else
        finish(directed);
}

/* With no node, to all of them. */
static void direct(struct request *request, const struct command *command, struct arguments inner,
                   const struct node *only)
{
    struct directed *directed = memory_new(sizeof(*directed));
    struct slot_map *map = route_map(request);
    *directed = (struct directed){request, slot_map_hold(map), NULL, only == NULL, inner, {0}};
    const struct caller *caller = &request->client->caller;
    bool may_block = command->route == ROUTE_BLOCKING || command->route == ROUTE_WAIT;
    directed->lease = may_block ? lease_new(caller, caller->protocol, NULL, NULL)
                                : lease_new_reserved(caller, caller->protocol);
    unsigned flags = (command->flags & COMMAND_READ_ONLY) != 0 ? CALL_READ_ONLY : 0;
    struct step *step = step_new(request);
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        if (only != NULL && node != only)
            continue;
        struct step_call *call =
            step_on_node(step, node->key, flags | route_pace(command) | CALL_NO_WAIT);
        call->call.lease = directed->lease;
        step_write(call, inner);
    }
    step_run(step, on_replies, directed);
}

/* A mistyped address or id must not be taken for a key, and run on some other node. */
static bool looks_like_a_node(struct slice text)
{
    size_t hex = 0;
    size_t dots = 0;
    for (size_t at = 0; at < text.length; at++) {
        hex += text.data[at] != '\0' && strchr("0123456789abcdef", text.data[at]) != NULL;
        dots += text.data[at] == '.';
    }
    const char *colon = memrchr(text.data, ':', text.length);
    long long port = 0;
    if (colon == NULL)
        return hex == text.length && hex == NODE_ID_SIZE - 1;
    return (dots > 0 || text.data[0] == '[' || slice_starts_with(text, "localhost:")) &&
           slice_to_integer(slice_after(text, (size_t)(colon - text.data) + 1), &port);
}

static const struct node *find_target(const struct request *request, struct slice target)
{
    const struct backend *backend = route_worker(request)->backend;
    const struct slot_map *map = backend_map(backend);
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        if (slice_equal(target, slice_of(node->name)) || slice_equal(target, slice_of(node->id)))
            return node;
    }
    if (looks_like_a_node(target))
        return slot_map_find_endpoint(map, target, &map->nodes[0]);
    return backend_owner(backend, rename_slot(request->database, target));
}

static struct arguments words_after(const struct request *request, size_t count)
{
    return (struct arguments){request->arguments.items + count, request->arguments.count - count};
}

static void send_to_one(struct request *request)
{
    struct arguments inner = words_after(request, 3);
    struct slice target = request->arguments.items[2];
    const struct node *node = find_target(request, target);
    if (node != NULL)
        direct(request, command_find(inner), inner, node);
    else
        request_reply_error(request, "ERR no node is known for '%.*s'; see PROXY NODES",
                            route_quoted_length(target), target.data);
}

static void send_to_all(struct request *request)
{
    struct arguments inner = words_after(request, 2);
    direct(request, command_find(inner), inner, NULL);
}

void directed_at_one(struct request *request)
{
    struct arguments inner = words_after(request, 3);
    const struct command *command = admit(request, inner, false);
    if (command != NULL)
        objection_check(request, command, inner, true, send_to_one);
}

void directed_at_all(struct request *request)
{
    struct arguments inner = words_after(request, 2);
    const struct command *command = admit(request, inner, true);
    if (command != NULL)
        objection_check(request, command, inner, false, send_to_all);
}
