#include "server/server.h"

#include <event2/event.h>
#include <event2/listener.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/socket.h"
#include "server/worker.h"

struct server {
    struct config *config;
    struct loop *loop;
    struct fleet fleet;
    struct worker **workers;
    size_t next_worker;
    struct evconnlistener **listeners;
    size_t listener_count;
    struct timer startup;
    struct timer drain;
    int64_t stop_at;
};

static void on_accept(struct evconnlistener *listener, evutil_socket_t descriptor,
                      struct sockaddr *address, int length, void *context)
{
    struct server *server = context;
    (void)listener;
    (void)length;
    if (address->sa_family != AF_UNIX)
        socket_tune(descriptor, server->config->proxy.tcp_keepalive);
    worker_accept(server->workers[server->next_worker++ % server->fleet.count], descriptor, NULL);
}

static bool listen_on(struct server *server, const struct address *address)
{
    int descriptors[SOCKET_MOST_PER_ADDRESS];
    struct buffer error = {0};
    char text[ADDRESS_TEXT_SIZE];
    size_t count = socket_listen(address, (unsigned)server->config->proxy.unix_socket_mode,
                                 descriptors, &error);
    if (count == 0)
        log_error("%s", buffer_string(&error));
    else
        log_info("listening on %s", address_format(address, text));
    buffer_free(&error);
    server->listeners = memory_resize(server->listeners, (server->listener_count + count) *
                                                             sizeof(struct evconnlistener *));
    for (size_t index = 0; index < count; index++)
        server->listeners[server->listener_count++] =
            evconnlistener_new(server->loop->base, on_accept, server,
                               LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_DISABLED, 0,
                               descriptors[index]);
    return count > 0;
}

/* Accepting waits briefly for the first map, so that HELLO can give the cluster's version. */
static void start_accepting(struct timer *timer)
{
    struct server *server = CONTAINER_OF(timer, struct server, startup);
    loop_stop_timer(timer);
    for (size_t index = 0; index < server->listener_count; index++)
        evconnlistener_enable(server->listeners[index]);
}

static void close_listeners(struct server *server)
{
    while (server->listener_count > 0) {
        struct evconnlistener *listener = server->listeners[--server->listener_count];
        socket_remove_path(evconnlistener_get_fd(listener));
        evconnlistener_free(listener);
    }
}

static void on_refresh(void *context, struct slot_map *map, uint64_t round, const char *problem)
{
    struct server *server = context;
    for (size_t index = 0; index < server->fleet.count; index++)
        worker_install(server->workers[index], map, round, problem);
    if (loop_timer_running(&server->startup))
        start_accepting(&server->startup);
}

static void check_drained(struct timer *timer)
{
    struct server *server = CONTAINER_OF(timer, struct server, drain);
    if (clients_total() == 0)
        server->loop->stopping = true;
    else if (loop_now(server->loop) >= server->stop_at)
        _exit(0);
    else
        loop_start_timer(server->loop, timer, 5 * MILLISECOND);
}

static void on_signal(evutil_socket_t number, short events, void *context)
{
    struct server *server = context;
    (void)number;
    (void)events;
    if (server->stop_at != 0)
        _exit(0);
    server->stop_at = loop_now(server->loop) + server->config->proxy.drain_timeout;
    close_listeners(server);
    for (size_t index = 0; index < server->fleet.count; index++)
        worker_drain(server->workers[index]);
    check_drained(&server->drain);
}

static bool start_workers(struct server *server)
{
    size_t count = server->config->proxy.threads > 0 ? (size_t)server->config->proxy.threads : 1;
    server->workers = memory_new(count * sizeof(struct worker *));
    server->fleet.routers = memory_new(count * sizeof(struct router *));
    for (size_t index = 0; index < count; index++) {
        server->workers[index] = worker_new(&server->fleet, server->config, NULL);
        if (server->workers[index] == NULL)
            return false;
        server->fleet.routers[server->fleet.count++] = worker_router(server->workers[index]);
    }
    for (size_t index = 0; index < count; index++) {
        if (!worker_start(server->workers[index]))
            return false;
    }
    return true;
}

int server_run(struct config *config, int argc, char *const *argv)
{
    (void)argc;
    (void)argv;
    (void)signal(SIGPIPE, SIG_IGN);
    struct server server = {.config = config, .loop = loop_new()};
    if (server.loop == NULL)
        return 1;
    server.startup.run = start_accepting;
    server.drain.run = check_drained;
    server.fleet.started_at = clock_now();
    server.fleet.client_limit = config->limits.clients;
    struct event *signals[] = {evsignal_new(server.loop->base, SIGTERM, on_signal, &server),
                               evsignal_new(server.loop->base, SIGINT, on_signal, &server)};
    for (size_t index = 0; index < ARRAY_LENGTH(signals); index++)
        event_add(signals[index], NULL);
    bool ready = true;
    for (size_t index = 0; ready && index < config->proxy.listen.count; index++)
        ready = listen_on(&server, &config->proxy.listen.items[index]);
    server.fleet.discovery = discovery_new(server.loop, config, NULL, on_refresh, &server);
    ready = ready && start_workers(&server);
    if (ready) {
        loop_start_timer(server.loop, &server.startup, SECOND);
        loop_run(server.loop);
    }
    close_listeners(&server);
    for (size_t index = 0; index < server.fleet.count; index++)
        worker_stop(server.workers[index]);
    discovery_free(server.fleet.discovery);
    for (size_t index = 0; index < ARRAY_LENGTH(signals); index++)
        event_free(signals[index]);
    loop_stop_timer(&server.startup);
    loop_stop_timer(&server.drain);
    loop_free(server.loop);
    block_drain_pool();
    free(server.listeners);
    free(server.workers);
    free(server.fleet.routers);
    return ready ? 0 : 1;
}
