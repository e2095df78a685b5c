/* evdns reads its files only once, so each look-up has an evdns_base of its own.
 *
 * A cancelled request still calls back, later, and evdns may touch its base in callbacks that are
 * queued behind the one that answers. So a base is freed by a task, after all of those have run. */
#include "net/resolver.h"

#include <errno.h>
#include <event2/dns.h>
#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>

/* A query is sent this many times, to each name server in turn, within the caller's patience. */
#define ATTEMPTS 3
#define LONGEST_ATTEMPT (2 * SECOND)

struct resolver {
    struct list lookups;
};

struct lookup {
    struct list entry;
    struct task finish;
    struct loop *loop;
    struct evdns_base *base;
    struct evdns_getaddrinfo_request *request; /* until it is answered or cancelled */
    resolver_callback *callback;               /* NULL once cancelled */
    void *context;
    const char *error;
    uint16_t port;
    struct endpoints endpoints;
};

static const char *file_named_by(const char *variable, const char *otherwise)
{
    const char *path = getenv(variable);
    return path != NULL && path[0] != '\0' ? path : otherwise;
}

static void set_pace(struct evdns_base *base, int64_t patience)
{
    int64_t attempt = patience / ATTEMPTS;
    if (attempt > LONGEST_ATTEMPT)
        attempt = LONGEST_ATTEMPT;
    char text[32];
    (void)snprintf(text, sizeof text, "%.3f", (double)(attempt + MILLISECOND) / (double)SECOND);
    evdns_base_set_option(base, "timeout:", text);
    /* How long an answer for one address family waits for the other's. */
    evdns_base_set_option(base, "getaddrinfo-allow-skew:", text);
    (void)snprintf(text, sizeof text, "%d", ATTEMPTS);
    evdns_base_set_option(base, "attempts:", text);
}

/* Returns NULL, or why no name server can be asked. */
static const char *configure(struct evdns_base *base, int64_t patience)
{
    evdns_base_load_hosts(base, file_named_by("HOSTS_FILE", "/etc/hosts"));
    errno = 0;
    evdns_base_resolv_conf_parse(base,
                                 DNS_OPTION_SEARCH | DNS_OPTION_NAMESERVERS | DNS_OPTION_MISC |
                                     DNS_OPTION_NAMESERVERS_NO_DEFAULT,
                                 file_named_by("RESOLV_CONF", "/etc/resolv.conf"));
    int error = errno;
    set_pace(base, patience);
    /* Some forwarders do not echo a name's letter case, and their answers would be dropped. */
    evdns_base_set_option(base, "randomize-case:", "0");

    if (evdns_base_count_nameservers(base) > 0)
        return NULL;
    if (error == EMFILE || error == ENFILE)
        return endpoint_error(error);
    return "the name is not in the hosts file, and resolv.conf gives no name server";
}

static void finish(struct task *task)
{
    struct lookup *lookup = CONTAINER_OF(task, struct lookup, finish);
    list_remove(&lookup->entry);
    if (lookup->base != NULL)
        evdns_base_free(lookup->base, 0);
    if (lookup->callback != NULL && lookup->endpoints.count > 0)
        lookup->callback(lookup->context, &lookup->endpoints, NULL);
    else if (lookup->callback != NULL)
        lookup->callback(lookup->context, NULL, lookup->error);
    free(lookup);
}

static void on_answer(int status, struct evutil_addrinfo *found, void *argument)
{
    struct lookup *lookup = argument;
    lookup->request = NULL;
    endpoint_collect(&lookup->endpoints, found, lookup->port);
    if (found != NULL)
        evutil_freeaddrinfo(found);
    if (lookup->error == NULL) {
        bool unknown = status == EVUTIL_EAI_NONAME || status == EVUTIL_EAI_NODATA;
        lookup->error = unknown ? "no such host" : "the name server gave no address for the host";
    }
    loop_defer(lookup->loop, LOOP_WORK, &lookup->finish);
}

static void withdraw(struct lookup *lookup)
{
    if (lookup->request != NULL)
        evdns_getaddrinfo_cancel(lookup->request);
    lookup->request = NULL;
}

static void ask(struct lookup *lookup, const char *host, int64_t patience)
{
    lookup->base = evdns_base_new(lookup->loop->base, 0);
    if (lookup->base == NULL) {
        lookup->error = "the resolver cannot start";
        loop_defer(lookup->loop, LOOP_WORK, &lookup->finish);
        return;
    }
    const char *no_server = configure(lookup->base, patience);
    lookup->error = no_server;
    struct evutil_addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_protocol = IPPROTO_TCP};
    lookup->request = evdns_getaddrinfo(lookup->base, host, NULL, &hints, on_answer, lookup);
    if (no_server != NULL)
        withdraw(lookup);
}

struct lookup *resolver_start(struct loop *loop, const struct address *address, int64_t patience,
                              resolver_callback *callback, void *context)
{
    if (loop->resolver == NULL) {
        loop->resolver = memory_new(sizeof *loop->resolver);
        list_init(&loop->resolver->lookups);
    }
    struct lookup *lookup = memory_new(sizeof *lookup);
    lookup->finish.run = finish;
    lookup->loop = loop;
    lookup->callback = callback;
    lookup->context = context;
    lookup->port = address->port;
    list_append(&loop->resolver->lookups, &lookup->entry);
    ask(lookup, address->host, patience);
    return lookup;
}

void resolver_cancel(struct lookup *lookup)
{
    lookup->callback = NULL;
    withdraw(lookup);
}

void resolver_free(struct loop *loop)
{
    struct resolver *resolver = loop->resolver;
    if (resolver == NULL)
        return;
    LIST_EACH (at, &resolver->lookups)
        resolver_cancel(CONTAINER_OF(at, struct lookup, entry));
    loop_run_tasks(loop);
    while (!list_empty(&resolver->lookups)) {
        event_base_loop(loop->base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
        loop_run_tasks(loop);
    }
    free(resolver);
    loop->resolver = NULL;
}
