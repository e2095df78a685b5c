#include "server/admin_connections.h"

#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>

enum {
    MOST_UNPARSED = 32 * 1024
};

static const int64_t lifetime = 10 * SECOND;
static const int64_t sweep_interval = 100 * MILLISECOND;

static bool is_in_use(struct bufferevent *stream)
{
    bufferevent_event_cb on_event = NULL;
    bufferevent_getcb(stream, NULL, NULL, &on_event, NULL);
    return on_event != NULL;
}

/* Closes those that evhttp is done with, and those opened no later than `cutoff`. */
static void close_spent(struct admin_connections *connections, int64_t cutoff)
{
    size_t kept = 0;
    for (size_t index = 0; index < connections->count; index++) {
        struct admin_connection item = connections->items[index];
        if (item.opened_at > cutoff && is_in_use(item.stream)) {
            connections->items[kept++] = item;
            continue;
        }
        bufferevent_trigger_event(item.stream, BEV_EVENT_READING | BEV_EVENT_TIMEOUT, 0);
        bufferevent_decref(item.stream);
    }
    connections->count = kept;
}

static void sweep(struct timer *timer)
{
    struct admin_connections *connections = CONTAINER_OF(timer, struct admin_connections, sweep);
    close_spent(connections, clock_now() - lifetime);
    if (connections->count > 0)
        loop_start_timer(connections->listeners->loop, timer, sweep_interval);
}

static struct bufferevent *on_connection(struct event_base *base, void *context)
{
    struct admin_connections *connections = context;
    close_spent(connections, 0);
    if (connections->count == ADMIN_CONNECTIONS_MOST) {
        close_spent(connections, connections->items[0].opened_at);
        /* libevent closes the descriptor only after its round of accepts, so end that round. */
        listeners_accept_after(connections->listeners, MILLISECOND);
    }
    struct bufferevent *stream = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    if (stream == NULL)
        memory_exhausted();
    bufferevent_setwatermark(stream, EV_READ, 0, MOST_UNPARSED);
    bufferevent_incref(stream);
    connections->items[connections->count++] = (struct admin_connection){stream, clock_now()};
    if (!loop_timer_running(&connections->sweep))
        loop_start_timer(connections->listeners->loop, &connections->sweep, sweep_interval);
    return stream;
}

void admin_connections_start(struct admin_connections *connections, struct listeners *listeners)
{
    connections->listeners = listeners;
    connections->sweep.run = sweep;
    evhttp_set_bevcb(listeners->http, on_connection, connections);
}

void admin_connections_stop(struct admin_connections *connections)
{
    close_spent(connections, NEVER);
    loop_stop_timer(&connections->sweep);
}
