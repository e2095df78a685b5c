#include "dispatch/truce.h"

#include "across/transaction/transaction.h"
#include "base/memory.h"
#include "command/keys.h"
#include "dispatch/translate.h"
#include "naming/database.h"
#include "resp/value.h"
#include "route/rules/steward.h"
#include "route/script/script_use.h"
#include "route/tracking/tracking.h"
#include "serve/dispute.h"

static const int64_t longest_pause = 20 * MILLISECOND;

struct truce {
    struct timer timer;
    struct request *request;
    permit_callback *callback;
    int64_t pause;
};

bool truce_is_due(const struct client *client, unsigned database, const struct command *command,
                  struct arguments arguments)
{
    int64_t now = loop_now(worker_of(client)->loop);
    bool walks = command->route == ROUTE_SCAN || command->route == ROUTE_SEARCH ||
                 (command->route == ROUTE_DATABASE && !command_is(command, "select"));
    if (dispute_is_calm(now) || (!keys_name_data(command) && !walks))
        return false;
    bool disputed = command_is(command, "swapdb") ||
                    translate_is_disputed(client, database, command, arguments, NULL);
    /* A script may build any name, so it waits while this proxy's own rules are new. */
    disputed |= command->route == ROUTE_SCRIPT && layout_own != NULL && dispute_is_first();
    return dispute_is_stale(now) || (disputed && dispute_ask_to_settle(now));
}

static void look_again(struct timer *timer)
{
    struct truce *truce = CONTAINER_OF(timer, struct truce, timer);
    struct request *request = truce->request;
    permit_callback *callback = truce->callback;
    struct worker *worker = route_worker(request);
    bool due =
        truce_is_due(request->client, request->database, request->command, request->arguments);
    if (due && loop_now(worker->loop) < request->deadline) {
        truce->pause += truce->pause < longest_pause ? MILLISECOND : 0;
        loop_start_timer(worker->loop, timer, truce->pause);
        return;
    }
    loop_stop_timer(timer);
    memory_free(truce);
    request->awaits_rules = false;
    struct account *payer = memory_charge_to(request->client->caller.account);
    /* With no map, the command fails further down, where the cause is known. */
    bool fails = due && route_map(request) != NULL;
    if (!due)
        route_renew_deadline(request);
    callback(
        request,
        bytes_of(fails
                     ? ERROR_REPLY(
                           ERROR_NO_EFFECT
                           "the cluster's keys are being checked against the proxy's [keys] rules")
                     : SLICE("")));
    memory_charge_to(payer);
}

void truce_await(struct request *request, permit_callback *callback)
{
    struct truce *truce = memory_new(sizeof(*truce));
    *truce = (struct truce){{.run = look_again}, request, callback, 0};
    request->awaits_rules = true;
    loop_start_timer(route_worker(request)->loop, &truce->timer, MILLISECOND);
}

static bool is_disputed(unsigned database, struct slice stored)
{
    unsigned prefixed = database_split(&stored);
    return dispute_covers(prefixed != 0 ? prefixed : database, stored, NULL);
}

/* A script may build any name. A request on one key has kept only its wire. */
static bool may_write_disputed(const struct request *request)
{
    const struct command *command = request->command;
    if (command == NULL || request->finished || request->awaits_rules ||
        (command->flags & COMMAND_READ_ONLY) != 0)
        return false;
    if (command_runs_script(command) || command_is(command, "exec"))
        return true;
    if (request->arguments.count == 0 && keys_name_data(command))
        return is_disputed(request->database,
                           value_element(value_first(bytes_slice(request->wire)), 1).text);
    return keys_any(command, request->arguments, is_disputed, request->database);
}

/* A write that is held up could land where the check has been, and must not be confirmed. */
static bool is_late(const struct client *client, int64_t since)
{
    bool late = transaction_has_command(client, command_runs_script);
    for (const struct request *request = client->first;
         !late && request != NULL && request->started_at <= since; request = request->next)
        late = may_write_disputed(request);
    return late;
}

/* Those that were let through earlier would go on with a name that may now be stored elsewhere. */
static void close_holders(void *since, struct worker *worker)
{
    LIST_EACH (at, &worker->clients.all) {
        struct client *client = CONTAINER_OF(at, struct client, entry);
        const struct request *first = client->first;
        if (client->state == CLIENT_CLOSED)
            continue;
        if ((client_is_blocked(client) &&
             keys_any(first->command, first->arguments, is_disputed, first->database)) ||
            transaction_has_key(client, is_disputed) ||
            (since != NULL && is_late(client, *(int64_t *)since)))
            client_close(client, "the [keys] rules for a key that it holds are changing");
        else if (since != NULL && (client->mode & CLIENT_TRACKING) != 0)
            tracking_flush(client);
    }
}

void truce_keep_record(struct worker *worker)
{
    steward_start(worker, close_holders);
}
