#include "route/session/auth.h"

#include <stdlib.h>

#include "backend/user.h"
#include "base/memory.h"
#include "resp/errors.h"
#include "resp/write.h"
#include "route/session/client_self.h"
#include "route/session/revocation.h"
#include "route/tracking/tracking.h"
#include "serve/step.h"
#include "serve/version.h"

#define WRONG_PASSWORD "WRONGPASS invalid username-password pair or user is disabled."

/* What an AUTH or a HELLO asks for. Nothing of it is applied unless all of it can be. */
struct attempt {
    struct request *request;
    struct arguments credentials; /* none, a password, or a user and a password */
    const struct slice *name;
    int protocol;
    bool is_hello;
};

void auth_reset(struct client *client)
{
    user_release(client->caller.user);
    client->caller.user = NULL;
    if (worker_of(client)->config->proxy.password != NULL)
        client->mode |= CLIENT_UNAUTHENTICATED;
}

static void write_modules(const struct edition *edition, int protocol, struct buffer *out)
{
    write_array(out, value_count(edition_modules(edition)));
    for (struct slice rest = edition_modules(edition); rest.length > 0;) {
        struct value module = value_next(&rest);
        write_map(out, protocol, (size_t)module.number / 2);
        buffer_append(out, module.elements);
    }
}

static void reply_to_hello(struct request *request)
{
    const struct edition *edition = version_edition(route_worker(request));
    int protocol = request_protocol(request);
    struct buffer reply = {0};
    write_map(&reply, protocol, 7);
    write_bulk_string(&reply, "server");
    write_bulk_string(&reply, edition->says_valkey ? "valkey" : "redis");
    write_bulk_string(&reply, "version");
    write_bulk_string(&reply, edition->says_valkey ? edition->valkey_version
                                                   : version_of_cluster(route_worker(request)));
    write_bulk_string(&reply, "proto");
    write_integer(&reply, protocol);
    write_bulk_string(&reply, "id");
    write_integer(&reply, (long long)request->client->id);
    write_bulk_string(&reply, "mode");
    write_bulk_string(&reply, "standalone");
    write_bulk_string(&reply, "role");
    write_bulk_string(&reply, "master");
    write_bulk_string(&reply, "modules");
    write_modules(edition, protocol, &reply);
    request_reply_buffer(request, &reply);
}

/* Takes the reference to the user. */
static void succeed(const struct attempt *attempt, struct user *user)
{
    struct client *client = attempt->request->client;
    struct user *before = client->caller.user;
    bool changed = user != before || attempt->protocol != client->caller.protocol;
    client->caller.user = user;
    client->caller.protocol = attempt->protocol;
    client->mode &= ~(unsigned)CLIENT_UNAUTHENTICATED;
    LIST_EACH (at, &client->attachments) {
        struct attachment *attachment = CONTAINER_OF(at, struct attachment, entry);
        if (changed && attachment->type->rebind != NULL)
            attachment->type->rebind(attachment, client);
    }
    user_release(before);
    if (attempt->name != NULL)
        client_self_label(&client->name, *attempt->name);
    tracking_await_switch(attempt->request, attempt->is_hello ? reply_to_hello : request_reply_ok);
}

static struct slice user_of(const struct attempt *attempt)
{
    return attempt->credentials.count == 2 ? attempt->credentials.items[0] : SLICE("default");
}

static struct slice password_of(const struct attempt *attempt)
{
    return attempt->credentials.items[attempt->credentials.count - 1];
}

static void on_checked(void *context, struct step *step)
{
    struct attempt *attempt = context;
    struct client *client = attempt->request->client;
    const struct step_call *call = step->calls[0];

    if (call->last.kind == VALUE_STATUS) {
        char *name = memory_copy(user_of(attempt).data, user_of(attempt).length);
        char *password = memory_copy(password_of(attempt).data, password_of(attempt).length);
        struct user *user = user_get(client->caller.backend, name, password);
        revocation_note_login(worker_of(client), user, call->call.served_by);
        succeed(attempt, user);
        memory_free(name);
        memory_free(password);
    } else if (call->outcome != CALL_ANSWERED && (client->mode & CLIENT_UNAUTHENTICATED) != 0) {
        /* The cause names nodes, which is not for strangers. */
        request_reply_error(attempt->request, ERROR_NO_EFFECT "the cluster cannot be asked");
    } else {
        request_reply(attempt->request, call->replies);
    }
    memory_free(attempt);
}

static bool is_plain_text(struct slice text)
{
    return text.length <= LONGEST_LABEL && memchr(text.data, '\0', text.length) == NULL;
}

static void ask_cluster(const struct attempt *asked)
{
    struct attempt *attempt = memory_new(sizeof(*attempt));

    *attempt = *asked;

    struct step *step = step_new(attempt->request);
    struct step_call *call = step_on_slot(step, SLOT_NONE, CALL_READ_ONLY | CALL_LOGIN);
    call->call.lease = NULL;
    if (attempt->credentials.count == 2)
        step_write(call, ARGUMENTS(SLICE("AUTH"), user_of(attempt), password_of(attempt)));
    else
        step_write(call, ARGUMENTS(SLICE("AUTH"), password_of(attempt)));
    step_run(step, on_checked, attempt);
}

static void authenticate(const struct attempt *attempt)
{
    const char *own = route_worker(attempt->request)->config->proxy.password;
    if (own != NULL && slice_equal(user_of(attempt), SLICE("default"))) {
        if (slice_matches_secret(password_of(attempt), own)) {
            succeed(attempt, NULL);
            return;
        }
    } else if (is_plain_text(user_of(attempt)) && is_plain_text(password_of(attempt))) {
        ask_cluster(attempt);
        return;
    }
    request_reply_error(attempt->request, WRONG_PASSWORD);
}

static void auth(struct request *request)
{
    struct arguments arguments = request->arguments;
    if (arguments.count > 3) {
        request_reply_error(request, "ERR syntax error");
        return;
    }
    authenticate(&(struct attempt){.request = request,
                                   .credentials = {arguments.items + 1, arguments.count - 1},
                                   .protocol = request_protocol(request)});
}

/* Answers the request and returns false if an option is wrong. */
static bool read_options(struct attempt *attempt)
{
    struct arguments arguments = attempt->request->arguments;
    for (size_t index = 2; index < arguments.count; index += 2) {
        const struct slice *option = &arguments.items[index];
        if (slice_is(*option, "AUTH") && index + 2 < arguments.count) {
            attempt->credentials = (struct arguments){option + 1, 2};
            index++;
        } else if (slice_is(*option, "SETNAME") && index + 1 < arguments.count) {
            attempt->name = option + 1;
            if (!client_self_check_name(attempt->request, *attempt->name))
                return false;
        } else {
            request_reply_error(attempt->request, "ERR Syntax error in HELLO option '%.*s'",
                                route_quoted_length(*option), option->data);
            return false;
        }
    }
    return true;
}

static void hello(struct request *request)
{
    struct client *client = request->client;
    long long protocol = request_protocol(request);
    if (request->arguments.count > 1 && !slice_to_integer(request->arguments.items[1], &protocol)) {
        request_reply_error(request, "ERR Protocol version is not an integer or out of range");
        return;
    }
    if (protocol != 2 && protocol != 3) {
        request_reply_error(request, "NOPROTO unsupported protocol version");
        return;
    }
    const char *objection =
        (client->mode & CLIENT_TRACKING) != 0 ? tracking_objection(client, (int)protocol) : NULL;
    if (objection != NULL) {
        request_reply_error(request, "%s", objection);
        return;
    }
    struct attempt attempt = {.request = request, .protocol = (int)protocol, .is_hello = true};
    if (!read_options(&attempt))
        return;
    if (attempt.credentials.count > 0)
        authenticate(&attempt);
    else if ((client->mode & CLIENT_UNAUTHENTICATED) == 0)
        succeed(&attempt, user_hold(client->caller.user));
    else
        request_reply_error(
            request, "NOAUTH HELLO must be called with the client already authenticated, otherwise "
                     "the HELLO AUTH <user> <pass> option can be used to authenticate the client "
                     "and select the RESP protocol version at the same time");
}

static void who_am_i(struct request *request)
{
    request_reply_bulk(request, slice_of(client_self_user(request->client)));
}

static const struct handler handlers[] = {
    {"hello", hello}, {"auth", auth}, {"acl|whoami", who_am_i}, {NULL, NULL}};

const struct route auth_route = {.handlers = handlers};
