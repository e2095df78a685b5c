#include "client/request.h"

#include <stdlib.h>

#include "base/memory.h"
#include "client/client.h"
#include "client/queue.h"
#include "resp/errors.h"
#include "resp/value.h"
#include "resp/write.h"

enum {
    SMALL_REPLY = 16 * 1024,
    WINDOW_BYTES = 8 * 1024 * 1024, /* of replies that may be on their way to one client */
};

struct nesting {
    struct task deliver;
    struct request *request;
    request_callback *callback;
    void *context;
};

struct request *request_new(struct client *client, const struct command *command,
                            struct arguments arguments, struct bytes wire)
{
    struct request *request = queue_allocate(client, command);
    request->arguments = arguments;
    request->wire = wire;
    request->database = client->next_database;
    if (client->mode != 0) {
        request->silent = (client->mode & (CLIENT_REPLY_OFF | CLIENT_REPLY_SKIP)) != 0;
        client->mode &= ~(unsigned)CLIENT_REPLY_SKIP;
    }
    client->last_command = command;
    client->only_reads = (client->first == NULL || client->only_reads) && command != NULL &&
                         (command->flags & COMMAND_READ_ONLY) != 0;
    queue_append(client, request);
    return request;
}

bool request_reserve(struct request *request, size_t bytes)
{
    struct account *payer = memory_charge_to(request->client->caller.account);
    bool granted = memory_reserve(bytes);
    memory_charge_to(payer);
    request->reserved += granted ? bytes : 0;
    return granted;
}

static bool keep_arguments(struct request *request, const char *old_wire)
{
    struct arguments lent = request->arguments;
    struct slice *items = memory_try(lent.count * sizeof(*items));
    if (items == NULL)
        return false;
    for (size_t index = 0; index < lent.count; index++)
        items[index] = (struct slice){request->wire.data + (lent.items[index].data - old_wire),
                                      lent.items[index].length};
    request->kept_arguments = items;
    request->arguments.items = items;
    return true;
}

bool request_keep(struct request *request, bool arguments)
{
    struct bytes lent = request->wire;
    request->owns_wire = true;
    if (!queue_store(request, &request->wire, lent) ||
        (arguments && !keep_arguments(request, lent.data))) {
        request_reply_no_memory(request);
        return false;
    }
    if (!arguments)
        request->arguments.count = 0;
    return true;
}

bool request_keep_prefixed(struct request *request, struct arguments parts)
{
    size_t prefix = 0;
    for (size_t index = 0; index < parts.count; index++)
        prefix += parts.items[index].length;
    struct slice name = request->arguments.items[0];
    struct slice key = request->arguments.items[1];
    size_t head = (size_t)(name.data + name.length + strlen("\r\n") - request->wire.data);
    size_t tail = (size_t)(request->wire.data + request->wire.length - key.data);
    size_t size = head + WRITE_HEADER_SIZE + prefix + tail;
    struct block *block = size > REQUEST_ROOM ? block_new(size) : NULL;
    if (size > REQUEST_ROOM && block == NULL) {
        request_reply_no_memory(request);
        return false;
    }
    char *start = block != NULL ? block->data : request->room;
    char *end = mempcpy(start, request->wire.data, head);
    end = write_header_at(end, '$', (long long)prefix + (long long)key.length);
    for (size_t index = 0; index < parts.count; index++)
        end = mempcpy(end, parts.items[index].data, parts.items[index].length);
    end = mempcpy(end, key.data, tail);
    request->wire = (struct bytes){start, (size_t)(end - start), block};
    request->owns_wire = true;
    request->renamed = true;
    request->arguments.count = 0;
    return true;
}

bool request_rewrite(struct request *request, struct buffer *wire)
{
    struct value words = value_first(wire->failed ? SLICE("") : buffer_slice(wire));
    size_t count = (size_t)words.number;
    struct slice *items = count > request->arguments.count ? memory_try(count * sizeof(*items))
                                                           : request->kept_arguments;
    if (wire->failed || items == NULL) {
        buffer_free(wire);
        request_reply_no_memory(request);
        return false;
    }
    if (items != request->kept_arguments)
        memory_free(request->kept_arguments);
    for (size_t index = 0; index < count; index++)
        items[index] = value_next(&words.elements).text;
    request->kept_arguments = items;
    request->arguments = (struct arguments){items, count};
    bytes_release(&request->wire);
    request->wire = buffer_take(wire);
    return true;
}

static void deliver_inside(struct task *task)
{
    struct nesting *nesting = CONTAINER_OF(task, struct nesting, deliver);
    /* The client is freed in a later phase, even if this answers its last request. */
    struct account *payer = memory_charge_to(nesting->request->client->caller.account);
    nesting->callback(nesting->context, nesting->request->reply);
    memory_charge_to(payer);
    queue_release(nesting->request);
    memory_free(nesting);
}

struct request *request_new_inside(struct request *parent, const struct command *command,
                                   struct arguments arguments, request_callback *callback,
                                   void *context)
{
    struct request *request = queue_allocate(parent->client, command);
    request->deadline = parent->deadline;
    request->database = parent->database;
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

void request_expect_block(struct request *request)
{
    if (request->nesting != NULL || request->may_block)
        return;
    request->may_block = true;
    queue_let_pushes_by(request);
}

void request_block(struct request *request, request_interrupter *interrupt)
{
    struct client *client = request->client;
    request_expect_block(request);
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
    request->cut_short = why == INTERRUPT_GONE;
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

static void count_own_error(const struct request *request, struct slice reply)
{
    static const char *const codes[] = {CLIENTS_ERROR_CODES};
    struct slice text = slice_after(reply, 1);
    struct slice code = slice_take_until(&text, ' ');
    if (!request->refused && !slice_is(code, "UNAVAILABLE") && !slice_is(code, "UNKNOWN") &&
        !slice_starts_with(text, ERROR_CAUSE_MEMORY))
        return;
    for (size_t kind = 0; kind < ARRAY_LENGTH(codes); kind++)
        request->client->clients->own_errors[kind] += slice_is(code, codes[kind]);
}

static bool tells_of_refused_login(struct value value)
{
    return value.kind == VALUE_ERROR &&
           (slice_starts_with(value.text, "UNAVAILABLE ") ||
            slice_starts_with(value.text, "UNKNOWN ") ||
            slice_starts_with(value.text, "EXECABORT ")) &&
           slice_contains(value.text, ": WRONGPASS ");
}

/* Whether a link that the request needed was refused its user's password. Only a new login mends
 * that. The link that checks a login is the proxy's own. */
static bool is_shut_out(const struct request *request, struct slice reply)
{
    if (request->command == NULL || request->command->route == ROUTE_AUTH ||
        (request->command->route != ROUTE_TRANSACTION && !value_is_error(reply)))
        return false;
    struct value value = value_first(reply);
    bool refused = tells_of_refused_login(value);
    while (!refused && value.kind == VALUE_ARRAY && value.elements.length > 0)
        refused = tells_of_refused_login(value_next(&value.elements));
    return refused;
}

/* For a request that was cut short. WAIT and WAITAOF block while a count is less than was asked. */
static bool has_blocked(const struct request *request, struct value reply)
{
    if (reply.kind == VALUE_ERROR)
        return slice_starts_with(reply.text, "UNBLOCKED ") ||
               slice_starts_with(reply.text, "UNAVAILABLE ") ||
               slice_starts_with(reply.text, "UNKNOWN");
    if (request->command->route != ROUTE_WAIT)
        return reply.kind == VALUE_NIL;
    for (size_t at = 1; at + 1 < request->arguments.count; at++) {
        struct value count = reply.kind == VALUE_ARRAY ? value_element(reply, at - 1) : reply;
        long long wanted = 0;
        if (slice_to_integer(request->arguments.items[at], &wanted) && count.number < wanted)
            return true;
    }
    return false;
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
    if (value_is_error(bytes_slice(reply)))
        count_own_error(request, bytes_slice(reply));
    if (request->command == NULL)
        return;
    int64_t elapsed = request->waited ? 0 : loop_now(clients->loop) - request->started_at;
    counters_tally(&clients->by_command[command_id(request->command)], elapsed,
                   value_is_error(bytes_slice(reply)));
    count_waiting(client, elapsed);
    if (elapsed >= config->proxy.slowlog_threshold)
        clients->hooks->slow(request, elapsed);
}

static void deliver(struct request *request, struct bytes reply)
{
    struct client *client = request->client;
    if (request->nesting != NULL) {
        queue_hold(request, reply);
        loop_defer(client->clients->loop, LOOP_WORK, &request->nesting->deliver);
        return;
    }
    record(request, reply);
    /* As in Redis, what a client sent behind a command that did block never runs once it has left.
     */
    if (request->cut_short && has_blocked(request, value_first(bytes_slice(reply))))
        client_advance(client, client->at_end ? CLIENT_CLOSED : CLIENT_CLOSING, "it was blocked");
    if (client->caller.user != NULL && is_shut_out(request, bytes_slice(reply)))
        client_advance(client, CLIENT_CLOSING, "a node no longer takes its password");
    if (request->silent || client->deaf)
        reply.length = 0;
    if (request == client->first) {
        queue_send(request, reply);
        return;
    }
    queue_hold(request, reply);
    client->held += request->reply.length;
    if (reply.length >= SMALL_REPLY)
        clients_note_activity(client->clients);
}

void request_reply(struct request *request, struct bytes reply)
{
    struct buffer shown = {0};
    if (!request->renamed ||
        !request->client->clients->hooks->restore_names(request, bytes_slice(reply), &shown)) {
        deliver(request, reply);
        return;
    }
    deliver(request, shown.failed ? queue_no_memory(request)
                                  : (struct bytes){shown.data, shown.length, shown.block});
    buffer_free(&shown);
}

void request_stream(struct request *request, struct bytes piece)
{
    struct client *client = request->client;
    request->streams = true;
    client->window = 1;
    client->active_at = loop_now(client->clients->loop);
    if (request->silent || client->deaf)
        return;
    output_append(&client->output, piece);
    writer_schedule(&client->writer, client->clients->loop);
}

void request_reply_buffer(struct request *request, struct buffer *reply)
{
    bool whole = !reply->failed;
    struct bytes bytes = buffer_take(reply);
    request_reply(request, whole ? bytes : queue_no_memory(request));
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
    request->refused = true;
    request_reply_buffer(request, &reply);
}
