#include "dispatch/judge.h"

#include <stdio.h>

#include "backend/user.h"
#include "base/memory.h"
#include "command/keys.h"
#include "naming/database.h"
#include "naming/layout.h"
#include "naming/rename.h"
#include "serve/step.h"

enum {
    RIGHT_SIZE = 160
};

/* No pattern matches the empty name, except the empty pattern, which does not match the other. So a
 * user who may have both may have every key, and need not be asked about again for a while. */
static const struct slice blanks[] = {{"", 0}, {"\0\0\0\0\0\0\0", 7}};

struct judging {
    struct request *request;
    permit_callback *callback;
};

/* The right to run the command on any key. Valkey's rights differ by its own databases. */
static const char *right_of(unsigned database, const struct command *command, char room[RIGHT_SIZE])
{
    (void)snprintf(room, RIGHT_SIZE, "~%u %s", database_home(database), command->name);
    return room;
}

static bool is_marked(unsigned database, struct slice name)
{
    return layout_place(layout_own, database, name).tag.length > 0;
}

bool judge_allows_every_key(const struct client *client, unsigned database,
                            const struct command *command)
{
    char room[RIGHT_SIZE];
    return !permit_is_restricted(client) ||
           permit_recall(client, right_of(database, command, room)) == PERMIT_FRESH;
}

bool judge_is_due(const struct client *client, const struct command *command,
                  struct arguments arguments)
{
    if (!permit_is_restricted(client) ||
        ((client->mode & CLIENT_PREFIXED) == 0 && (command->flags & COMMAND_NAMES_DATABASE) == 0 &&
         (layout_own == NULL || !keys_any(command, arguments, is_marked, client->next_database))))
        return false;
    /* A rule may allow SELECT for one number only. */
    if (!keys_name_data(command))
        return command_is(command, "select") && !slice_is(arguments.items[1], "0");
    /* The right to move or copy a key depends on where to. */
    return (command->flags & COMMAND_NAMES_DATABASE) != 0 ||
           !judge_allows_every_key(client, client->next_database, command);
}

struct blanking {
    struct arguments arguments;
    struct step_call *call;
    const struct slice *blank;
    size_t next;
};

static bool blank_key(void *context, struct key key)
{
    struct blanking *blanking = context;
    for (; blanking->next < key.position; blanking->next++)
        step_add_word(blanking->call, blanking->arguments.items[blanking->next]);
    step_add_word(blanking->call, *blanking->blank);
    blanking->next++;
    return true;
}

/* ACL DRYRUN gives its reason as a string. */
static bool is_denial(const struct step_call *call)
{
    return call->outcome != CALL_ANSWERED || slice_starts_with(call->last.raw, "-NOPERM") ||
           ((call->call.flags & CALL_JUDGED) == 0 &&
            !slice_equal(call->last.raw, SLICE("+OK\r\n")));
}

static void ask(struct judging *judging, bool dry_run);

static void on_judged(void *context, struct step *step)
{
    struct judging *judging = context;
    struct request *request = judging->request;
    permit_callback *callback = judging->callback;
    const struct step_call *call = step->calls[0];
    bool queued = (call->call.flags & CALL_JUDGED) != 0;
    struct buffer denial = {0};
    char room[RIGHT_SIZE];
    if (queued && call->outcome != CALL_ANSWERED && slice_contains(call->last.raw, "'multi'")) {
        ask(judging, true);
        return;
    }
    memory_free(judging);
    if (step->count > 1)
        permit_note(request->client, right_of(request->database, request->command, room),
                    !is_denial(step->calls[1]) && !is_denial(step->calls[2]));
    if (!is_denial(call) || queued || call->outcome != CALL_ANSWERED) {
        callback(request, is_denial(call) ? call->replies : bytes_of(SLICE("")));
        return;
    }
    struct slice reason =
        call->last.kind == VALUE_ERROR
            ? SLICE("outside database 0, and under [keys] rules, this user needs +multi, or the "
                    "proxy's user +acl|dryrun")
            : call->last.text;
    write_error(&denial, "NOPERM %.*s", (int)reason.length, reason.data);
    callback(request, bytes_of(denial.failed ? SLICE("-NOPERM\r\n") : buffer_slice(&denial)));
    buffer_free(&denial);
}

static void add_question(struct step *step, const struct request *request, bool dry_run,
                         const struct slice *blank)
{
    const struct user *user = request->client->caller.user;
    /* A script may have no keys, and then the answer would say nothing about them. */
    struct arguments arguments = request->arguments;
    struct slice with_key[] = {arguments.items[0], SLICE(""), SLICE("1"), SLICE("")};
    if (blank != NULL && request->command->route == ROUTE_SCRIPT)
        arguments = (struct arguments){.items = with_key, .count = ARRAY_LENGTH(with_key)};
    struct blanking blanking = {
        arguments, step_on_slot(step, SLOT_NONE, CALL_READ_ONLY | (dry_run ? 0 : CALL_JUDGED)),
        blank, 0};
    blanking.call->call.lease = NULL;
    blanking.call->call.database =
        keys_name_data(request->command) ? (uint16_t)database_home(request->database) : 0;
    step_begin_command(blanking.call, arguments.count + (dry_run ? 3 : 0));
    if (dry_run) {
        step_add_word(blanking.call, SLICE("ACL"));
        step_add_word(blanking.call, SLICE("DRYRUN"));
        step_add_word(blanking.call,
                      slice_of(user != NULL ? user_name(user)
                                            : route_worker(request)->config->cluster.username));
    }
    if (blank != NULL)
        keys_visit(request->command, arguments, blank_key, &blanking);
    while (blanking.next < arguments.count)
        step_add_word(blanking.call, arguments.items[blanking.next++]);
}

/* The command is only queued, or for a user who may not run MULTI, given to ACL DRYRUN. */
static void ask(struct judging *judging, bool dry_run)
{
    struct request *request = judging->request;
    struct step *step = dry_run ? step_new_as_proxy(request) : step_new(request);
    add_question(step, request, dry_run, NULL);
    for (size_t index = 0; request->slot != SLOT_NONE && index < ARRAY_LENGTH(blanks); index++)
        add_question(step, request, dry_run, &blanks[index]);
    step_run(step, on_judged, judging);
}

void judge_start(struct request *request, permit_callback *callback)
{
    struct judging *judging = memory_new(sizeof(*judging));
    *judging = (struct judging){.request = request, .callback = callback};
    ask(judging, permit_recall(request->client, "multi") == PERMIT_DENIED);
}
