#include "route/session/connection.h"

#include <stdlib.h>

#include "base/memory.h"
#include "resp/errors.h"
#include "resp/write.h"
#include "route/script/script_busy.h"
#include "route/session/auth.h"
#include "serve/selection.h"
#include "serve/version.h"

static void ping(struct request *request)
{
    struct arguments arguments = request->arguments;
    struct slice text = arguments.count == 2 ? arguments.items[1] : SLICE("");
    const char *busy = script_busy_error(route_worker(request));
    if (busy == NULL && worker_reports_outage(route_worker(request)))
        busy = WORKER_OUTAGE;
    if (busy != NULL) {
        request_reply_error(request, "%s", busy);
    } else if (arguments.count > 2) {
        request_reply_error(request, "ERR wrong number of arguments for 'ping' command");
    } else if ((request->client->mode & CLIENT_SUBSCRIBED) != 0 && request_protocol(request) == 2) {
        struct buffer reply = {0};
        write_command(&reply, ARGUMENTS(SLICE("pong"), text));
        request_reply_buffer(request, &reply);
    } else if (arguments.count == 2) {
        request_reply_bulk(request, text);
    } else {
        request_reply(request, bytes_of(SLICE("+PONG\r\n")));
    }
}

static void echo(struct request *request)
{
    request_reply_bulk(request, request->arguments.items[1]);
}

static void quit(struct request *request)
{
    client_advance(request->client, CLIENT_CLOSING, "it sent QUIT");
    request_reply_ok(request);
}

/* On a primary, these change nothing but a flag. */
static void choose_copies(struct request *request)
{
    const struct worker *worker = route_worker(request);
    bool read_only = command_is(request->command, "readonly");
    if (!version_has(worker, FEATURE_STANDALONE_READONLY) &&
        (read_only || version_has(worker, FEATURE_READWRITE_NEEDS_CLUSTER))) {
        request_reply_error(request, ERROR_NO_CLUSTER);
        return;
    }
    request->client->read_only = read_only;
    request_reply_ok(request);
}

static void reset(struct request *request)
{
    struct client *client = request->client;
    client_detach_all(client);
    client->mode = 0;
    selection_set(client, 0);
    client->caller.protocol = 2;
    client->caller.untouched = false;
    client->read_only = false;
    client->no_evict = false;
    memory_free(client->name);
    client->name = NULL;
    auth_reset(client);
    request->silent = false;
    request_reply(request, bytes_of(SLICE("+RESET\r\n")));
}

static const struct handler handlers[] = {
    {"ping", ping},
    {"echo", echo},
    {"quit", quit},
    {"reset", reset},
    {"readonly", choose_copies},
    {"readwrite", choose_copies},
    {NULL, NULL},
};

static bool pipelined(const struct command *command, struct arguments arguments)
{
    (void)arguments;
    return !command_is(command, "reset");
}

const struct route connection_route = {.handlers = handlers, .pipelined = pipelined};
