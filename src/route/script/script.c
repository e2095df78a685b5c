#include "route/script/script.h"

#include <stdlib.h>

#include "backend/lease.h"
#include "base/memory.h"
#include "naming/database.h"
#include "naming/layout.h"
#include "naming/lua_scan.h"
#include "resp/errors.h"
#include "resp/write.h"
#include "route/all_nodes/broadcast.h"
#include "route/all_nodes/merge.h"
#include "route/script/function.h"
#include "route/script/script_call.h"
#include "route/script/script_use.h"
#include "serve/permit.h"
#include "serve/primaries.h"
#include "serve/step.h"

/* Sends the request, or else `command`, to the nodes that can be reached, without waiting for the
 * others. */
static void ask_nodes(struct request *request, struct lease *lease, bool replicas,
                      const struct buffer *command, step_callback *callback)
{
    const struct slot_map *map = route_map(request);
    struct step *step = step_new(request);
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        if (!primaries_include(node) && (!replicas || node->failed))
            continue;
        struct step_call *call = step_on_node(step, node->key, CALL_READ_ONLY | CALL_NO_WAIT);
        call->call.lease = lease;
        call->call.count++;
        buffer_append(&call->commands,
                      command != NULL ? buffer_slice(command) : bytes_slice(request->wire));
        call->commands.failed |= command != NULL && command->failed;
    }
    step_run(step, callback, request);
}

static int score(const struct step_call *call)
{
    return (call->outcome == CALL_ANSWERED) + (call->last.kind != VALUE_ERROR);
}

/* A success, or else a node's error, or else the proxy's. */
static struct slice best_reply(const struct step *step)
{
    const struct step_call *best = NULL;
    for (size_t index = 0; index < step->count; index++) {
        if (best == NULL || score(step->calls[index]) > score(best))
            best = step->calls[index];
    }
    return best != NULL ? best->last.raw : ERROR_REPLY(ERROR_NO_EFFECT "no node is up");
}

/* One node is enough: the others get the body when they are first asked to run it. */
static void on_loaded(void *context, struct step *step)
{
    struct request *request = context;
    struct slice reply = best_reply(step);
    script_cache_judge(route_worker(request), request->state, !value_is_error(reply));
    struct script *script = request->state;
    if (value_is_error(reply))
        request_reply(request, bytes_of(reply));
    else
        request_reply_bulk(request, script_cache_hash(script));
    script_cache_release(script);
}

static void load(struct request *request)
{
    struct script_use use = script_use_load(request->client, request->arguments.items[2]);
    struct buffer command = {0};
    if (use.failed) {
        request_reply_no_memory(request);
        return;
    }
    write_array(&command, 3);
    write_bulk_string(&command, "SCRIPT");
    write_bulk_string(&command, "LOAD");
    script_use_write_body(&use, &command);
    request->state = use.script;
    ask_nodes(request, NULL, true, &command, on_loaded);
    buffer_free(&command);
}

static bool is_cached(const struct client *client, struct slice hash)
{
    struct script *script = script_cache_find(client, hash);
    bool cached = script != NULL && !script_cache_on_trial(script);
    script_cache_release(script);
    return cached;
}

/* A script exists if EVALSHA would find it for any key. */
static void on_existence(void *context, struct step *step)
{
    struct request *request = context;
    struct slice best = best_reply(step);
    if (value_is_error(best)) {
        request_reply(request, bytes_of(best));
        return;
    }
    struct buffer reply = {0};
    write_array(&reply, request->arguments.count - 2);
    for (size_t at = 2; at < request->arguments.count; at++) {
        bool everywhere = database_prefix(request->database).length == 0 && layout_own == NULL;
        for (size_t index = 0; index < step->count; index++)
            everywhere &= value_next(&step->calls[index]->last.elements).number == 1;
        write_integer(&reply,
                      everywhere || is_cached(request->client, request->arguments.items[at]));
    }
    request_reply_buffer(request, &reply);
}

static void exists(struct request *request)
{
    ask_nodes(request, NULL, false, NULL, on_existence);
}

/* A node's own error, such as a refusal, comes before the proxy's copy. */
static void on_shown(void *context, struct step *step)
{
    struct request *request = context;
    struct slice reply = best_reply(step);
    struct script *script = script_cache_find(request->client, request->arguments.items[2]);
    bool missing = slice_starts_with(reply, "-NOSCRIPT");
    if (script != NULL && !script_cache_on_trial(script) && missing)
        request_reply_bulk(request, script_cache_body(script));
    else
        request_reply(request, bytes_of(reply));
    script_cache_release(script);
}

static void show(struct request *request)
{
    ask_nodes(request, NULL, false, NULL, on_shown);
}

static void on_flushed(void *context, struct bytes reply)
{
    struct slice text = bytes_slice(reply);
    if (!value_is_error(text) || (slice_starts_with(text, "-UNKNOWN") &&
                                  !permit_is_restricted(((struct request *)context)->client)))
        script_cache_flush();
    request_reply(context, reply);
}

static void flush(struct request *request)
{
    struct request *inner =
        request_new_inside(request, request->command, request->arguments, on_flushed, request);
    if (inner != NULL)
        broadcast_start(inner);
}

static void on_interrupted(void *context, struct step *step)
{
    struct request *request = context;
    struct answer *answers = memory_new((step->count + 1) * sizeof(*answers));
    size_t count = 0;
    for (size_t index = 0; index < step->count; index++) {
        const struct step_call *call = step->calls[index];
        if (call->outcome == CALL_ANSWERED)
            answers[count++] = (struct answer){call->call.node, call->replies, call->last};
    }
    struct buffer reply = {0};
    if (count > 0)
        merge_answers(request, (struct answers){answers, count}, &reply);
    else
        buffer_append(&reply, best_reply(step));
    memory_free(answers);
    lease_release(request->state, true);
    request_reply_buffer(request, &reply);
}

/* On a shared link, these would wait behind the very script that they are about. */
static void interrupt(struct request *request)
{
    request->state = lease_new_reserved(&request->client->caller, request_protocol(request));
    ask_nodes(request, request->state, true, NULL, on_interrupted);
}

static void manage(struct request *request)
{
    static const struct handler handlers[] = {
        {"script|load", load},
        {"script|exists", exists},
        {"script|show", show},
        {"script|flush", flush},
        {"script|kill", interrupt},
        {"function|kill", interrupt},
        {"function|stats", interrupt},
        {"function|load", function_load},
        {"function|restore", function_restore},
        {"function|list", function_show},
        {"function|dump", function_show},
        {NULL, NULL},
    };
    route_start(&(const struct route){.handlers = handlers, .start = broadcast_start}, request);
}

static void start(struct request *request)
{
    if (command_runs_script(request->command))
        script_call_start(request);
    else if (route_map(request) == NULL)
        primaries_confirm(request, manage);
    else
        manage(request);
}

bool script_may_administer(const struct command *command, struct arguments arguments)
{
    struct slice name = slice_of(command->name);
    struct slice source = SLICE("");
    if (slice_is(name, "eval") || slice_is(name, "eval_ro"))
        source = arguments.items[1];
    else if (slice_is(name, "script|load") || slice_is(name, "function|load"))
        source = arguments.items[arguments.count - 1];
    return slice_is(name, "function|restore") || (lua_dress_uses(source) & LUA_ADMINISTERS) != 0;
}

static bool pipelined(const struct command *command, struct arguments arguments)
{
    (void)arguments;
    return command_runs_script(command);
}

const struct route script_route = {.start = start, .pipelined = pipelined};
