#include "across/transaction/transaction.h"

#include <stdlib.h>

#include "across/transaction/exec.h"
#include "base/memory.h"
#include "route/script/script_busy.h"
#include "serve/selection.h"
#include "serve/step.h"
#include "serve/version.h"

/* A client has one from its first WATCH or MULTI until the transaction ends. */
struct transaction {
    struct attachment attachment; /* first, so that one is the other */
    struct exec_queue queue;
    struct exec_watch *watch;
    bool doomed;
    bool writes;
};

static void release(struct attachment *attachment, struct client *client)
{
    struct transaction *transaction = CONTAINER_OF(attachment, struct transaction, attachment);
    client->mode &= ~(unsigned)(CLIENT_IN_MULTI | CLIENT_WATCHING);
    selection_set_next(client, client->database);
    exec_queue_free(&transaction->queue);
    exec_watch_free(transaction->watch);
    memory_free(transaction);
}

static void describe(const struct attachment *attachment, struct client_facts *facts)
{
    facts->queued = ((const struct transaction *)attachment)->queue.count;
    facts->watched = exec_watch_count(((const struct transaction *)attachment)->watch);
}

static const struct attachment_type transaction_type = {.release = release, .describe = describe};

static struct transaction *find(const struct client *client)
{
    struct attachment *attachment = client_attachment(client, &transaction_type);
    return attachment != NULL ? CONTAINER_OF(attachment, struct transaction, attachment) : NULL;
}

static struct transaction *find_or_begin(struct client *client)
{
    struct transaction *transaction = find(client);
    if (transaction == NULL) {
        transaction = memory_new(sizeof(*transaction));
        exec_queue_init(&transaction->queue);
        client_attach(client, &transaction->attachment, &transaction_type);
    }
    return transaction;
}

/* Ends the client's transaction, if it has one, and hands over its watch. */
static struct exec_watch *end(struct client *client)
{
    struct transaction *transaction = find(client);
    if (transaction == NULL)
        return NULL;
    struct exec_watch *watch = transaction->watch;
    transaction->watch = NULL;
    list_remove(&transaction->attachment.entry);
    release(&transaction->attachment, client);
    return watch;
}

static bool in_multi(const struct client *client)
{
    return (client->mode & CLIENT_IN_MULTI) != 0;
}

static bool is_exec(const struct command *command)
{
    return command != NULL && command_is(command, "exec");
}

bool transaction_has_key(const struct client *client, keys_test *test)
{
    const struct transaction *transaction = find(client);
    struct framed_request room = {0};
    bool found = transaction != NULL && exec_watch_has_key(transaction->watch, test);
    for (size_t index = 0; transaction != NULL && index < transaction->queue.count && !found;
         index++) {
        const struct queued *queued = exec_queue_at(&transaction->queue, index);
        found = keys_any(queued->command, exec_queue_arguments(&transaction->queue, queued, &room),
                         test, queued->database);
    }
    request_framer_free(&room);
    return found;
}

bool transaction_has_command(const struct client *client,
                             bool (*test)(const struct command *command))
{
    const struct transaction *transaction = find(client);
    bool found = false;
    for (size_t index = 0; transaction != NULL && index < transaction->queue.count; index++)
        found |= test(exec_queue_at(&transaction->queue, index)->command);
    return found;
}

void transaction_doom(struct client *client)
{
    struct transaction *transaction = find_or_begin(client);
    transaction->doomed = true;
    exec_queue_free(&transaction->queue);
}

void transaction_reject(struct request *request, const char *error)
{
    if (is_exec(request->command)) {
        exec_watch_free(end(request->client));
        request->client->mode &= ~(unsigned)CLIENT_IN_MULTI;
        request_reply_error(request, "EXECABORT Transaction discarded because of: %s",
                            error + (slice_starts_with(slice_of(error), "ERR ") ? 4 : 0));
        return;
    }
    if (in_multi(request->client))
        transaction_doom(request->client);
    request_reply_error(request, "%s", error);
}

/* Whether the request's keys may join those that the transaction has. */
static bool may_join(const struct transaction *transaction, const struct request *request)
{
    const struct config *config = route_worker(request)->config;
    if (request->slot == SLOT_MANY)
        return config->cluster.cross_slot == CROSS_SLOT_EMULATE &&
               route_allows_across(config, request->command);
    int slot = exec_queue_join_slots(transaction->queue.slot, exec_watch_slot(transaction->watch));
    return config->cluster.cross_slot == CROSS_SLOT_EMULATE ||
           exec_queue_join_slots(slot, request->slot) != SLOT_MANY;
}

/* MOVE goes out as another command, whose words its own arity says nothing about. */
static bool is_rewritten(const struct request *request)
{
    return request->renamed && command_is(request->command, "move");
}

static void enqueue(struct request *request)
{
    struct transaction *transaction = find_or_begin(request->client);
    const char *error = script_busy_error(route_worker(request));
    struct buffer objection = {0};
    if (request->command->route == ROUTE_REFUSED) {
        error = request->command->note;
    } else if (!is_rewritten(request) &&
               command_explain_version(request->command, request->arguments, &objection)) {
        error = buffer_string(&objection);
    } else if (!may_join(transaction, request)) {
        transaction_doom(request->client);
        route_refuse_across(request);
        return;
    } else if (error == NULL && !transaction->doomed) {
        error = exec_queue_add(&transaction->queue, request);
        transaction->writes |= (request->command->flags & (COMMAND_WRITE | COMMAND_WAKES)) != 0;
    }
    if (error != NULL)
        transaction_reject(request, error);
    else
        request_reply(request, bytes_of(SLICE("+QUEUED\r\n")));
    buffer_free(&objection);
}

static void reply_ok(void *request)
{
    request_reply_ok(request);
}

static void reply_aborted(void *request)
{
    request_reply_error(request, "EXECABORT Transaction discarded because of previous errors.");
}

static void multi(struct request *request)
{
    if (in_multi(request->client)) {
        request_reply_error(request, "ERR MULTI calls can not be nested");
        return;
    }
    request->client->mode |= CLIENT_IN_MULTI;
    request_reply_ok(request);
}

static void exec(struct request *request)
{
    struct client *client = request->client;
    const char *busy = script_busy_error(route_worker(request));
    if (busy != NULL) {
        transaction_reject(request, busy);
        return;
    }
    if (!in_multi(client)) {
        request_reply_error(request, "ERR EXEC without MULTI");
        return;
    }
    struct transaction *transaction = find_or_begin(client);
    if (transaction->doomed) {
        exec_watch_end(end(client), request, reply_aborted, request);
        return;
    }
    struct exec_queue queue = transaction->queue;
    exec_queue_init(&transaction->queue);
    exec_start(request, &queue, end(client));
}

static void unwatch(struct request *request)
{
    exec_watch_end(end(request->client), request, reply_ok, request);
}

static void discard(struct request *request)
{
    if (!in_multi(request->client)) {
        request_reply_error(request, "ERR DISCARD without MULTI");
        return;
    }
    request->client->mode &= ~(unsigned)CLIENT_IN_MULTI;
    unwatch(request);
}

static void watch(struct request *request)
{
    if (in_multi(request->client)) {
        request_reply_error(request, "ERR WATCH inside MULTI is not allowed");
        return;
    }
    struct transaction *transaction = find_or_begin(request->client);
    if (!may_join(transaction, request)) {
        route_refuse_across(request);
        return;
    }
    if (transaction->watch == NULL)
        transaction->watch = exec_watch_new(request->client);
    request->client->mode |= CLIENT_WATCHING;
    exec_watch_add(transaction->watch, request);
}

static const struct handler handlers[] = {
    {"multi", multi}, {"exec", exec},       {"discard", discard},
    {"watch", watch}, {"unwatch", unwatch}, {NULL, NULL},
};

bool transaction_commits_writes(const struct client *client, const struct command *command)
{
    return is_exec(command) && find(client) != NULL && find(client)->writes;
}

bool transaction_overlaps(const struct client *client, const struct command *command)
{
    const struct transaction *transaction = find(client);
    if (command->keys != NULL)
        return false;
    if (transaction == NULL || command_is(command, "multi"))
        return true;
    return transaction->watch == NULL &&
           (!is_exec(command) || exec_is_one_call(client, &transaction->queue));
}

const struct route transaction_route = {.handlers = handlers};
const struct route transaction_queue_route = {.start = enqueue, .pipelined = route_always};
