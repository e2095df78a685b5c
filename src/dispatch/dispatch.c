#include "dispatch/dispatch.h"

#include "across/move/move.h"
#include "across/move/recover.h"
#include "across/move/rename.h"
#include "across/pop/pop.h"
#include "across/set_if_none.h"
#include "across/sort/sort.h"
#include "across/stage/stage.h"
#include "across/transaction/transaction.h"
#include "backend/stamp.h"
#include "base/log.h"
#include "client/spread.h"
#include "command/keys.h"
#include "dispatch/confinement.h"
#include "dispatch/judge.h"
#include "dispatch/translate.h"
#include "dispatch/truce.h"
#include "naming/database.h"
#include "naming/rename.h"
#include "resp/errors.h"
#include "resp/write.h"
#include "route/all_nodes/broadcast.h"
#include "route/all_nodes/info.h"
#include "route/all_nodes/scan.h"
#include "route/all_nodes/wait.h"
#include "route/blocking/one_slot.h"
#include "route/blocking/stream_ids.h"
#include "route/cache/cache.h"
#include "route/database/database.h"
#include "route/keys/cursor.h"
#include "route/keys/fieldsets.h"
#include "route/keys/forward.h"
#include "route/keys/split.h"
#include "route/modules/search.h"
#include "route/modules/series.h"
#include "route/monitor/monitor.h"
#include "route/proxy/hotkeys.h"
#include "route/proxy/proxy.h"
#include "route/pubsub/pubsub.h"
#include "route/script/script.h"
#include "route/session/auth.h"
#include "route/session/client_admin.h"
#include "route/session/connection.h"
#include "route/session/pause.h"
#include "route/settings/settings.h"
#include "route/tracking/tracking.h"
#include "serve/decision.h"
#include "serve/dispute.h"
#include "serve/permit.h"
#include "serve/record.h"
#include "serve/standin.h"
#include "serve/version.h"
#include "serve/witness.h"

static void refuse(struct request *request)
{
    request_reply_error(request, "%s", request->command->note);
}

static const struct route refused_route = {.start = refuse, .pipelined = route_always};

static const struct route *const routes[ROUTE_COUNT] = {
    [ROUTE_FORWARD] = &forward_route,
    [ROUTE_SPLIT] = &split_route,
    [ROUTE_CURSOR] = &cursor_route,
    [ROUTE_SETTINGS] = &settings_route,
    [ROUTE_CONNECTION] = &connection_route,
    [ROUTE_DATABASE] = &database_route,
    [ROUTE_AUTH] = &auth_route,
    [ROUTE_CLIENT] = &client_admin_route,
    [ROUTE_TRACKING] = &tracking_route,
    [ROUTE_INFO] = &info_route,
    [ROUTE_BROADCAST] = &broadcast_route,
    [ROUTE_SCAN] = &scan_route,
    [ROUTE_WAIT] = &wait_route,
    [ROUTE_MONITOR] = &monitor_route,
    [ROUTE_PROXY] = &proxy_route,
    [ROUTE_RECOVER] = &recover_route,
    [ROUTE_TRANSACTION] = &transaction_route,
    [ROUTE_SCRIPT] = &script_route,
    [ROUTE_BLOCKING] = &blocking_route,
    [ROUTE_PUBSUB] = &pubsub_route,
    [ROUTE_FIELDSETS] = &fieldsets_route,
    [ROUTE_SERIES] = &series_route,
    [ROUTE_SEARCH] = &search_route,
    [ROUTE_REFUSED] = &refused_route,
};

static const struct route *const routes_across[ACROSS_COUNT] = {
    [ACROSS_STAGE] = &stage_route, [ACROSS_RENAME] = &rename_route,
    [ACROSS_MOVE] = &move_route,   [ACROSS_SET_IF_NONE] = &set_if_none_route,
    [ACROSS_POP] = &pop_route,
};

static const struct route refused_across_route = {.start = route_refuse_across,
                                                  .pipelined = route_always};

struct locating {
    struct arguments arguments;
    int slot;
};

static bool locate(struct locating *locating, int slot)
{
    locating->slot = locating->slot == SLOT_NONE || locating->slot == slot ? slot : SLOT_MANY;
    return locating->slot != SLOT_MANY;
}

static bool locate_key(void *context, struct key key)
{
    struct locating *locating = context;
    return locate(locating, slot_of_key(locating->arguments.items[key.position]));
}

static bool locate_name(void *context, unsigned database, struct slice name)
{
    return locate(context, rename_slot(database, name));
}

/* SLOT_NONE or SLOT_MANY unless its keys are in one slot. The arity must fit. */
static int slot_of_keys(const struct command *command, struct arguments arguments)
{
    if ((command->flags & COMMAND_ONE_KEY) != 0)
        return slot_of_key(arguments.items[1]);
    struct locating locating = {arguments, SLOT_NONE};
    keys_visit(command, arguments, locate_key, &locating);
    return locating.slot;
}

/* `are_stored` is false while the arguments have the client's names. SORT's patterns name keys too.
 */
static int reach(const struct client *client, unsigned database, const struct command *command,
                 struct arguments arguments, bool are_stored)
{
    if (sort_is_emulated(worker_of(client), database, command, arguments))
        return SLOT_MANY;
    if (are_stored || layout_own == NULL || !keys_name_data(command))
        return slot_of_keys(command, arguments);
    struct locating locating = {arguments, SLOT_NONE};
    translate_visit_names(client, database, command, arguments, locate_name, &locating);
    return locating.slot;
}

static const struct route *choose(const struct worker *worker, const struct command *command,
                                  int slot)
{
    if (slot != SLOT_MANY && slot != SLOT_NONE &&
        (witness_is_needed(worker, command) || standin_is_needed(worker, command)))
        return &set_in_one_slot_route;
    if (slot != SLOT_MANY || command->route == ROUTE_REFUSED)
        return routes[command->route];
    if (!route_allows_across(worker->config, command))
        return &refused_across_route;
    return command->across == ACROSS_ROUTE ? routes[command->route]
                                           : routes_across[command->across];
}

static void start_across(struct request *request, struct bytes denial)
{
    if (denial.length > 0)
        request_reply(request, denial);
    else
        route_start(routes_across[request->command->across], request);
}

static bool may_write(const struct client *client, const struct command *command)
{
    return (command->flags & (COMMAND_WRITE | COMMAND_WAKES)) != 0 ||
           transaction_commits_writes(client, command);
}

/* One that may block would hold invalidations back for as long. */
static bool may_spread(const struct request *request, const struct route *route)
{
    return request->nesting == NULL && route != &transaction_queue_route &&
           request->command->route != ROUTE_BLOCKING &&
           (request->slot == SLOT_MANY ||
            (request->slot == SLOT_NONE && route != &pubsub_route && route != &script_route)) &&
           may_write(request->client, request->command);
}

/* A node may find keys in several slots in a malformed command, as it does after a count of 02, and
 * hide its error behind CROSSSLOT. Returns false if the request has been answered. */
static bool disarm(struct request *request)
{
    struct arguments given = request->arguments;
    struct slice plain = {0};
    size_t count_at = keys_find_bad_count(request->command, given, &plain);
    if (count_at == 0)
        return request->command->route != ROUTE_BLOCKING || stream_ids_disarm(request);
    struct buffer wire = {0};
    write_array(&wire, given.count);
    for (size_t at = 0; at < given.count; at++)
        write_bulk(&wire, at == count_at ? plain : given.items[at]);
    return request_rewrite(request, &wire);
}

static void start(struct request *request, const struct route *route)
{
    if (request->nesting == NULL && !translate_request(request))
        return;
    struct client *client = request->client;
    if (request->slot == SLOT_NONE && request->nesting == NULL && !disarm(request)) {
        if (route == &transaction_queue_route)
            transaction_doom(client);
        return;
    }
    request->is_spread = spread_has_listeners() && may_spread(request, route) && spread_begin();
    /* An invalidation must not overtake the reply to a read. */
    if (request->barrier && route != &transaction_queue_route &&
        request->command->route == ROUTE_BLOCKING &&
        ((request->client->mode & CLIENT_TRACKING) == 0 ||
         (request->command->flags & COMMAND_READ_ONLY) == 0))
        request_expect_block(request);
    if (request->slot == SLOT_MANY && route != &refused_across_route &&
        route != &transaction_queue_route && route != &refused_route)
        worker_note_non_atomic(route_worker(request), request->command);
    bool emulated = request->slot == SLOT_MANY && route == routes_across[request->command->across];
    /* A pop runs as itself, key by key. */
    if (emulated && permit_is_restricted(request->client) &&
        (route != &pop_route || request->command->name[0] == 'x') &&
        slot_of_keys(request->command, request->arguments) == SLOT_MANY)
        permit_check_across(request, start_across);
    else if (stamp_is_kept && route == &forward_route && request->nesting == NULL &&
             keys_name_data(request->command) && (request->command->flags & COMMAND_ONE_KEY) != 0)
        cache_forward(request);
    else
        route_start(route, request);
}

static void explain_subscribed(const struct command *command, struct arguments arguments,
                               struct buffer *error)
{
    if (!command_explain_version(command, arguments, error))
        buffer_format(error,
                      "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / "
                      "QUIT / RESET are allowed in this context",
                      command->name);
}

/* Appends Redis's error if the command cannot run, and returns whether it did. */
static bool find_objection(const struct client *client, const struct command *command,
                           struct arguments arguments, struct buffer *error)
{
    bool barred = (client->mode & CLIENT_UNAUTHENTICATED) != 0 &&
                  (command == NULL || (command->flags & COMMAND_NO_AUTH) == 0);
    bool malformed = command == NULL || command_is_lacking(command) ||
                     !command_arity_fits(command, arguments.count);
    if (malformed && !(barred && version_has(worker_of(client), FEATURE_NOAUTH_FIRST)))
        command_explain_rejection(arguments, version_wording(worker_of(client)), error);
    else if (barred)
        buffer_format(error, "NOAUTH Authentication required.");
    else if ((client->mode & CLIENT_IN_MULTI) != 0 && command_is_barred_from_multi(command))
        version_explain_not_in_multi(worker_of(client), command, error);
    else if ((client->mode & CLIENT_SUBSCRIBED) != 0 && client->caller.protocol == 2 &&
             (command->flags & COMMAND_SUBSCRIBED) == 0)
        explain_subscribed(command, arguments, error);
    else if ((client->mode & CLIENT_MONITORING) != 0 && monitor_forbids(command))
        buffer_format(error, "ERR Replica can't interact with the keyspace");
    else
        return false;
    return true;
}

static void reject(struct request *request, struct buffer *error)
{
    struct client *client = request->client;
    struct slice name = request->arguments.items[0];
    /* A web page can make a browser send commands in the body of a request. */
    if (slice_is(name, "POST") || slice_is(name, "Host:")) {
        log_warning("a client sent HTTP to the Redis port; closing it");
        client_close(client, "it sent HTTP");
    }
    transaction_reject(request, error->failed ? ERROR_NO_MEMORY : buffer_string(error));
    buffer_free(error);
}

static bool is_queued(const struct client *client, const struct command *command)
{
    return (client->mode & CLIENT_IN_MULTI) != 0 && (command->flags & COMMAND_NOT_QUEUED) == 0;
}

/* What a request must ask of the cluster before it starts, besides a database's kind. */
enum errand {
    ERRAND_NONE = 0,
    ERRAND_PERMIT = 1 << 0,
    ERRAND_JUDGE = 1 << 1,
    ERRAND_CONFINEMENT = 1 << 2, /* the last, since it depends on that kind */
};

static bool is_paused(const struct client *client, const struct command *command)
{
    enum worker_pause pause = worker_of(client)->pause;
    return pause == PAUSE_ALL || (pause == PAUSE_WRITES && may_write(client, command));
}

static void proceed(struct request *request, struct bytes denial)
{
    if (denial.length == 0 && request->nesting == NULL &&
        is_paused(request->client, request->command)) {
        pause_hold(request, proceed);
        return;
    }
    const struct worker *worker = route_worker(request);
    bool queued = request->nesting == NULL && is_queued(request->client, request->command);
    unsigned errand = request->errand;
    unsigned undecided =
        translate_find_undecided(worker->config, request->command, request->arguments);
    request->errand =
        errand == ERRAND_CONFINEMENT && undecided == 0 ? ERRAND_NONE : errand & ERRAND_CONFINEMENT;
    /* A client that took no notice of a failed SELECT would go on in the wrong database. */
    if (denial.length > 0 && command_is(request->command, "select") &&
        !slice_starts_with(bytes_slice(denial), "-NOPERM"))
        client_advance(request->client, CLIENT_CLOSING, "its SELECT could not be served");
    if (denial.length > 0 && request->nesting == NULL &&
        (request->client->mode & CLIENT_IN_MULTI) != 0)
        transaction_doom(request->client);
    if (denial.length > 0)
        request_reply(request, denial);
    else if ((errand & ERRAND_PERMIT) != 0)
        permit_check(request, proceed);
    else if ((errand & ERRAND_JUDGE) != 0)
        judge_start(request, proceed);
    else if (undecided != 0)
        decision_make(request, undecided, proceed);
    else if (errand == ERRAND_CONFINEMENT)
        confinement_check(request, proceed);
    else if (standin_is_in_doubt(request->client, request->command))
        standin_ask(request, proceed);
    else if (request->nesting == NULL &&
             (route_map(request) != NULL || route_now(request) < request->deadline) &&
             truce_is_due(request->client, request->database, request->command, request->arguments))
        truce_await(request, proceed);
    else
        start(request,
              queued ? &transaction_queue_route : choose(worker, request->command, request->slot));
}

static void sample(struct worker *worker, const struct command *command, struct arguments arguments)
{
    if (--worker->until_sample <= 0)
        worker->until_sample = hotkeys_sample(worker, command, arguments);
}

static bool dispatch_generally(struct client *client, const struct command *command,
                               struct arguments arguments, struct bytes wire)
{
    struct buffer error = {0};
    if (find_objection(client, command, arguments, &error)) {
        reject(request_new(client, command, arguments, wire), &error);
        return true;
    }
    struct worker *worker = worker_of(client);
    int slot = reach(client, client->next_database, command, arguments, false);
    const struct route *route =
        is_queued(client, command) ? &transaction_queue_route : choose(worker, command, slot);
    bool barrier = route == &transaction_route
                       ? !transaction_overlaps(client, command)
                       : route->pipelined == NULL || !route->pipelined(command, arguments);
    unsigned errand = judge_is_due(client, command, arguments) ? ERRAND_JUDGE
                      : permit_is_due(client, command)         ? ERRAND_PERMIT
                                                               : ERRAND_NONE;
    if (confinement_is_due(client, client->next_database, command, arguments))
        errand |= ERRAND_CONFINEMENT;
    bool asks = errand != ERRAND_NONE || is_paused(client, command) ||
                standin_is_in_doubt(client, command) ||
                truce_is_due(client, client->next_database, command, arguments) ||
                translate_find_undecided(worker->config, command, arguments) != 0;
    barrier |= asks;
    if (barrier && client->first != NULL)
        return false;
    if ((client->mode & CLIENT_TRACKING) != 0)
        tracking_prepare(client, command);
    if (slot != SLOT_NONE)
        sample(worker, command, arguments);
    struct request *request = request_new(client, command, arguments, wire);
    request->slot = slot;
    request->barrier = barrier;
    request->errand = (uint8_t)errand;
    if (!request_keep(request, true)) {
        if (route == &transaction_queue_route)
            transaction_doom(client);
    } else if (asks) {
        /* A message must not follow the confirmation that its channel has been left. */
        if (route == &pubsub_route)
            request_expect_block(request);
        proceed(request, (struct bytes){0});

    } else {
        start(request, route);
    }
    return true;
}

/* Whether a command on one key needs no more than its stored name. */
static bool is_plain(const struct client *client, struct slice key)
{
    if ((key.length > 0 && (key.data[0] == '~' || key.data[0] == '_') && rename_is_reserved(key)) ||
        !dispute_is_calm(loop_now(client->clients->loop)))
        return false;
    return (client->mode == 0 && layout_own == NULL) ||
           ((client->mode & ~(unsigned)CLIENT_PREFIXED) == 0 && !permit_is_restricted(client));
}

/* Gives the request its stored name. Returns false if it has been answered instead. */
static bool keep_mapped(struct request *request, struct slice name)
{
    struct slice tag = layout_place(layout_own, request->database, name).tag;
    struct slice prefix =
        request->client->mode != 0 ? database_prefix_of(request->database) : SLICE("");
    request->slot = slot_of_key(tag.length > 0 ? tag : name);
    if (prefix.length > 0 && (request->command->flags & COMMAND_READ_ONLY) == 0)
        record_note_use(route_worker(request), request->database);
    if (tag.length > 0)
        return request_keep_prefixed(request,
                                     ARGUMENTS(prefix, SLICE(DATABASE_MARK), tag, SLICE("}")));
    return prefix.length > 0 ? request_keep_prefixed(request, ARGUMENTS(prefix))
                             : request_keep(request, false);
}

bool dispatch_command(struct client *client, struct arguments arguments, struct bytes wire)
{
    const struct command *command = command_find(arguments);
    if (command == NULL || command->route != ROUTE_FORWARD ||
        (command->flags & (COMMAND_ONE_KEY | COMMAND_CHANNELS)) != COMMAND_ONE_KEY ||
        !command_arity_fits(command, arguments.count) || !is_plain(client, arguments.items[1]) ||
        worker_of(client)->pause != PAUSE_NONE)
        return dispatch_generally(client, command, arguments, wire);
    /* Most traffic: one key, forwarded as it came. */
    sample(worker_of(client), command, arguments);
    struct request *request = request_new(client, command, arguments, wire);
    bool is_mapped = client->mode != 0 || layout_own != NULL;
    if (!is_mapped)
        request->slot = slot_of_key(arguments.items[1]);
    if (is_mapped ? keep_mapped(request, arguments.items[1]) : request_keep(request, false))
        (stamp_is_kept ? cache_forward : forward_start)(request);
    return true;
}

static void serve_inside(struct request *parent, struct arguments arguments,
                         request_callback *callback, void *context)
{
    const struct command *command = command_find(arguments);
    struct request *request = request_new_inside(parent, command, arguments, callback, context);
    if (request == NULL)
        return;
    if (command == NULL || !command_arity_fits(command, arguments.count)) {
        struct buffer error = {0};
        command_explain_rejection(arguments, version_wording(worker_of(parent->client)), &error);
        request_reply_error(request, "%s", buffer_string(&error));
        buffer_free(&error);
        return;
    }
    request->slot = reach(parent->client, request->database, command, arguments, true);
    /* A SELECT was judged when it was queued. */
    request->errand = command->route != ROUTE_DATABASE && permit_is_due(parent->client, command)
                          ? ERRAND_PERMIT
                          : ERRAND_NONE;
    proceed(request, (struct bytes){0});
}

static void serve_across(struct request *request)
{
    worker_note_non_atomic(route_worker(request), request->command);
    route_start(routes_across[request->command->across], request);
}

const struct worker_hooks dispatch_hooks = {serve_inside, serve_across};
