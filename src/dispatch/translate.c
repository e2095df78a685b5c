#include "dispatch/translate.h"

#include "across/transaction/transaction.h"
#include "command/keys.h"
#include "dispatch/judge.h"
#include "naming/database.h"
#include "naming/lua_dress.h"
#include "naming/rename.h"
#include "resp/write.h"
#include "route/script/script_use.h"
#include "serve/dispute.h"
#include "serve/permit.h"
#include "serve/record.h"
#include "serve/selection.h"
#include "serve/version.h"

#define RESERVED "ERR this name is reserved for the proxy's own keys and those of another database"

unsigned translate_find_undecided(const struct config *config, const struct command *command,
                                  struct arguments arguments)
{
    size_t first = command->keys == NULL ? 1 : command_is(command, "move") ? 2 : 4;
    for (size_t at = first; (command->flags & COMMAND_NAMES_DATABASE) != 0 && at < arguments.count;
         at++) {
        unsigned database = 0;
        if (selection_read(config, arguments.items[at], &database) == NULL &&
            database_kind(database) == DATABASE_UNDECIDED)
            return database;
    }
    return 0;
}

/* Returns the place of the database's number: the first that is not valid, or else the last. */
static size_t find_destination(const struct config *config, const struct command *command,
                               struct arguments arguments, unsigned *database, bool *valid)
{
    size_t found = command_is(command, "move") ? 2 : 0;
    *valid = found == 0 || selection_read(config, arguments.items[2], database) == NULL;
    for (size_t at = 3; at + 1 < arguments.count && *valid; at++) {
        if (slice_is(arguments.items[at], "db")) {
            found = ++at;
            *valid = selection_read(config, arguments.items[at], database) == NULL;
        } else if (!slice_is(arguments.items[at], "replace")) {
            break;
        }
    }
    return found;
}

/* The name by which a script with no keys is routed; empty for none. */
static struct slice find_lead(const struct client *client, unsigned database,
                              const struct command *command, struct arguments arguments)
{
    for (size_t at = 3; at < arguments.count; at++) {
        struct slice word = arguments.items[at];
        if (word.length > 0 && layout_place(layout_own, database, word).tag.length > 0)
            return word;
    }
    struct slice pattern =
        layout_own != NULL ? script_use_pattern(client, command, arguments) : SLICE("");
    return layout_place(layout_own, database, pattern).tag.length > 0 ? pattern : SLICE("");
}

struct naming {
    struct arguments arguments;
    unsigned database;
    translate_visitor *visit;
    void *context;
};

static bool visit_key(void *context, struct key key)
{
    const struct naming *naming = context;
    return naming->visit(naming->context, naming->database, naming->arguments.items[key.position]);
}

void translate_visit_names(const struct client *client, unsigned database,
                           const struct command *command, struct arguments arguments,
                           translate_visitor *visit, void *context)
{
    unsigned to = database;
    bool valid = true;
    if (!keys_name_data(command))
        return;
    if ((command->flags & COMMAND_NAMES_DATABASE) != 0) {
        find_destination(worker_of(client)->config, command, arguments, &to, &valid);
        if (visit(context, database, arguments.items[1]))
            visit(context, to, arguments.items[command_is(command, "move") ? 1 : 2]);
    } else if (!command_runs_script(command) || !slice_equal(arguments.items[2], SLICE("0"))) {
        keys_visit(command, arguments, visit_key,
                   &(struct naming){arguments, database, visit, context});
    } else if (layout_is_one_slot(layout_own, database)) {
        visit(context, database, SLICE(""));
    } else {
        struct slice lead = find_lead(client, database, command, arguments);
        if (lead.length > 0)
            visit(context, database, lead);
    }
}

/* MOVE and COPY. What Redis would refuse becomes a COPY that a node refuses in the same words, so
 * that it fails in its place in a transaction too. */
static const char *write_transfer(const struct request *request, struct buffer *out)
{
    struct arguments arguments = request->arguments;
    unsigned to = request->database;
    bool valid = true;
    bool moves = command_is(request->command, "move");
    size_t at =
        find_destination(route_worker(request)->config, request->command, arguments, &to, &valid);
    struct slice from_prefix = database_prefix(request->database);
    struct slice target = arguments.items[moves ? 1 : 2];
    bool native = database_home(request->database) != database_home(to);
    long long number = 0;
    if (valid && native && from_prefix.length + database_prefix(to).length > 0)
        return "ERR one of these databases is the cluster's own and the other is stored under a "
               "prefix; use DUMP and RESTORE";
    if (to != request->database && rename_is_reserved(target))
        return RESERVED;
    if (valid && native &&
        layout_is_one_slot(layout_own, to) + layout_is_one_slot(layout_own, request->database) > 0)
        return "ERR the key would have to leave its slot and the cluster's own database at once; "
               "use DUMP and RESTORE";
    if (valid && native) {
        write_array(out, arguments.count);
        for (size_t index = 0; index < arguments.count; index++) {
            if (index == 1 || (index == 2 && !moves))
                rename_write_key(index == 1 ? request->database : to, arguments.items[index], out);
            else
                write_bulk(out, arguments.items[index]);
        }
        return NULL;
    }
    if (moves && (!valid || to == request->database) && route_map(request) != NULL &&
        !version_has(route_worker(request), FEATURE_COPY))
        return valid ? "ERR source and destination objects are the same" : "ERR index out of range";
    size_t options = 0;
    struct buffer rest = {0};
    for (size_t index = 3; valid && index < arguments.count; index++) {
        bool is_database = slice_is(arguments.items[index], "db") && index + 1 < arguments.count;
        if (!is_database)
            write_bulk(&rest, arguments.items[index]);
        options += !is_database;
        index += is_database;
    }
    if (!valid) {
        write_bulk_string(&rest, "DB");
        write_bulk(&rest, slice_to_integer(arguments.items[at], &number) && number == (int)number
                              ? SLICE("-1")
                              : arguments.items[at]);
        options = 2;
    }
    write_array(out, 3 + options);
    write_bulk_string(out, moves && to != request->database && valid ? "RENAMENX" : "COPY");
    rename_write_key(request->database, arguments.items[1], out);
    rename_write_key(to, target, out);
    buffer_move(out, &rest);
    if (database_prefix(to).length > 0)
        record_note_use(route_worker(request), to);
    return NULL;
}

struct guarding {
    struct slice name;
    bool found;
};

static bool find_marked(void *context, unsigned database, struct slice name)
{
    struct guarding *guarding = context;
    *guarding = (struct guarding){name, layout_place(layout_own, database, name).tag.length > 0};
    return !guarding->found;
}

/* A guard starts as a key of the script's does, so that the same ACL patterns allow it. */
static void write_guard(unsigned database, struct slice name, size_t number, struct buffer *out)
{
    struct buffer guard = {0};
    rename_append_key(database, name, &guard);
    buffer_format(&guard, "%zu" LUA_GUARD, number);
    write_bulk_buffer(out, &guard);
}

/* Without the server's help the check needs a right of its own, so it is left out where it can be.
 */
static bool checks_rights(const struct request *request)
{
    return permit_is_restricted(request->client) &&
           (version_has(route_worker(request), FEATURE_RIGHTS_IN_SCRIPTS) ||
            !judge_allows_every_key(request->client, request->database, request->command));
}

static void write_context(const struct request *request, size_t guards, struct buffer *out)
{
    struct buffer context = {0};
    struct slice prefix = database_prefix(request->database);
    buffer_format(&context, LUA_CONTEXT "%c%zu%.*s %u", checks_rights(request) ? '?' : '!', guards,
                  (int)prefix.length, prefix.data, request->database);
    buffer_append(&context, layout_for_lua(layout_own));
    dispute_write_for_lua(&context);
    write_bulk_buffer(out, &context);
}

/* A script learns how to map names from a last argument, and a function has a twin that expects
 * one. */
static void write_script(const struct request *request, struct buffer *out)
{
    struct arguments arguments = request->arguments;
    long long declared = -1;
    if (!slice_to_integer(arguments.items[2], &declared) || declared < 0 ||
        (size_t)declared > arguments.count - 3) {
        write_command(out, arguments);
        return;
    }
    size_t keys = (size_t)declared;
    struct guarding guarding = {SLICE(""), false};
    if (request->slot != SLOT_MANY)
        translate_visit_names(request->client, request->database, request->command, arguments,
                              find_marked, &guarding);
    /* In a one-slot database there may be no name to go by, and so none that the user's patterns
     * allow. */
    if (keys == 0 && guarding.name.length == 0)
        guarding.found &=
            judge_allows_every_key(request->client, request->database, request->command);
    size_t guards = !guarding.found ? 0 : keys > 0 ? 1 : 2;
    write_array(out, arguments.count + guards + 1);
    write_bulk(out, arguments.items[0]);
    rename_write_joined(arguments.items[1],
                        request->command->name[0] == 'f' ? SLICE(LUA_TWIN) : SLICE(""), out);
    write_bulk_integer(out, declared + (long long)guards);
    for (size_t at = 3; at < 3 + keys; at++)
        rename_write_key(request->database, arguments.items[at], out);
    for (size_t number = 0; number < guards; number++)
        write_guard(request->database, guarding.name, number, out);
    for (size_t at = 3 + keys; at < arguments.count; at++)
        write_bulk(out, arguments.items[at]);
    write_context(request, guards, out);
}

struct disputing {
    struct buffer *error;
    bool found;
};

static bool find_disputed(void *context, unsigned database, struct slice name)
{
    struct disputing *disputing = context;
    disputing->found = dispute_covers(database, name, disputing->error);
    return !disputing->found;
}

bool translate_is_disputed(const struct client *client, unsigned database,
                           const struct command *command, struct arguments arguments,
                           struct buffer *error)
{
    struct disputing disputing = {error, false};
    if (dispute_is_open())
        translate_visit_names(client, database, command, arguments, find_disputed, &disputing);
    return disputing.found;
}

static bool refuse_if_disputed(struct request *request)
{
    struct buffer error = {0};
    bool refused = translate_is_disputed(request->client, request->database, request->command,
                                         request->arguments, &error);
    if (refused)
        transaction_reject(request, error.failed ? ERROR_NO_MEMORY : buffer_string(&error));
    buffer_free(&error);
    return refused;
}

/* A script's last argument may be anyone's text, and must not be taken for its context. */
static bool mimics_context(const struct request *request)
{
    return request->command->route == ROUTE_SCRIPT && request->command->name[0] == 'e' &&
           slice_starts_with(request->arguments.items[request->arguments.count - 1], LUA_CONTEXT);
}

/* The routes for series and searches see to their own names. */
static bool cannot_be_mapped(const struct request *request)
{
    enum command_route route = request->command->route;
    return (request->command->flags & COMMAND_HIDES_KEYS) != 0 && route != ROUTE_SERIES &&
           route != ROUTE_SEARCH && route != ROUTE_REFUSED &&
           (database_prefix(request->database).length > 0 || dispute_expects_marks());
}

bool translate_request(struct request *request)
{
    const struct command *command = request->command;
    if (cannot_be_mapped(request)) {
        transaction_reject(request, "ERR the cluster does not say which keys this command reaches, "
                                    "so it is served only in database 0, and with no [keys] rules");
        return false;
    }
    if (!keys_name_data(command) || command->route == ROUTE_REFUSED)
        return true;
    if (refuse_if_disputed(request))
        return false;
    struct slice prefix = database_prefix(request->database);
    struct buffer wire = {0};
    const char *error = NULL;
    if ((route_worker(request)->config->keys.databases > 1 || dispute_expects_marks()) &&
        rename_finds_reserved(command, request->arguments, request->database))
        error = RESERVED;
    else if ((command->flags & COMMAND_NAMES_DATABASE) != 0)
        error = write_transfer(request, &wire);
    else if (prefix.length == 0 && !dispute_expects_marks() && !mimics_context(request))
        return true;
    else if (command_runs_script(command))
        write_script(request, &wire);
    else if (!rename_write_command(command, request->arguments, request->database, &wire))
        error = "ERR the proxy cannot tell which of these arguments are keys";
    if (error != NULL) {
        transaction_reject(request, error);
        return false;
    }
    if (prefix.length > 0 && (command->flags & COMMAND_READ_ONLY) == 0)
        record_note_use(route_worker(request), request->database);
    if (wire.failed && (request->client->mode & CLIENT_IN_MULTI) != 0)
        transaction_doom(request->client);
    request->renamed = true;
    return request_rewrite(request, &wire);
}

bool translate_reply(const struct request *request, struct slice reply, struct buffer *out)
{
    return rename_write_reply(request->command, request->database, reply, out);
}
