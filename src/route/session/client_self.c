#include "route/session/client_self.h"

#include <inttypes.h>
#include <stdlib.h>

#include "backend/user.h"
#include "base/memory.h"
#include "net/socket.h"
#include "resp/write.h"
#include "serve/step.h"
#include "serve/version.h"

static bool is_one_word(struct slice text)
{
    for (size_t at = 0; at < text.length; at++) {
        if (text.data[at] < '!' || text.data[at] > '~')
            return false;
    }
    return text.length <= LONGEST_LABEL;
}

bool client_self_check_name(struct request *request, struct slice name)
{
    if (is_one_word(name))
        return true;
    request_reply_error(
        request, name.length > LONGEST_LABEL
                     ? "ERR Client names cannot be longer than 64 KiB through the proxy."
                     : "ERR Client names cannot contain spaces, newlines or special characters.");
    return false;
}

void client_self_label(char **label, struct slice text)
{
    memory_free(*label);
    *label = text.length > 0 ? memory_copy(text.data, text.length) : NULL;
}

const char *client_self_flags(const struct client *client, char room[CLIENT_SELF_FLAGS_SIZE])
{
    size_t length = 0;
    const struct {
        bool set;
        const char *letter;
    } flags[] = {
        {(client->mode & CLIENT_MONITORING) != 0, "O"},
        {(client->mode & CLIENT_SUBSCRIBED) != 0, "P"},
        {(client->mode & CLIENT_IN_MULTI) != 0, "x"},
        {client_is_blocked(client), "b"},
        {(client->mode & CLIENT_TRACKING) != 0, "t"},
        {client->state != CLIENT_OPEN, "c"},
        {client->read_only, "r"},
        {client->no_evict, "e"},
        {client->caller.untouched, "T"},
    };
    for (size_t index = 0; index < ARRAY_LENGTH(flags); index++) {
        if (flags[index].set)
            room[length++] = flags[index].letter[0];
    }
    room[length] = '\0';
    return length > 0 ? room : "N";
}

static const char *or_empty(const char *text)
{
    return text != NULL ? text : "";
}

const char *client_self_user(const struct client *client)
{
    const struct config *config = worker_of(client)->config;
    const char *own = config->cluster.username;
    if (client->caller.user == NULL && config->proxy.password == NULL && own != NULL &&
        own[0] != '\0')
        return own;
    return user_name(client->caller.user);
}

void client_self_describe(const struct client *client, struct buffer *out)
{
    struct client_facts facts = client_describe(client);
    int descriptor = client->transport.descriptor;
    int64_t now = loop_now(client->clients->loop);
    char peer[SOCKET_NAME_SIZE];
    char local[SOCKET_NAME_SIZE];
    char user[256];
    char flags[CLIENT_SELF_FLAGS_SIZE];
    buffer_format(out,
                  "id=%" PRIu64 " addr=%s laddr=%s fd=%d name=%s age=%" PRId64 " idle=%" PRId64
                  " flags=",
                  client->id, socket_peer_name(descriptor, peer),
                  socket_local_name(descriptor, local), descriptor, or_empty(client->name),
                  (now - client->created_at) / SECOND, (now - client->active_at) / SECOND);
    buffer_append(out, slice_of(client_self_flags(client, flags)));
    if (version_has(worker_of(client), FEATURE_CAPA_IN_CLIENT_LIST))
        buffer_format(out, " capa=%s", client->takes_redirects ? "r" : "");
    buffer_format(out, " db=%u sub=%zu psub=%zu ssub=%zu multi=%lld", client->database,
                  facts.channels, facts.patterns, facts.shard_channels,
                  (client->mode & CLIENT_IN_MULTI) != 0 ? (long long)facts.queued : -1);
    if (version_has(worker_of(client), FEATURE_WATCH_IN_CLIENT_LIST))
        buffer_format(out, " watch=%zu", facts.watched);
    buffer_format(out,
                  " qbuf=%zu qbuf-free=0 argv-mem=0 "
                  "multi-mem=0 rbs=0 rbp=0 obl=0 oll=0 omem=%zu tot-mem=%zu events=%s cmd=%s "
                  "user=%s redir=%lld resp=%d lib-name=%s lib-ver=%s\n",
                  input_length(&client->input), client->output.length + client->held,
                  sizeof(*client) + client_memory(client), client->writer.stalled ? "rw" : "r",
                  client->last_command != NULL ? client->last_command->name : "NULL",
                  slice_printable(slice_of(client_self_user(client)), user, sizeof(user)),
                  facts.redirect, client->caller.protocol, or_empty(client->library_name),
                  or_empty(client->library_version));
}

static void info(struct request *request)
{
    struct buffer line = {0};
    client_self_describe(request->client, &line);
    request_reply_text(request, &line);
}

static void id(struct request *request)
{
    request_reply_integer(request, (long long)request->client->id);
}

static void get_name(struct request *request)
{
    if (request->client->name != NULL)
        request_reply_bulk(request, slice_of(request->client->name));
    else
        request_reply_nil(request);
}

static void set_name(struct request *request)
{
    if (!client_self_check_name(request, request->arguments.items[2]))
        return;
    client_self_label(&request->client->name, request->arguments.items[2]);
    request_reply_ok(request);
}

static void set_info(struct request *request)
{
    struct client *client = request->client;
    struct slice attribute = request->arguments.items[2];
    struct slice value = request->arguments.items[3];
    bool is_name = slice_is(attribute, "lib-name");
    if (!is_name && !slice_is(attribute, "lib-ver")) {
        request_reply_error(request, "ERR Unrecognized option '%.*s'",
                            route_quoted_length(attribute), attribute.data);
    } else if (!is_one_word(value)) {
        request_reply_error(request,
                            "ERR %.*s cannot contain spaces, newlines or special characters.",
                            (int)attribute.length, attribute.data);
    } else {
        client_self_label(is_name ? &client->library_name : &client->library_version, value);
        request_reply_ok(request);
    }
}

static void set_reply(struct request *request)
{
    struct client *client = request->client;
    struct slice choice = request->arguments.items[2];
    bool on = slice_is(choice, "on");
    if (!on && !slice_is(choice, "off") && !slice_is(choice, "skip")) {
        request_reply_error(request, "ERR syntax error");
        return;
    }
    if (on)
        client->mode &= ~(unsigned)CLIENT_REPLY_OFF;
    else
        client->mode |= slice_is(choice, "off") ? CLIENT_REPLY_OFF : CLIENT_REPLY_SKIP;
    request->silent = !on;
    request_reply_ok(request);
}

static bool is_switch(struct slice word)
{
    return slice_is(word, "on") || slice_is(word, "off");
}

/* A node's eviction of clients never reaches the proxy's. */
static void no_evict(struct request *request)
{
    if (!is_switch(request->arguments.items[2])) {
        request_reply_error(request, "ERR syntax error");
        return;
    }
    request->client->no_evict = slice_is(request->arguments.items[2], "on");
    request_reply_ok(request);
}

static void on_no_touch_judged(void *context, struct step *step)
{
    struct request *request = context;
    if (step->calls[0]->last.kind == VALUE_STATUS)
        request->client->caller.untouched = slice_is(request->arguments.items[2], "on");
    request_reply(request, step->calls[0]->replies);
}

/* A node says whether it has the command and allows it, in a form that leaves its link as it is. */
static void no_touch(struct request *request)
{
    struct slice word = request->arguments.items[2];
    struct slice present = request->client->caller.untouched ? SLICE("ON") : SLICE("OFF");
    struct step *step = step_new(request);
    struct step_call *call = step_on_slot(step, SLOT_NONE, CALL_READ_ONLY);
    call->call.lease = NULL;
    step_write(call, ARGUMENTS(SLICE("CLIENT"), request->arguments.items[1],
                               is_switch(word) ? present : word));
    step_run(step, on_no_touch_judged, request);
}

/* A server ignores those that it does not know. */
static void claim_capabilities(struct request *request)
{
    for (size_t at = 2; at < request->arguments.count; at++)
        request->client->takes_redirects |= slice_is(request->arguments.items[at], "redirect");
    request_reply_ok(request);
}

static const struct handler handlers[] = {
    {"client|setinfo", set_info},
    {"client|setname", set_name},
    {"client|getname", get_name},
    {"client|id", id},
    {"client|info", info},
    {"client|reply", set_reply},
    {"client|no-evict", no_evict},
    {"client|no-touch", no_touch},
    {"client|capa", claim_capabilities},
    {NULL, NULL},
};

const struct route client_self_route = {.handlers = handlers};
