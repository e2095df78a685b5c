/* Requests, and the order of their replies. */
#include <stdlib.h>

#include "client/internal.h"
#include "resp/errors.h"
#include "resp/value.h"
#include "resp/write.h"

enum {
#ifdef SLOTWISE_CHECKED
    MOST_SPARES = 0, /* so that the sanitizers see each request freed */
#else
    MOST_SPARES = 4096,
#endif
    SMALL_REPLY = 16 * 1024,
    WINDOW_BYTES = 8 * 1024 * 1024, /* of replies that may be on their way to one client */
};

struct nesting {
    struct task deliver;
    struct request *request;
    request_callback *callback;
    void *context;
};

static struct request *allocate(struct client *client, const struct command *command)
{
    struct clients *clients = client->clients;
    struct request *request = clients->spare_requests;
    if (request != NULL) {
        clients->spare_requests = request->next;
        clients->spare_count--;
    } else {
        request = memory_new(sizeof(*request));
    }
    memset(request, 0, offsetof(struct request, call));
    request->client = client;
    request->command = command;
    request->slot = SLOT_NONE;
    request->started_at = loop_now(clients->loop);
    request->deadline = request->started_at + clients->config->cluster.timeout;
    return request;
}

static void release(struct request *request)
{
    struct clients *clients = request->client->clients;
    block_release(request->reply.block);
    if (clients->spare_count == MOST_SPARES) {
        free(request);
        return;
    }
    request->next = clients->spare_requests;
    clients->spare_requests = request;
    clients->spare_count++;
}

void request_free_spares(struct clients *clients)
{
    while (clients->spare_requests != NULL) {
        struct request *request = clients->spare_requests;
        clients->spare_requests = request->next;
        free(request);
    }
    clients->spare_count = 0;
}

static void enqueue(struct client *client, struct request *request)
{
    if (client->first == NULL)
        client->first = request;
    else
        client->last->next = request;
    client->last = request;
    client->in_flight++;
}

struct request *request_new(struct client *client, const struct command *command,
                            struct arguments arguments, struct bytes wire)
{
    struct request *request = allocate(client, command);
    request->arguments = arguments;
    request->wire = wire;
    if (client->mode != 0) {
        request->silent = (client->mode & (CLIENT_REPLY_OFF | CLIENT_REPLY_SKIP)) != 0;
        client->mode &= ~(unsigned)CLIENT_REPLY_SKIP;
    }
    client->last_command = command;
    enqueue(client, request);
    return request;
}

void request_charge(struct request *request, size_t bytes)
{
    request->charged += bytes;
    request->client->charged += bytes;
}

/* Small bytes go in the request's own room. */
static bool store(struct request *request, struct bytes *kept, struct bytes lent)
{
    if (lent.length > REQUEST_ROOM)
        return bytes_keep(kept, lent);
    memmove(request->room, lent.data, lent.length);
    *kept = (struct bytes){request->room, lent.length, NULL};
    return true;
}

static bool keep_arguments(struct request *request, const char *old_wire)
{
    struct arguments lent = request->arguments;
    struct slice *items = malloc(lent.count * sizeof(*items));
    if (items == NULL)
        return false;
    for (size_t index = 0; index < lent.count; index++)
        items[index] = (struct slice){request->wire.data + (lent.items[index].data - old_wire),
                                      lent.items[index].length};
    request->kept_arguments = items;
    request->arguments.items = items;
    request_charge(request, lent.count * sizeof(*items));
    return true;
}

bool request_keep(struct request *request, bool arguments)
{
    struct bytes lent = request->wire;
    request->owns_wire = true;
    if (!store(request, &request->wire, lent) ||
        (arguments && !keep_arguments(request, lent.data))) {
        request_reply_no_memory(request);
        return false;
    }
    if (!arguments)
        request->arguments.count = 0;
    request_charge(request, lent.length);
    return true;
}

static void deliver_inside(struct task *task)
{
    struct nesting *nesting = CONTAINER_OF(task, struct nesting, deliver);
    /* The client is freed in a later phase, even if this answers its last request. */
    nesting->callback(nesting->context, nesting->request->reply);
    release(nesting->request);
    free(nesting);
}

struct request *request_new_inside(struct request *parent, const struct command *command,
                                   struct arguments arguments, request_callback *callback,
                                   void *context)
{
    struct request *request = allocate(parent->client, command);
    request->deadline = parent->deadline;
    request->nesting = memory_new(sizeof(*request->nesting));
    *request->nesting = (struct nesting){{.run = deliver_inside}, request, callback, context};

    struct buffer wire = {0};
    struct framed_request framed = {0};
    write_command(&wire, arguments);
    bool whole = request_framer_reread(buffer_slice(&wire), &framed);
    request->arguments = framed.arguments;
    request->kept_arguments = framed.items;
    request->wire = buffer_take(&wire);
    request->owns_wire = true;
    if (whole)
        return request;
    request_reply_no_memory(request);
    return NULL;
}

void request_block(struct request *request, request_interrupter *interrupt)
{
    struct client *client = request->client;
    request->interrupt = interrupt;
    request->waited = true;
    if (interrupt != NULL)
        loop_defer(client->clients->loop, LOOP_WORK, &client->resume);
}

bool request_interrupt(struct client *client, enum interruption why)
{
    struct request *request = client->first;
    if (request == NULL || request->interrupt == NULL)
        return false;
    request_interrupter *interrupt = request->interrupt;
    request->interrupt = NULL;
    interrupt(request, why);
    return true;
}

/* A pipeline's requests wait at the same time, which counts once. */
static void count_waiting(struct client *client, int64_t elapsed)
{
    int64_t uncounted = loop_now(client->clients->loop) - client->answered_at;
    int64_t waited = elapsed < uncounted ? elapsed : uncounted;
    client->answered_at += uncounted;
    client->clients->waiting_time += waited < CLIENTS_LOAD_PERIOD ? waited : CLIENTS_LOAD_PERIOD;
}

static void record(struct request *request, struct bytes reply)
{
    struct client *client = request->client;
    struct clients *clients = client->clients;
    const struct config *config = clients->config;
    if (reply.length < SMALL_REPLY)
        client->window++;
    else if (client->window > WINDOW_BYTES / reply.length)
        client->window = (unsigned)(WINDOW_BYTES / reply.length) + 1;
    if (client->window > config->limits.pipeline)
        client->window = (unsigned)config->limits.pipeline;
    if (request->command == NULL)
        return;
    int64_t elapsed = request->waited ? 0 : loop_now(clients->loop) - request->started_at;
    counters_tally(&clients->by_command[command_id(request->command)], elapsed,
                   value_is_error(bytes_slice(reply)));
    count_waiting(client, elapsed);
    if (elapsed >= config->proxy.slowlog_threshold)
        clients->hooks->slow(request, elapsed);
}

static void hold(struct request *request, struct bytes reply)
{
    if (!store(request, &request->reply, reply))
        request->reply = bytes_of(ERROR_REPLY(ERROR_NO_MEMORY));
    request->finished = true;
}

static void forget_input(struct request *request)
{
    if (request->owns_wire)
        block_release(request->wire.block);
    if (request->kept_arguments != NULL)
        free(request->kept_arguments);
    request->client->charged -= request->charged;
    request->interrupt = NULL;
}

static void retire_first(struct client *client)
{
    struct request *request = client->first;
    client->first = request->next;
    client->in_flight--;
    release(request);
}

/* Sends the oldest request's reply, and those that were waiting for it. */
static void send_in_order(struct request *request, struct bytes reply)
{
    struct client *client = request->client;
    bool open = client->state != CLIENT_CLOSED;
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
    writing_schedule(client);
    if (client->paused || client->state != CLIENT_OPEN)
        loop_defer(client->clients->loop, LOOP_WORK, &client->resume);
}

void request_reply(struct request *request, struct bytes reply)
{
    struct client *client = request->client;
    if (request->nesting != NULL) {
        hold(request, reply);
        forget_input(request);
        loop_defer(client->clients->loop, LOOP_WORK, &request->nesting->deliver);
        return;
    }
    record(request, reply);
    if (request->silent || client->state == CLIENT_CLOSED)
        reply.length = 0;
    if (request == client->first) {
        send_in_order(request, reply);
        return;
    }
    hold(request, reply);
    forget_input(request);
    client->held += request->reply.length;
    if (reply.length >= SMALL_REPLY)
        clients_note_activity(client->clients);
}

void request_queue_message(struct client *client, struct bytes message)
{
    struct request *request = allocate(client, NULL);
    request->barrier = client->first != NULL && client->last->barrier;
    enqueue(client, request);
    if (request == client->first) {
        send_in_order(request, message);
        return;
    }
    hold(request, message);
    client->held += request->reply.length;
    client->output.failed |= request->reply.length != message.length;
}

void request_drop_held(struct client *client)
{
    for (struct request *request = client->first; request != NULL; request = request->next) {
        if (request->finished)
            bytes_release(&request->reply);
    }
    client->held = 0;
}

void request_reply_buffer(struct request *request, struct buffer *reply)
{
    bool whole = !reply->failed;
    struct bytes bytes = buffer_take(reply);
    request_reply(request, whole ? bytes : bytes_of(ERROR_REPLY(ERROR_NO_MEMORY)));
    bytes_release(&bytes);
}

void request_reply_text(struct request *request, struct buffer *text)
{
    struct buffer reply = {.failed = text->failed};
    write_verbatim(&reply, request_protocol(request), buffer_slice(text));
    buffer_free(text);
    request_reply_buffer(request, &reply);
}

void request_reply_ok(struct request *request)
{
    request_reply(request, bytes_of(SLICE("+OK\r\n")));
}

void request_reply_integer(struct request *request, long long number)
{
    char text[WRITE_HEADER_SIZE];
    char *end = write_header_at(text, ':', number);
    request_reply(request, bytes_of((struct slice){text, (size_t)(end - text)}));
}

void request_reply_bulk(struct request *request, struct slice text)
{
    struct buffer reply = {0};
    write_bulk(&reply, text);
    request_reply_buffer(request, &reply);
}

void request_reply_nil(struct request *request)
{
    struct buffer reply = {0};
    write_nil(&reply, request_protocol(request));
    request_reply_buffer(request, &reply);
}

void request_reply_no_memory(struct request *request)
{
    request_reply(request, bytes_of(ERROR_REPLY(ERROR_NO_MEMORY)));
}

void request_reply_error(struct request *request, const char *format, ...)
{
    struct buffer reply = {0};
    va_list arguments;
    va_start(arguments, format);
    write_error_list(&reply, format, arguments);
    va_end(arguments);
    request_reply_buffer(request, &reply);
}
