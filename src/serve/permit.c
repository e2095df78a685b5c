#include "serve/permit.h"

#include "backend/user.h"
#include "base/memory.h"
#include "resp/errors.h"
#include "serve/step.h"
#include "serve/witness.h"

enum {
    MOST_VERDICTS = 16384,
    MOST_WORDS = 4,
};

static const int64_t lifetime = SECOND;
static const int64_t harmless_patience = 300 * MILLISECOND;

enum need {
    NEED_NAMED,  /* it shows and changes nothing of others', so only named users are checked */
    NEED_RECENT, /* the proxy may send another command in its place; a yes lasts for a while */
    NEED_ALWAYS,
    NEED_ASKED, /* a node judges it, unless its route calls permit_check */
    NEED_OWN,   /* likewise, and it is unknown where the nodes hide it */
};

struct probe {
    const char *name;
    enum need need;
    const char *words[MOST_WORDS];
    const char *errors[2]; /* parts of those that come only once the right has been checked */
};

#define CONFIG_SET                                                                                 \
    {"CONFIG", "SET", "no-such-setting", ""},                                                      \
    {                                                                                              \
        "Unknown option", "Unsupported CONFIG"                                                     \
    }
#define CLIENT_PAUSE                                                                               \
    {"CLIENT", "PAUSE", "never"},                                                                  \
    {                                                                                              \
        "timeout is not"                                                                           \
    }
#define NO_HASH "0000000000000000000000000000000000000000"
#define ACL_SETUSER                                                                                \
    {"ACL", "SETUSER", "no such user", "no-such-rule"},                                            \
    {                                                                                              \
        "Usernames can't", "Error in ACL SETUSER"                                                  \
    }

/* No client of a node has the id 0. */
static const struct probe probes[] = {
    {"ping", NEED_NAMED, {"PING"}, {0}},
    {"echo", NEED_NAMED, {"ECHO", ""}, {0}},
    {"select", NEED_NAMED, {"SELECT", "0"}, {0}},
    {"role", NEED_NAMED, {"ROLE"}, {0}},
    {"acl|whoami", NEED_NAMED, {"ACL", "WHOAMI"}, {0}},
    {"client|id", NEED_NAMED, {"CLIENT", "ID"}, {0}},
    {"client|info", NEED_NAMED, {"CLIENT", "INFO"}, {0}},
    {"client|getname", NEED_NAMED, {"CLIENT", "GETNAME"}, {0}},
    {"client|setname", NEED_NAMED, {"CLIENT", "SETNAME", "slotwise"}, {0}},
    {"client|reply", NEED_NAMED, {"CLIENT", "REPLY", "ON"}, {0}},
    {"client|no-evict", NEED_NAMED, {"CLIENT", "NO-EVICT", "OFF"}, {0}},
    {"client|tracking", NEED_NAMED, {"CLIENT", "TRACKING", "OFF"}, {0}},
    {"client|caching", NEED_NAMED, {"CLIENT", "CACHING", "YES"}, {0}},
    {"client|getredir", NEED_NAMED, {"CLIENT", "GETREDIR"}, {0}},
    {"client|trackinginfo", NEED_NAMED, {"CLIENT", "TRACKINGINFO"}, {0}},
    {"multi", NEED_NAMED, {"MULTI"}, {0}},
    {"discard", NEED_NAMED, {"DISCARD"}, {0}},
    {"unwatch", NEED_NAMED, {"UNWATCH"}, {0}},
    {"unsubscribe", NEED_NAMED, {"UNSUBSCRIBE"}, {0}},
    {"punsubscribe", NEED_NAMED, {"PUNSUBSCRIBE"}, {0}},
    {"sunsubscribe", NEED_NAMED, {"SUNSUBSCRIBE"}, {0}},
    {"evalsha", NEED_RECENT, {"EVALSHA", NO_HASH, "-1"}, {"Number of keys"}},
    {"evalsha_ro", NEED_RECENT, {"EVALSHA_RO", NO_HASH, "-1"}, {"Number of keys"}},
    {"client|list", NEED_ALWAYS, {"CLIENT", "LIST", "ID", "0"}, {"yntax error"}},
    {"client|kill", NEED_ALWAYS, {"CLIENT", "KILL", "ADDR", "nobody"}, {0}},
    {"client|unblock", NEED_ALWAYS, {"CLIENT", "UNBLOCK", "0"}, {0}},
    {"client|pause", NEED_ALWAYS, CLIENT_PAUSE},
    {"client|unpause", NEED_ALWAYS, CLIENT_PAUSE}, /* no use of its own is harmless */
    {"proxy|nodes", NEED_ALWAYS, {"CLUSTER", "SLOTS"}, {0}},
    {"proxy|refresh", NEED_ALWAYS, {"CLUSTER", "SLOTS"}, {0}},
    {"proxy|keyslot", NEED_ALWAYS, {"CLUSTER", "KEYSLOT", ""}, {0}},
    {"proxy|slowlog", NEED_ALWAYS, {"SLOWLOG", "GET", "0"}, {0}},
    {"proxy|hotkeys", NEED_ALWAYS, {"SLOWLOG", "GET", "0"}, {0}},
    {"proxy|reload", NEED_ALWAYS, CONFIG_SET},
    {"dbsize", NEED_OWN, {"DBSIZE"}, {0}},
    {"flushdb", NEED_OWN, {"FLUSHDB", "no-such-option"}, {"yntax error"}},
    {"swapdb", NEED_OWN, {"SWAPDB", "", ""}, {"in cluster mode", "DB index"}},
    {"config|set", NEED_ASKED, CONFIG_SET},
    {"acl|setuser", NEED_ASKED, ACL_SETUSER},
    {"acl|deluser", NEED_ASKED, {"ACL", "DELUSER", "default"}, {"cannot be removed"}},
};

/* For a command that the nodes hide: whoever may change users could take any right. */
static const struct probe any_right = {"", NEED_ASKED, ACL_SETUSER};

struct verdict {
    bool allowed;
    int64_t noted_at;
};

struct verdicts {
    struct table by_right;
    int64_t outdated_at;
};

struct check {
    struct request *request;
    const struct probe *probe;
    permit_callback *callback;
    const char *name; /* of the command that is judged */
};

static void stop(void *service)
{
    table_free(&((struct verdicts *)service)->by_right, memory_free);
}

static struct verdicts *verdicts_of(struct worker *worker)
{
    static const struct service_type type = {.size = sizeof(struct verdicts), .stop = stop};
    return worker_service(worker, &type);
}

struct right {
    uint64_t user;
    uint64_t command;
};

static struct right right_of(const struct client *client, const char *name)
{
    return (struct right){user_number(client->caller.user), slice_hash(slice_of(name))};
}

enum permit_verdict permit_recall(const struct client *client, const char *name)
{
    struct worker *worker = worker_of(client);
    struct right right = right_of(client, name);
    const struct verdicts *verdicts = verdicts_of(worker);
    const struct verdict *verdict = table_get(&verdicts->by_right, SLICE_OF_OBJECT(right));
    if (verdict == NULL || !verdict->allowed)
        return verdict == NULL ? PERMIT_UNKNOWN : PERMIT_DENIED;
    bool fresh = verdict->noted_at > verdicts->outdated_at &&
                 loop_now(worker->loop) < verdict->noted_at + lifetime;
    return fresh ? PERMIT_FRESH : PERMIT_STALE;
}

void permit_note(const struct client *client, const char *name, bool allowed)
{
    struct account *payer = memory_charge_to(NULL);
    struct table *table = &verdicts_of(worker_of(client))->by_right;
    struct right right = right_of(client, name);
    if (table->count == MOST_VERDICTS && table_get(table, SLICE_OF_OBJECT(right)) == NULL)
        table_free(table, memory_free);
    struct verdict *verdict = table_obtain(table, SLICE_OF_OBJECT(right), sizeof(*verdict));
    *verdict = (struct verdict){allowed, loop_now(worker_of(client)->loop)};
    memory_charge_to(payer);
}

void permit_outdate(struct worker *worker)
{
    verdicts_of(worker)->outdated_at = loop_now(worker->loop);
}

static const struct probe *probe_for(const struct command *command)
{
    for (size_t index = 0; index < ARRAY_LENGTH(probes); index++) {
        if (command_is(command, probes[index].name))
            return &probes[index];
    }
    return NULL;
}

bool permit_is_due(const struct client *client, const struct command *command)
{
    bool named = client->caller.user != NULL;
    if (command->route == ROUTE_SCRIPT)
        return permit_is_restricted(client) &&
               slice_starts_with(slice_of(command->name), "evalsha") &&
               permit_recall(client, command->name) != PERMIT_FRESH;
    if ((command->keys != NULL && command->route != ROUTE_PUBSUB) ||
        (!named && command->route != ROUTE_CLIENT && command->route != ROUTE_PROXY))
        return false;
    const struct probe *probe = probe_for(command);
    if (probe == NULL || probe->need != NEED_NAMED)
        return probe != NULL && probe->need == NEED_ALWAYS;
    return named && permit_recall(client, probe->name) != PERMIT_FRESH;
}

/* A node says BUSY only of a command that it knows and would allow. */
static bool is_positive(const struct probe *probe, struct value reply)
{
    if (reply.kind != VALUE_ERROR || slice_starts_with(reply.text, "BUSY "))
        return true;
    if (probe->need == NEED_NAMED)
        return !slice_starts_with(reply.text, "NOPERM");
    for (size_t index = 0; index < ARRAY_LENGTH(probe->errors); index++) {
        if (probe->errors[index] != NULL && slice_contains(reply.text, probe->errors[index]))
            return true;
    }
    return false;
}

static bool may_go_unasked(const struct client *client, const struct probe *probe, const char *name)
{
    if (probe->need == NEED_RECENT)
        return permit_recall(client, name) >= PERMIT_STALE;
    return permit_recall(client, name) != PERMIT_DENIED && probe->need != NEED_OWN &&
           (client->caller.user == NULL || probe->need == NEED_NAMED);
}

static void ask(struct check check);

static void on_probed(void *context, struct step *step)
{
    struct check check = *(struct check *)context;
    struct request *request = check.request;
    const char *name = check.name;
    const struct step_call *call = step->calls[0];
    memory_free(context);

    bool answered = call->outcome == CALL_ANSWERED;
    struct value reply = value_first(bytes_slice(call->replies));
    bool allowed = answered ? is_positive(check.probe, reply)
                            : may_go_unasked(request->client, check.probe, name) &&
                                  !permit_is_lost(&request->client->caller, call->last.raw) &&
                                  !slice_contains(call->last.raw, ERROR_CAUSE_MEMORY);
    if (answered && !allowed && check.probe->need != NEED_OWN && check.probe != &any_right &&
        !slice_starts_with(reply.text, "NOPERM")) {
        ask((struct check){request, &any_right, check.callback, name});
        return;
    }
    if (answered)
        permit_note(request->client, name, allowed);
    route_renew_deadline(request);
    if (allowed)
        check.callback(request, bytes_of(SLICE("")));
    else if (answered && check.probe == &any_right)
        check.callback(request,
                       bytes_of(SLICE("-NOPERM the nodes hide the command whose right this needs, "
                                      "so it is only for a user who may run 'acl|setuser'\r\n")));
    else
        check.callback(request, bytes_part(call->replies, reply.raw));
}

static void ask(struct check check)
{
    struct slice words[MOST_WORDS];
    size_t count = 0;
    for (; count < MOST_WORDS && check.probe->words[count] != NULL; count++)
        words[count] = slice_of(check.probe->words[count]);
    struct step *step = step_new(check.request);
    if (check.probe->need == NEED_NAMED ||
        (check.probe->need == NEED_RECENT &&
         may_go_unasked(check.request->client, check.probe, check.name)))
        step_limit(step, route_now(check.request) + harmless_patience);
    struct step_call *call = step_on_slot(step, SLOT_NONE, CALL_READ_ONLY);
    call->call.lease = NULL;
    /* In RESP3 its answer would be a push. */
    if (check.request->command->route == ROUTE_PUBSUB)
        call->call.protocol = 2;
    step_write(call, (struct arguments){words, count});
    /* Even an EXEC that is denied ends the block. */
    if (strcmp(check.probe->name, "multi") == 0)
        step_write(call, ARGUMENTS(SLICE("EXEC")));
    struct check *kept = memory_new(sizeof(*kept));
    *kept = check;
    step_run(step, on_probed, kept);
}

void permit_check(struct request *request, permit_callback *callback)
{
    permit_check_for(request, request->command, callback);
}

void permit_check_for(struct request *request, const struct command *command,
                      permit_callback *callback)
{
    const struct probe *probe = probe_for(command);
    if (request->client->caller.user == NULL && route_map(request) == NULL &&
        (probe == NULL || (probe->need != NEED_OWN && probe->need != NEED_RECENT)))
        callback(request, bytes_of(SLICE("")));
    else
        ask((struct check){request, probe != NULL ? probe : &any_right, callback, command->name});
}

static void on_refused(void *context, struct step *step)
{
    struct check check = *(struct check *)context;
    const struct step_call *call = step->calls[0];
    memory_free(context);
    bool allowed = slice_starts_with(call->last.raw, "-CROSSSLOT") ||
                   (witness_is_needed(route_worker(check.request), check.request->command) &&
                    slice_starts_with(call->last.raw, "-ERR "));
    check.callback(check.request, allowed ? bytes_of(SLICE("")) : call->replies);
}

void permit_check_across(struct request *request, permit_callback *callback)
{
    struct check *check = memory_new(sizeof(*check));
    *check = (struct check){request, NULL, callback, NULL};
    /* A node that overlooks the slots would run it, were it well formed. */
    bool spoils = witness_is_needed(route_worker(request), request->command);
    struct step *step = step_new(request);
    struct step_call *call = step_on_slot(step, SLOT_NONE, CALL_READ_ONLY);
    step_begin_command(call, request->arguments.count + spoils);
    for (size_t index = 0; index < request->arguments.count; index++)
        step_add_word(call, request->arguments.items[index]);
    if (spoils)
        step_add_word(call, SLICE("no-such-option"));
    step_run(step, on_refused, check);
}

bool permit_is_restricted(const struct client *client)
{
    const char *configured = worker_of(client)->config->cluster.username;
    return client->caller.user != NULL || (configured != NULL && configured[0] != '\0');
}

bool permit_is_lost(const struct caller *caller, struct slice error)
{
    return slice_starts_with(error, "-NOPERM") ||
           (caller->user != NULL && slice_contains(error, ": WRONGPASS "));
}
