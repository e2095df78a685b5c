#include "across/transaction/exec_queue.h"

#include "cluster/slot.h"
#include "command/keys.h"
#include "naming/database.h"
#include "resp/errors.h"
#include "route/script/script_use.h"
#include "serve/selection.h"

static enum placement place_across(const struct request *request)
{
    if (request->command->route != ROUTE_SPLIT || keys_trailing(request->command) > 0)
        return PLACE_CUT;
    /* A key without its value makes the command a mere error. */
    size_t stride = keys_stride(request->command, request->arguments);
    return (request->arguments.count - 1) % stride == 0 ? PLACE_SPLIT : PLACE_AFTER;
}

static bool stop(void *context, struct key key)
{
    (void)context;
    (void)key;
    return false;
}

/* The client's database after the request. */
static unsigned database_after(const struct request *request)
{
    unsigned database = request->database;
    if (command_is(request->command, "select"))
        selection_read(route_worker(request)->config, request->arguments.items[1], &database);
    return database;
}

static enum placement place(const struct request *request)
{
    const struct command *command = request->command;
    /* A node may find keys in it where the proxy finds none, and then refuse the whole block. */
    if (request->slot == SLOT_NONE && !keys_visit(command, request->arguments, stop, NULL))
        return PLACE_AFTER;
    switch (command->route) {
    case ROUTE_FORWARD:
    case ROUTE_SPLIT:
    case ROUTE_CURSOR:
    case ROUTE_BLOCKING:
        return request->slot == SLOT_MANY ? place_across(request) : PLACE_BLOCK;
    case ROUTE_SCRIPT:
        return command_runs_script(command) && request->slot != SLOT_MANY ? PLACE_BLOCK : PLACE_CUT;
    case ROUTE_SETTINGS:
    case ROUTE_AUTH:
    case ROUTE_TRACKING:
        return (command->flags & COMMAND_READ_ONLY) != 0 ? PLACE_AFTER : PLACE_CUT;
    case ROUTE_DATABASE:
        return command_is(command, "select") &&
                       database_home(database_after(request)) == database_home(request->database)
                   ? PLACE_AFTER
                   : PLACE_CUT;
    case ROUTE_BROADCAST:
    case ROUTE_SCAN:
    case ROUTE_PROXY:
    case ROUTE_RECOVER:
    case ROUTE_FIELDSETS:
    case ROUTE_SERIES:
    case ROUTE_SEARCH:
        return PLACE_CUT;
    default:
        return PLACE_AFTER;
    }
}

struct first_key {
    struct arguments arguments;
    struct exec_queue *queue;
};

static bool note_first_key(void *context, struct key key)
{
    const struct first_key *first = context;
    first->queue->first_slot = slot_of_key(first->arguments.items[key.position]);
    return false;
}

static bool is_judged(const struct command *command)
{
    return command->route == ROUTE_FORWARD || command->route == ROUTE_BROADCAST ||
           command->route == ROUTE_DATABASE || command->route == ROUTE_SCAN ||
           command->route == ROUTE_SETTINGS || command->route == ROUTE_SCRIPT ||
           command->route == ROUTE_INFO || command->route == ROUTE_FIELDSETS ||
           command->route == ROUTE_SERIES || command->route == ROUTE_SEARCH ||
           (command->route == ROUTE_PUBSUB ? (command->flags & COMMAND_SUBSCRIBED) == 0
                                           : command->keys != NULL);
}

const char *exec_queue_add(struct exec_queue *queue, const struct request *request)
{
    struct client *client = request->client;
    size_t size = request->wire.length + sizeof(struct queued);
    if (queue->charged + size > (size_t)worker_of(client)->config->limits.input)
        return "ERR the transaction is too large for the proxy (see [limits] input)";
    struct queued queued = {request->command,  queue->wire.length, request->wire.length,
                            request->slot,     place(request),     is_judged(request->command),
                            request->database, request->renamed};
    buffer_append(&queue->wire, bytes_slice(request->wire));
    buffer_append(&queue->entries, SLICE_OF_OBJECT(queued));
    if (queue->wire.failed || queue->entries.failed)
        return ERROR_NO_MEMORY;
    selection_set_next(client, database_after(request));
    queue->count++;
    queue->charged += size;
    if (queued.placement != PLACE_AFTER)
        queue->slot = exec_queue_join_slots(queue->slot, queued.slot);
    if (queue->first_slot == SLOT_NONE)
        keys_visit(request->command, request->arguments, note_first_key,
                   &(struct first_key){request->arguments, queue});
    queue->judged_apart |= queued.is_judged && queued.placement >= PLACE_AFTER;
    queue->may_block |= request->command->route == ROUTE_BLOCKING;
    queue->ordered |=
        queued.placement != PLACE_BLOCK || (request->command->flags & COMMAND_WAKES) != 0;
    return NULL;
}

void exec_queue_free(struct exec_queue *queue)
{
    buffer_free(&queue->wire);
    buffer_free(&queue->entries);
    exec_queue_init(queue);
}

struct arguments exec_queue_arguments(const struct exec_queue *queue, const struct queued *queued,
                                      struct framed_request *room)
{
    if (!request_framer_reread(exec_queue_wire(queue, queued), room))
        return (struct arguments){0};
    return room->arguments;
}
