#include "client/queue.h"

#include <stdlib.h>

#include "base/memory.h"
#include "client/spread.h"
#include "resp/errors.h"

enum {
#ifdef SLOTWISE_CHECKED
    MOST_SPARES = 0, /* so that the sanitizers see each request freed */
#else
    MOST_SPARES = 4096,
#endif
    MOST_HELD = 32 * 1024,
    TURNS_HELD = 4,
};

/* Bounds how long a ready reply waits for the rest of its batch, whatever the nodes do. */
static int64_t longest_hold(const struct clients *clients)
{
    /* A batch takes a few turns to come back, however long they are. */
    return TURNS_HELD * clients->turn > MILLISECOND ? TURNS_HELD * clients->turn : MILLISECOND;
}

struct request *queue_allocate(struct client *client, const struct command *command)
{
    struct clients *clients = client->clients;
    struct request *request = clients->spare_requests;
    if (request != NULL) {
        clients->spare_requests = request->next;
        clients->spare_count--;
        memory_prefetch(request->next);
    } else {
        request = memory_new(sizeof(*request));
        memory_transfer(request, NULL);
    }
    memset(request, 0, offsetof(struct request, call));
    request->client = client;
    request->command = command;
    request->slot = SLOT_NONE;
    request->started_at = loop_now(clients->loop);
    request->deadline = request->started_at + clients->config->cluster.timeout;
    return request;
}

void queue_release(struct request *request)
{
    struct clients *clients = request->client->clients;
    block_release(request->reply.block);
    if (request->is_spread)
        spread_end();
    if (clients->spare_count == MOST_SPARES) {
        memory_free(request);
        return;
    }
    request->next = clients->spare_requests;
    clients->spare_requests = request;
    clients->spare_count++;
}

void queue_append(struct client *client, struct request *request)
{
    if (client->first == NULL)
        client->first = request;
    else
        client->last->next = request;
    client->last = request;
    client->in_flight++;
}

/* Small bytes go in the request's own room. */
bool queue_store(struct request *request, struct bytes *kept, struct bytes lent)
{
    if (lent.length > REQUEST_ROOM)
        return bytes_keep(kept, lent);
    memmove(request->room, lent.data, lent.length);
    *kept = (struct bytes){request->room, lent.length, NULL};
    return true;
}

static void forget_input(struct request *request)
{
    if (request->owns_wire)
        block_release(request->wire.block);
    if (request->kept_arguments != NULL)
        memory_free(request->kept_arguments);
    if (request->reserved > 0)
        memory_unreserve(request->client->caller.account, request->reserved);
    request->interrupt = NULL;
}

struct bytes queue_no_memory(const struct request *request)
{
    bool harmless = request->command == NULL || (request->command->flags & COMMAND_READ_ONLY) != 0;
    return bytes_of(harmless ? ERROR_REPLY(ERROR_NO_MEMORY)
                             : ERROR_REPLY(ERROR_NO_MEMORY_AFTERWARDS));
}

void queue_hold(struct request *request, struct bytes reply)
{
    if (!queue_store(request, &request->reply, reply))
        request->reply = queue_no_memory(request);
    request->finished = true;
    forget_input(request);
}

static void retire_first(struct client *client)
{
    struct request *request = client->first;
    client->first = request->next;
    client->in_flight--;
    queue_release(request);
}

static void release_held(struct timer *timer)
{
    struct clients *clients = CONTAINER_OF(timer, struct clients, hold_timer);
    clients->hold_timer_running = false;
    for (struct list *entry; (entry = list_shift(&clients->holding)) != NULL;)
        writer_schedule(&CONTAINER_OF(entry, struct client, holding_entry)->writer, clients->loop);
}

static void schedule_write(struct client *client)
{
    struct clients *clients = client->clients;
    if (client->first == NULL || client->output.length >= MOST_HELD ||
        clients->config->proxy.batch_delay == 0) {
        writer_schedule(&client->writer, clients->loop);
        return;
    }
    if (list_linked(&client->holding_entry))
        return;
    list_append(&clients->holding, &client->holding_entry);
    if (!clients->hold_timer_running) {
        clients->hold_timer_running = true;
        clients->hold_timer.run = release_held;
        loop_start_timer(clients->loop, &clients->hold_timer, longest_hold(clients));
    }
}

void queue_send(struct request *request, struct bytes reply)
{
    struct client *client = request->client;
    bool open = !client->deaf;
    if (open)
        output_append(&client->output, reply);
    forget_input(request);
    retire_first(client);
    while (client->first != NULL && client->first->finished) {
        client->held -= client->first->reply.length;
        if (open)
            output_append(&client->output, client->first->reply);
        retire_first(client);
    }
    schedule_write(client);
    if (client->paused || client->state != CLIENT_OPEN)
        loop_defer(client->clients->loop, LOOP_WORK, &client->resume);
}

void queue_message(struct client *client, struct bytes message, bool is_push)
{
    struct request *request = queue_allocate(client, NULL);
    request->is_push = is_push;
    request->barrier = client->first != NULL && client->last->barrier;
    queue_append(client, request);
    if (request == client->first) {
        queue_send(request, message);
        return;
    }
    struct account *payer = memory_charge_to(client->caller.account);
    queue_hold(request, message);
    memory_charge_to(payer);
    client->held += request->reply.length;
    client->output.failed |= request->reply.length != message.length;
}

void queue_let_pushes_by(struct request *request)
{
    struct client *client = request->client;
    while (request == client->first && request->next != NULL && request->next->is_push) {
        struct request *push = request->next;
        request->next = push->next;
        if (client->last == push)
            client->last = request;
        client->in_flight--;
        client->held -= push->reply.length;
        if (!client->deaf)
            output_append(&client->output, push->reply);
        queue_release(push);
        writer_schedule(&client->writer, client->clients->loop);
    }
}

void queue_drop_held(struct client *client)
{
    for (struct request *request = client->first; request != NULL; request = request->next) {
        if (request->finished)
            bytes_release(&request->reply);
    }
    client->held = 0;
}
