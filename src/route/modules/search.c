#include "route/modules/search.h"

#include "backend/lease.h"
#include "naming/database.h"
#include "resp/errors.h"
#include "route/modules/index_reach.h"
#include "serve/primaries.h"
#include "serve/step.h"
#include "serve/version.h"

enum {
    FIRST_WITH_ALL_SHARDS = 0x10100, /* version 1.1 of Valkey's module */
    QUERY_WORDS = 3,
};

/* Whether it reads or deletes the documents of the index that argument 1 names. */
static bool reaches_documents(const struct request *request)
{
    static const char *const names[] = {"ft.search",     "ft.aggregate", "ft.hybrid", "ft.profile",
                                        "ft.spellcheck", "ft.tagvals",   "ft.mget",   NULL};
    if (slice_is_among(slice_of(request->command->name), names))
        return true;
    /* The word after the index is DD for the first two, and KEEPDOCS for the others. */
    bool has_option = request->arguments.count > 2 && request->arguments.items[2].length > 0;
    if (command_is(request->command, "ft.dropindex") ||
        command_is(request->command, "ft._dropindexifx"))
        return has_option;
    return (command_is(request->command, "ft.drop") ||
            command_is(request->command, "ft._dropifx")) &&
           !has_option;
}

static void on_answered(void *context, struct step *step)
{
    struct request *request = context;
    lease_release(request->state, true);
    if ((request->command->flags & COMMAND_WRITE) != 0)
        index_reach_forget(route_worker(request));
    request_reply(request, step->calls[0]->replies);
}

/* By default Valkey's module leaves out a shard that does not answer. */
static bool must_demand_all_shards(const struct request *request)
{
    const struct edition *edition = version_edition(route_worker(request));
    return command_is(request->command, "ft.search") && edition->has_search_coordinator &&
           edition_module_version(edition, "search") >= FIRST_WITH_ALL_SHARDS;
}

/* An index's name picks the node, which spreads the work and brings a cursor back to the node that
 * made it. That node blocks the connection while it works, so this goes on a lease. */
static void send(struct request *request)
{
    struct arguments arguments = request->arguments;
    size_t index_at = command_is(request->command, "ft.cursor") ? 2 : 1;
    int slot = index_at < arguments.count ? slot_of_key(arguments.items[index_at]) : SLOT_NONE;
    bool demands = must_demand_all_shards(request);
    struct step *step = step_new(request);
    struct step_call *call = step_on_slot(step, slot, route_call_flags(request) | CALL_SLOW);
    request->state = lease_new(&request->client->caller, request_protocol(request), NULL, NULL);
    call->call.lease = request->state;
    step_begin_command(call, arguments.count + demands);
    for (size_t at = 0; at < arguments.count; at++) {
        step_add_word(call, arguments.items[at]);
        if (demands && at + 1 == QUERY_WORDS)
            step_add_word(call, SLICE("ALLSHARDS"));
    }
    step_run(step, on_answered, request);
}

static bool is_coordinated(const struct slot_map *map)
{
    return map->shard_count <= 1 || map->edition.has_search_coordinator ||
           command_find(ARGUMENTS(SLICE("search.clusterinfo"))) != NULL;
}

static bool is_whole(const struct slot_map *map)
{
    for (size_t index = 0; index < map->shard_count; index++) {
        if (map->nodes[index].failed || map->nodes[index].suspected)
            return false;
    }
    return true;
}

static void begin(struct request *request)
{
    if (!is_coordinated(route_map(request)))
        request_reply_error(
            request,
            "ERR '%s' would cover one shard only, since the search module has no coordinator; use "
            "Redis 8, or start Valkey with search.use-coordinator yes",
            request->command->name);
    else if (command_is(request->command, "ft.create") ||
             command_is(request->command, "ft._createifnx"))
        index_reach_check_new(request, send);
    else if (!reaches_documents(request))
        send(request);
    else if (!is_whole(route_map(request)))
        request_reply_error(request,
                            ERROR_NO_EFFECT "a shard is down, so part of the index is missing");
    else
        index_reach_check(request, send);
}

static void start(struct request *request)
{
    if (database_prefix(request->database).length > 0)
        request_reply_error(request, "ERR Cannot create index on db != 0, or use one; the cluster "
                                     "keeps indexes in database 0");
    else if (route_map(request) == NULL)
        primaries_confirm(request, begin);
    else
        begin(request);
}

const struct route search_route = {.start = start};
