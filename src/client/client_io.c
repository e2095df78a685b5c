#include "client/client_io.h"

#include <stdlib.h>

#include "backend/user.h"
#include "base/log.h"
#include "base/memory.h"
#include "client/request.h"
#include "net/socket.h"
#include "resp/errors.h"

enum {
    FIRST_WINDOW = 32,
    /* Past these, a client starts no more commands. */
    MOST_UNSENT = 1024 * 1024,
    MOST_CHARGED = 8 * 1024 * 1024,
    /* Before it has logged in. The longest password is 16 KiB, as in Redis. */
    STRANGER_READ = 2 * 1024,
    STRANGER_INPUT = 20 * 1024,
    KEPT_ARGUMENTS = 4096,
    MOST_STARVED_TRIES = 5,
};

static const int64_t linger_period = 20 * MILLISECOND;
static const int64_t time_to_count = 250 * MILLISECOND;
static const int64_t longest_linger = 10 * SECOND;

/* Input to a closed socket resets it, which throws away the replies that the kernel still holds. */
static bool linger(struct client *client)
{
    struct loop *loop = client->clients->loop;
    if (client->at_end || client->deaf || !socket_has_unsent(client->transport.descriptor))
        return false;
    if (client->linger_until == 0)
        client->linger_until = loop_now(loop) + longest_linger;
    loop_start_timer(loop, &client->linger, linger_period);
    return loop_now(loop) < client->linger_until;
}

static void check_done(struct client *client)
{
    if (client->first != NULL)
        return;
    if (client->state == CLIENT_CLOSING && client->output.length == 0 && !linger(client))
        client_close(client, "it has had its replies");
    else if (client->state == CLIENT_CLOSED)
        loop_defer(client->clients->loop, LOOP_FREE, &client->release);
}

static void on_linger(struct timer *timer)
{
    struct client *client = CONTAINER_OF(timer, struct client, linger);
    client->starved = false;
    loop_defer(client->clients->loop, LOOP_WORK, &client->resume);
}

static bool is_stranger(const struct client *client)
{
    return (client->mode & CLIENT_UNAUTHENTICATED) != 0;
}

static bool may_start(const struct client *client)
{
    if (is_stranger(client) && client->output.length >= STRANGER_READ)
        return false;
    if (client->first == NULL)
        return client->output.length < MOST_UNSENT;
    size_t input = client->input.block != NULL ? client->input.block->capacity : 0;
    return client->in_flight < client->window && !client->last->barrier && !client->needs_quiet &&
           client->output.length + client->held < MOST_UNSENT &&
           memory_held(client->caller.account) < MOST_CHARGED + input;
}

static void fail_for_memory(struct client *client)
{
    if (client->state < CLIENT_CLOSING)
        client_note_drop(client, "memory");
    client_fail(client, ERROR_NO_MEMORY);
}

/* Returns whether it started a command or skipped an empty one. */
static bool start_next(struct client *client)
{
    struct clients *clients = client->clients;
    struct framed_request *framed = &clients->framed;
    const struct request_limits limits = {clients->config->limits.bulk_length,
                                          clients->config->limits.arguments,
                                          (client->mode & CLIENT_UNAUTHENTICATED) != 0};
    struct bytes input = input_bytes(&client->input);
    enum frame_status status =
        request_framer_next(&client->framer, bytes_slice(input), &limits, framed);
    if (status == FRAME_ERROR && strcmp(framed->error, REQUEST_FRAMER_NO_MEMORY) == 0) {
        fail_for_memory(client);
    } else if (status == FRAME_ERROR) {
        clients->counters.protocol_errors++;
        client_fail(client, "ERR Protocol error: %s", framed->error);
    }
    if (status != FRAME_DONE)
        return false;
    struct bytes wire =
        framed->rewritten ? bytes_of(framed->wire) : bytes_part(input, framed->wire);
    client->needs_quiet =
        framed->arguments.count > 0 && !clients->hooks->dispatch(client, framed->arguments, wire);
    client->paused = client->needs_quiet;
    if (!client->paused)
        input_consume(&client->input, framed->consumed);
    return !client->paused;
}

/* A client that takes its replies can be slowed down by not reading it. One that does not may be
 * writing a whole pipeline first, and a blocked one must be seen to leave. */
static bool wants_input(const struct client *client)
{
    if (client->at_end || client->starved)
        return false;
    if (is_stranger(client))
        return !client->paused;
    size_t length = input_length(&client->input);
    return !client->paused || client->writer.stalled || client_is_blocked(client) ||
           (length < BLOCK_READ && length < (size_t)client->clients->config->limits.input);
}

static void start_commands(struct client *client)
{
    struct framed_request *framed = &client->clients->framed;
    struct account *payer = memory_charge_to(client->caller.account);
    client->paused = false;
    while (client->state <= CLIENT_ENDING && input_length(&client->input) > 0) {
        client->paused = !may_start(client);
        if (client->paused || !start_next(client))
            break;
    }
    memory_charge_to(payer);
    if (framed->capacity > KEPT_ARGUMENTS || framed->spare.length > BLOCK_PAGE)
        request_framer_free(framed);
}

/* An interrupted WAIT has counted nothing, so it first gets time to show that it need not block. */
static void cut_short(struct client *client)
{
    struct request *request = client->first;
    struct loop *loop = client->clients->loop;
    request->cut_short = true;
    if (request->command->route == ROUTE_WAIT &&
        loop_now(loop) < request->started_at + time_to_count)
        loop_start_timer(loop, &client->linger, linger_period);
    else
        request_interrupt(client, INTERRUPT_GONE);
}

/* What a client sent in full before it left runs, up to a command that blocks. Whether one does is
 * known only once it has been interrupted. */
static void wind_down(struct client *client)
{
    if (!client_is_blocked(client)) {
        if (!client->paused)
            client_advance(client, CLIENT_CLOSING, "its commands have run");
    } else if (client->at_end && input_length(&client->input) > 0) {
        cut_short(client);
    } else {
        client_advance(client, client->at_end ? CLIENT_CLOSED : CLIENT_CLOSING, "it was blocked");
    }
}

static void proceed(struct client *client)
{
    start_commands(client);

    if (client->state == CLIENT_ENDING)
        wind_down(client);
    if (client->state >= CLIENT_CLOSING) {
        client->paused = false;
        input_free(&client->input);
        request_interrupt(client, INTERRUPT_GONE);
        check_done(client);
    }
    input_settle(&client->input, 0);
    if (client->input.block != NULL && client->input.block->references == 1)
        memory_transfer(client->input.block, client->caller.account);
    if (client->state != CLIENT_CLOSED && client->transport.reading != wants_input(client))
        transport_set_reading(&client->transport, !client->transport.reading);
}

static void resume(struct task *task)
{
    proceed(CONTAINER_OF(task, struct client, resume));
}

static void check_input_limit(struct client *client)
{
    if (is_stranger(client) && !client->paused && input_length(&client->input) > STRANGER_INPUT) {
        client->clients->counters.protocol_errors++;
        client_fail(client, "ERR Protocol error: unauthenticated request is too long");
    }
    if (client->state != CLIENT_OPEN || !wants_input(client) ||
        input_length(&client->input) <= (size_t)client->clients->config->limits.input)
        return;
    client_note_drop(client, "input");
    client_fail(client, "ERR too much unprocessed input for the proxy (see [limits] input)");
}

/* A greedier client may be about to be closed. */
static void await_memory(struct client *client)
{
    clients_note_activity(client->clients);
    if (++client->starved_tries > MOST_STARVED_TRIES) {
        fail_for_memory(client);
        return;
    }
    client->starved = true;
    loop_start_timer(client->clients->loop, &client->linger, linger_period);
}

static void on_readable(struct transport *transport)
{
    struct client *client = CONTAINER_OF(transport, struct client, transport);
    struct clients *clients = client->clients;
    /* The block for one read is on loan; what a large request needs is the client's to pay for. */
    struct account *payer =
        memory_charge_to(input_length(&client->input) > BLOCK_PAGE ? client->caller.account : NULL);
    client->input.most_per_read = is_stranger(client) ? STRANGER_READ : 0;
    ssize_t count = input_fill(&client->input, transport, client->framer.wanted);
    memory_charge_to(payer);
    if (count > 0) {
        clients->counters.input_bytes += (size_t)count;
        client->starved_tries = 0;
        client->active_at = loop_now(clients->loop);
        /* Closing a socket with unread bytes would reset it, and lose the last replies. */
        if (client->state != CLIENT_OPEN)
            client->input.end -= (size_t)count;
        clients_note_activity(clients);
    } else if (count == 0) {
        client->at_end = true;
        client_advance(client, CLIENT_ENDING, "it closed the connection");
    } else if (count == INPUT_NO_MEMORY) {
        await_memory(client);
    } else if (count == TRANSPORT_FAILED) {
        if (transport->tls != NULL && client->last_command == NULL)
            log_warning("TLS with a client failed: %s", transport_error(transport));
        client->at_end = true;
        client_stop_replies(client);
        client_advance(client, CLIENT_ENDING, transport_error(transport));
    }
    proceed(client);
    check_input_limit(client);
}

static void flush(struct writer *writer)
{
    struct client *client = CONTAINER_OF(writer, struct client, writer);
    struct clients *clients = client->clients;
    list_remove(&client->holding_entry);
    clients_note_activity(clients);
    if (client->writer.stalled || client->deaf)
        return;
    enum output_status status = writer_flush(writer);
    clients->counters.output_bytes += writer->written;
    if (client->output.length > 0 && writer->written > 0)
        client->active_at = loop_now(clients->loop);
    writer->written = 0;
    if (client->output.failed)
        client_close(client, "there is no memory for its output");
    else if (client->writer.stalled && is_stranger(client))
        client_close(client, "it has not logged in, and does not read its replies");
    else if (status == OUTPUT_FAILED)
        client_stop_replies(client);
    else if (status == OUTPUT_EMPTY && client->held == 0)
        client->pushed = 0;
    if (client->first != NULL && client->first->streams)
        call_resume(&client->first->call);
    if (client->paused || client->state != CLIENT_OPEN)
        loop_defer(clients->loop, LOOP_WORK, &client->resume);
}

static void on_writable(struct transport *transport)
{
    struct client *client = CONTAINER_OF(transport, struct client, transport);
    client->writer.stalled = false;
    writer_schedule(&client->writer, client->clients->loop);
}

static void release(struct task *task)
{
    struct client *client = CONTAINER_OF(task, struct client, release);
    client_detach_all(client);
    user_release(client->caller.user);
    loop_cancel(&client->resume);
    writer_cancel(&client->writer);
    client->clients->counters.output_bytes += client->writer.written;
    loop_stop_timer(&client->linger);
    list_remove(&client->holding_entry);
    list_remove(&client->entry);
    input_free(&client->input);
    output_free(&client->output);
    memory_free(client->name);
    memory_free(client->library_name);
    memory_free(client->library_version);
    list_remove(&client->caller.followed_entry);
    memory_close_account(client->caller.account);
    clients_note_activity(client->clients);
    memory_free(client);
    clients_depart();
}

struct client *client_io_open(struct clients *clients, uint64_t id, int descriptor,
                              struct tls_session *tls)
{
    static const struct transport_type type = {on_readable, on_writable};
    struct client *client = memory_new(sizeof(*client));
    client->clients = clients;
    client->id = id;
    long long pipeline = clients->config->limits.pipeline;
    client->window = pipeline < FIRST_WINDOW ? (unsigned)pipeline : FIRST_WINDOW;
    client->created_at = loop_now(clients->loop);
    client->active_at = client->created_at;
    client->resume.run = resume;
    writer_init(&client->writer, &client->output, &client->transport, flush);
    client->linger.run = on_linger;
    client->release.run = release;
    list_init(&client->attachments);
    call_caller_init(&client->caller, clients->backend);
    call_caller_follow(&client->caller);
    client->caller.account = memory_open_account();
    client->output.payer = client->caller.account;
    list_append(&clients->all, &client->entry);
    clients->counters.connections++;
    transport_open(&client->transport, &type, clients->loop, descriptor, tls);
    return client;
}

static void close_idle(struct timer *timer)
{
    struct clients *clients = CONTAINER_OF(timer, struct clients, idle_timer);
    int64_t limit = clients->config->proxy.idle_timeout;
    if (limit == 0)
        return;
    LIST_EACH (at, &clients->all) {
        struct client *client = CONTAINER_OF(at, struct client, entry);
        int64_t since =
            client->active_at > client->answered_at ? client->active_at : client->answered_at;
        if ((client->first == NULL || (client->first->streams && client->writer.stalled)) &&
            (client->mode & (CLIENT_SUBSCRIBED | CLIENT_MONITORING)) == 0 &&
            loop_now(clients->loop) - since >= limit)
            client_close(client, "it passed [proxy] idle_timeout");
    }
    loop_start_timer(clients->loop, timer,
                     limit < 4 * SECOND ? limit / 4 + 10 * MILLISECOND : SECOND);
}

void client_io_watch_idleness(struct clients *clients)
{
    clients->idle_timer.run = close_idle;
    if (clients->config->proxy.idle_timeout != 0)
        loop_start_timer(clients->loop, &clients->idle_timer, 0);
}
