#include "dispatch/confinement.h"

#include <stdio.h>

#include "backend/user.h"
#include "base/memory.h"
#include "command/keys.h"
#include "dispatch/translate.h"
#include "naming/database.h"
#include "serve/selection.h"
#include "serve/step.h"
#include "serve/version.h"

#define DENIED "-NOPERM No permissions to access database"

enum {
    EVERY = DATABASE_MOST, /* in place of a database's number */
    RIGHT_SIZE = 16,
};

/* A look at each database that a command reaches. */
struct review {
    const struct client *client;
    const struct step_call *rules; /* what a node said of the user; NULL before it is asked */
    bool is_due;
    struct slice denial;
};

struct check {
    struct request *request;
    permit_callback *callback;
};

static bool is_unknown_to_nodes(unsigned database)
{
    return database == EVERY || database_kind(database) != DATABASE_NATIVE;
}

/* Its field reads "alldbs", or as in "db=0,2". */
static bool lists(struct value selector, unsigned database)
{
    struct value field = value_field(selector, "databases");
    if (field.kind == VALUE_NONE || slice_is(field.text, "alldbs"))
        return true;
    slice_take_until(&field.text, '=');
    for (long long number = 0; slice_to_integer(slice_take_until(&field.text, ','), &number);) {
        if (number == database)
            return true;
    }
    return false;
}

/* The node will use any selector that has database 0, so all must have both. */
static struct slice find_denial(struct value user, unsigned database)
{
    struct slice selectors = value_field(user, "selectors").elements;
    bool some = false;
    bool all = true;
    for (struct value at = user; at.kind != VALUE_NONE; at = value_next(&selectors)) {
        some |= lists(at, database);
        all &= lists(at, database) && lists(at, 0);
    }
    return all    ? SLICE("")
           : some ? SLICE(DENIED "; it is stored in database 0, so each of this user's selectors "
                                 "needs both\r\n")
                  : SLICE(DENIED "\r\n");
}

static struct slice judge_rules(const struct config *config, struct value user, unsigned database)
{
    if (user.kind != VALUE_ARRAY)
        return SLICE("-NOPERM the proxy cannot tell which databases this user may have; its own "
                     "user needs +acl|getuser\r\n");
    if (database != EVERY)
        return find_denial(user, database);
    struct slice denial = SLICE("");
    for (database = 1; database < config->keys.databases && denial.length == 0; database++)
        denial = is_unknown_to_nodes(database) ? find_denial(user, database) : denial;
    return denial;
}

static bool consider(void *context, unsigned database, struct slice name)
{
    struct review *review = context;
    const struct step_call *rules = review->rules;
    char right[RIGHT_SIZE];
    (void)name;
    if (!is_unknown_to_nodes(database) || review->denial.length > 0)
        return true;
    (void)snprintf(right, sizeof(right), "db=%u", database);
    enum permit_verdict verdict = permit_recall(review->client, right);
    review->is_due |= verdict != PERMIT_FRESH;
    if (rules == NULL)
        return true;
    /* When the cluster cannot be asked, its last answer stands. */
    if (rules->outcome == CALL_ANSWERED && !slice_starts_with(rules->last.raw, "-BUSY"))
        review->denial = judge_rules(worker_of(review->client)->config, rules->last, database);
    else if (verdict < PERMIT_STALE)
        review->denial = rules->last.raw;
    permit_note(review->client, right, review->denial.length == 0);
    return true;
}

/* What is sent straight to a node may name any stored key. */
static bool reaches_every(const struct command *command)
{
    return command_is(command, "flushall") || command_is(command, "proxy|node") ||
           command_is(command, "proxy|all");
}

static void consider_all(struct review *review, unsigned database, const struct command *command,
                         struct arguments arguments)
{
    const struct config *config = worker_of(review->client)->config;
    bool names_database = (command->flags & COMMAND_NAMES_DATABASE) != 0;
    if (reaches_every(command)) {
        consider(review, EVERY, SLICE(""));
    } else if (names_database && keys_name_data(command)) {
        translate_visit_names(review->client, database, command, arguments, consider, review);
    } else if (names_database) {
        for (size_t at = 1; at < arguments.count; at++) {
            if (selection_read(config, arguments.items[at], &database) == NULL)
                consider(review, database, SLICE(""));
        }
    } else if (keys_name_data(command) || command->route == ROUTE_SCAN ||
               command->route == ROUTE_DATABASE || (command->flags & COMMAND_HIDES_KEYS) != 0) {
        consider(review, database, SLICE(""));
    }
}

bool confinement_is_due(const struct client *client, unsigned database,
                        const struct command *command, struct arguments arguments)
{
    struct review review = {.client = client};
    if (client->caller.user != NULL && worker_of(client)->config->keys.databases > 1 &&
        version_has(worker_of(client), FEATURE_DATABASE_RIGHTS))
        consider_all(&review, database, command, arguments);
    return review.is_due;
}

static void ask(struct check *check, struct step *step);

static void on_rules(void *context, struct step *step)
{
    struct check *check = context;
    struct request *request = check->request;
    permit_callback *callback = check->callback;
    struct review review = {request->client, step->calls[0], false, SLICE("")};
    if (slice_starts_with(review.rules->last.raw, "-NOPERM") &&
        step->caller != &request->client->caller) {
        ask(check, step_new(request));
        return;
    }
    memory_free(check);
    consider_all(&review, request->database, request->command, request->arguments);
    route_renew_deadline(request);
    callback(request, bytes_of(review.denial));
}

static void ask(struct check *check, struct step *step)
{
    struct step_call *call = step_on_slot(step, SLOT_NONE, CALL_READ_ONLY);
    call->call.lease = NULL;
    step_write(call, ARGUMENTS(SLICE("ACL"), SLICE("GETUSER"),
                               slice_of(user_name(check->request->client->caller.user))));
    step_run(step, on_rules, check);
}

void confinement_check(struct request *request, permit_callback *callback)
{
    struct check *check = memory_new(sizeof(*check));
    *check = (struct check){.request = request, .callback = callback};
    ask(check, step_new_as_proxy(request));
}
