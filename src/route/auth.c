#include "route/auth.h"

#include "backend/user.h"
#include "resp/write.h"

void auth_reset(struct client *client)
{
    user_release(client->caller.user);
    client->caller.user = NULL;
    if (router_of(client)->config->proxy.password != NULL)
        client->mode |= CLIENT_UNAUTHENTICATED;
}

static void reply_to_hello(struct request *request)
{
    int protocol = request_protocol(request);
    struct buffer reply = {0};
    write_map(&reply, protocol, 7);
    write_bulk_string(&reply, "server");
    write_bulk_string(&reply, "redis");
    write_bulk_string(&reply, "version");
    write_bulk_string(&reply, router_version(router_of(request->client)));
    write_bulk_string(&reply, "proto");
    write_integer(&reply, protocol);
    write_bulk_string(&reply, "id");
    write_integer(&reply, (long long)request->client->id);
    write_bulk_string(&reply, "mode");
    write_bulk_string(&reply, "standalone");
    write_bulk_string(&reply, "role");
    write_bulk_string(&reply, "master");
    write_bulk_string(&reply, "modules");
    write_array(&reply, 0);
    request_reply_buffer(request, &reply);
}

static void hello(struct request *request)
{
    struct arguments arguments = request->arguments;
    long long protocol = request_protocol(request);
    if (arguments.count > 1 && !slice_to_integer(arguments.items[1], &protocol)) {
        request_reply_error(request, "ERR Protocol version is not an integer or out of range");
    } else if (protocol != 2 && protocol != 3) {
        request_reply_error(request, "NOPROTO unsupported protocol version");
    } else if (arguments.count > 2) {
        request_reply_error(request, "ERR HELLO's options are not available through the proxy");
    } else {
        request->client->caller.protocol = (int)protocol;
        reply_to_hello(request);
    }
}

static void start(struct request *request)
{
    static const struct handler handlers[] = {{"hello", hello}, {NULL, NULL}};
    route_by_name(request, handlers);
}

const struct route auth_route = {start, NULL};
