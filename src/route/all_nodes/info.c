#include "route/all_nodes/info.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "backend/lease.h"
#include "base/memory.h"
#include "resp/write.h"
#include "route/all_nodes/info_sheet.h"
#include "route/all_nodes/keyspace.h"
#include "serve/census.h"
#include "serve/permit.h"
#include "serve/step.h"
#include "serve/version.h"

/* Clients ask on connecting, so a shard that is down must not keep them for long. */
static const int64_t patience = 2 * SECOND;

struct info {
    struct request *request;
    struct info_sheet sheet;
    size_t shards_answered;
    struct census *census;
    long long keyspace_age;
};

static void count_worker(void *info, struct worker *worker)
{
    census_add(((struct info *)info)->census, worker);
}

static void write_identity(const struct info *info, const struct worker *worker, struct buffer *out)
{
    const struct address_list *listen = &worker->config->proxy.listen;
    int64_t uptime = (loop_now(worker->loop) - worker->fleet->started_at) / SECOND;
    buffer_format(out,
                  "# Server\nredis_version:%s\nredis_mode:standalone\nprocess_id:%d\ntcp_port:%d\n"
                  "uptime_in_seconds:%" PRId64 "\nuptime_in_days:%" PRId64 "\n",
                  version_of_cluster(worker), (int)getpid(),
                  listen->count > 0 ? listen->items[0].port : 0, uptime, uptime / 86400);
    buffer_format(out,
                  "# Clients\nconnected_clients:%" PRIu64 "\nmaxclients:%" PRId64
                  "\nblocked_clients:%" PRIu64 "\n"
                  "tracking_clients:%" PRIu64 "\npubsub_clients:%" PRIu64 "\n",
                  info->census->clients, atomic_load(&worker->fleet->client_limit),
                  info->census->blocked_clients, info->census->tracking_clients,
                  info->census->subscribed_clients);
    buffer_format(out,
                  "# Stats\ntotal_connections_received:%" PRIu64 "\n"
                  "# Replication\nrole:master\nconnected_slaves:0\n# Cluster\ncluster_enabled:0\n",
                  info->census->counters.connections);
}

/* As one more node would, so that these add to the nodes' figures. */
static void write_refusals(const struct info *info, const struct worker *worker, struct buffer *out)
{
    static const char *const codes[] = {CLIENTS_ERROR_CODES};
    uint64_t total = 0;
    buffer_format(out, "# Persistence\nloading:0\n# Errorstats\n");
    for (size_t kind = 0; kind < ARRAY_LENGTH(codes); kind++) {
        total += info->census->own_errors[kind];
        if (info->census->own_errors[kind] > 0)
            buffer_format(out, "errorstat_%s:count=%" PRIu64 "\n", codes[kind],
                          info->census->own_errors[kind]);
    }
    buffer_format(out,
                  "# Stats\ntotal_error_replies:%" PRIu64 "\nrejected_connections:%" PRIu64 "\n",
                  total, atomic_load(&worker->fleet->rejected_clients));
}

static void write_proxy(const struct info *info, const struct worker *worker, struct buffer *out)
{
    const struct slot_map *map = backend_map(worker->backend);
    buffer_format(
        out,
        "# Proxy\nproxy_version:%s\nproxy_threads:%zu\nproxy_nodes:%zu\nproxy_shards:%zu\n"
        "proxy_shards_answered:%zu\nproxy_slots_covered:%zu\nproxy_refreshes:%" PRIu64 "\n"
        "proxy_leased_links:%zu\nproxy_buffer_bytes:%zu\nproxy_memory_bytes:%zu\nproxy_requests:"
        "%" PRIu64 "\n"
        "proxy_cross_slot_requests:%" PRIu64 "\nproxy_cache_bytes:%" PRIu64 "\n",
        SLOTWISE_VERSION, worker->fleet->count, map != NULL ? map->node_count : 0,
        map != NULL ? map->shard_count : 0, info->shards_answered,
        worker_slots_served(worker->fleet, map), backend_round(worker->backend), lease_total(),
        block_total_bytes(), memory_used(), info->census->total.requests.count,
        info->census->total.cross_slot, info->census->cache_bytes);
    buffer_format(out, "proxy_keyspace_age:%lld\n", info->keyspace_age);
#define WRITE_COUNTER(field, help)                                                                 \
    buffer_format(out, "proxy_" #field ":%" PRIu64 "\n", info->census->counters.field);
    COUNTERS(WRITE_COUNTER)
#undef WRITE_COUNTER
}

/* Of the proxy's own sections. The nodes have already chosen among theirs. */
static bool is_wanted(void *context, const char *section)
{
    static const char *const own[] = {"Server",      "Clients",    "Persistence", "Stats",
                                      "Replication", "Errorstats", "Cluster",     "Proxy"};
    const struct arguments *arguments = context;
    bool wanted = true;
    for (size_t index = 0; index < ARRAY_LENGTH(own) && arguments->count > 1; index++)
        wanted &= strcmp(section, own[index]) != 0;
    for (const struct slice *word = arguments->items + 1;
         word != arguments->items + arguments->count; word++)
        wanted |= slice_is(*word, section) || slice_is(*word, "default") ||
                  slice_is(*word, "all") || slice_is(*word, "everything");
    return wanted;
}

static void finish(void *context)
{
    struct info *info = context;
    struct request *request = info->request;
    struct buffer own = {0};
    struct buffer text = {0};
    write_identity(info, route_worker(request), &own);
    write_proxy(info, route_worker(request), &own);
    info_sheet_override(&info->sheet, buffer_slice(&own));
    struct buffer refusals = {0};
    write_refusals(info, route_worker(request), &refusals);
    info_sheet_add(&info->sheet, buffer_slice(&refusals));
    text.failed = own.failed || refusals.failed;
    buffer_free(&refusals);
    info_sheet_finish(&info->sheet, is_wanted, &request->arguments, &text);
    buffer_free(&own);
    census_free(info->census);
    memory_free(info);
    request_reply_text(request, &text);
}

static void on_counted(void *context, const struct slice *lines, long long age)
{
    struct info *info = context;
    struct worker *worker = route_worker(info->request);
    info->keyspace_age = age;
    if (lines != NULL && info_sheet_number(&info->sheet, "Keyspace:db0") > 0)
        info_sheet_replace(&info->sheet, "Keyspace", "Keyspace:db0", *lines);
    /* The nodes cannot tell the sizes of one prefix's keys from another's. */
    if (lines != NULL || age < 0)
        info_sheet_drop(&info->sheet, "Keysizes:db0_");
    worker_visit_all(worker->fleet, worker->loop, count_worker, finish, info);
}

static void on_replies(void *context, struct step *step)
{
    struct request *request = context;
    for (size_t index = 0; index < step->count; index++) {
        const struct step_call *call = step->calls[index];
        if (call->outcome == CALL_ANSWERED && call->last.kind == VALUE_ERROR &&
            !slice_starts_with(call->last.text, "BUSY")) {
            if (slice_starts_with(call->last.text, "NOPERM"))
                permit_note(request->client, "info", false);
            request_reply(request, call->replies);
            return;
        }
        if (call->outcome == CALL_ANSWERED)
            permit_note(request->client, "info", true);
    }
    if (request->client->caller.user != NULL &&
        permit_recall(request->client, "info") < PERMIT_STALE) {
        request_reply_error(request,
                            ERROR_NO_EFFECT "no node can say whether this user may run INFO");
        return;
    }
    struct info *info = memory_new(sizeof(*info));
    info->request = request;
    info->census = census_new(NULL);
    bool has_sizes = false;
    for (size_t index = 0; index < step->count; index++) {
        if (step->calls[index]->last.kind != VALUE_STRING)
            continue;
        info->shards_answered++;
        has_sizes |= slice_contains(step->calls[index]->last.text, "\ndb0_distrib_");
        info_sheet_add(&info->sheet, step->calls[index]->last.text);
    }
    long long total = (long long)info_sheet_number(&info->sheet, "Keyspace:db0");
    if (total > 0 || has_sizes)
        keyspace_count(request, total > 0 ? total : LLONG_MAX, on_counted, info);
    else
        on_counted(info, NULL, 0);
}

static void info(struct request *request)
{
    bool of_proxy = request->arguments.count == 2 && slice_is(request->arguments.items[1], "proxy");
    if (!of_proxy && worker_reports_outage(route_worker(request))) {
        request_reply_error(request, WORKER_OUTAGE);
        return;
    }
    const struct slot_map *map = route_map(request);
    struct step *step = step_new(request);
    step_limit(step, request->started_at + patience);
    for (size_t index = 0; map != NULL && index < map->shard_count; index++)
        step_write(step_on_node(step, map->nodes[index].key, CALL_READ_ONLY | CALL_NO_WAIT),
                   request->arguments);
    step_run(step, on_replies, request);
}

static void role(struct request *request)
{
    request_reply(request, bytes_of(SLICE("*3\r\n$6\r\nmaster\r\n:0\r\n*0\r\n")));
}

static const struct handler handlers[] = {{"info", info}, {"role", role}, {NULL, NULL}};

const struct route info_route = {.handlers = handlers};
