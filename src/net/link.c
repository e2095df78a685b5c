/*            link_send                                   reply callback
 *                |                                             ^
 *                v                                             |
 *   tickets: [first ticket ... end ticket)  <-- matched in order --+
 *   output:  commands --> socket --> node --> socket --> input, framer
 */
#include "net/link.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "net/dial.h"
#include "net/handshake.h"
#include "net/input.h"
#include "net/tickets.h"
#include "net/writer.h"
#include "resp/reply_framer.h"
#include "resp/value.h"

enum {
    REASON_SIZE = 256,
    LOOK_AHEAD = 3,
    HUGE_REPLY = 4 * 1024 * 1024,
};

enum link_state {
    LINK_DIALLING,
    LINK_GREETING,
    LINK_READY,
    LINK_ENDED,
};

struct link {
    struct tickets tickets;
    struct output output;
    uint64_t queued;
    struct writer writer;
    struct loop *loop;
    enum link_state state;

    int protocol;

    struct transport transport;
    struct input input;
    struct reply_framer framer;
    struct buffer gathered; /* the replies so far to several commands sent as one */
    uint64_t received;
    bool skipping;   /* a reply that is not kept */
    bool streaming;  /* since its owner takes it in pieces, and not for want of memory */
    size_t unwanted; /* bytes that are known to belong to it */
    const struct link_type *type;
    void *owner;

    struct dial *dial;
    struct timer greeting_timer;
    struct handshake handshake;
    struct tls_context *tls;
    char *host;
    struct task release;
};

static void end(struct link *link, enum link_end how, const char *reason)
{
    link->state = LINK_ENDED;
    link->type->ended(link->owner, how, reason);
}

static void queue_greeting(struct link *link, struct buffer *commands)
{
    link->output.failed |= commands->failed;
    link->queued += commands->length;
    if (commands->length > 0)
        output_append(&link->output, bytes_of(buffer_slice(commands)));
    buffer_free(commands);
}

static void take_greeting(struct link *link, struct slice reply)
{
    char reason[REASON_SIZE];
    struct buffer commands = {0};
    enum handshake_status status = handshake_take(&link->handshake, reply, &commands);
    queue_greeting(link, &commands);
    if (status == HANDSHAKE_UNTIMELY || status == HANDSHAKE_REJECTED) {
        end(link, status == HANDSHAKE_UNTIMELY ? LINK_LOST : LINK_REJECTED,
            slice_printable(value_first(reply).text, reason, sizeof(reason)));
    } else if (link->handshake.answers.failed) {
        end(link, LINK_LOST, "out of memory");
    } else if (status == HANDSHAKE_MORE) {
        writer_schedule(&link->writer, link->loop);
    } else {
        loop_stop_timer(&link->greeting_timer);
        link->state = LINK_READY;
        link->type->ready(link->owner, buffer_slice(&link->handshake.answers));
        handshake_free(&link->handshake);
    }
}

static void *oldest_token(const struct link *link)
{
    return !tickets_empty(&link->tickets) ? link_token(link, link->tickets.first) : NULL;
}

static struct account *payer_of(const struct link *link)
{
    return link->type->payer != NULL ? link->type->payer(link->owner, oldest_token(link)) : NULL;
}

static void take_gathered(struct link *link, struct awaited *awaited, struct slice reply)
{
    struct account *payer = memory_charge_to(payer_of(link));
    if (awaited->token != NULL)
        buffer_append(&link->gathered, reply);
    memory_charge_to(payer);
    if (--awaited->missing > 0)
        return;
    bool whole = !link->gathered.failed;
    struct bytes replies = buffer_take(&link->gathered);
    link->tickets.first++;
    link->type->reply(link->owner, awaited->token, whole ? replies : (struct bytes){0});
    bytes_release(&replies);
}

static void take_reply(struct link *link, struct bytes reply)
{
    struct awaited *awaited = tickets_oldest(&link->tickets);
    bool expected = awaited != NULL;
    /* MONITOR's lines are statuses. */
    if (!expected || reply.data[0] == '>' || (awaited->is_beat && reply.data[0] == '+')) {
        if (link->type->push == NULL) {
            end(link, LINK_LOST, "it sent a reply that nothing asked for");
            return;
        }
        bool claimed = link->type->push(link->owner, expected ? awaited->token : NULL, reply);
        if (!claimed || !expected || link->state != LINK_READY)
            return;
        awaited = tickets_at(&link->tickets, link->tickets.first);
    }
    if (awaited->is_login && slice_starts_with(bytes_slice(reply), "-NOPROTO")) {
        link->tickets.first++;
        link->type->reply(link->owner, NULL, reply);
        if (link->state != LINK_READY)
            return;
        awaited = tickets_at(&link->tickets, link->tickets.first);
    }
    if (awaited->missing > 1 || link->gathered.length > 0 || link->gathered.failed) {
        take_gathered(link, awaited, bytes_slice(reply));
        return;
    }
    /* Behind a deep queue, what awaits a reply has left the processor's cache. */
    memory_prefetch(tickets_at(&link->tickets, link->tickets.first + LOOK_AHEAD)->token);
    link->tickets.first++;
    link->type->reply(link->owner, awaited->token, reply);
}

/* Drops what has come of the reply being skipped, and returns whether that was all of it. */
static bool skip_some(struct link *link)
{
    size_t length = 0;
    enum frame_status status = reply_framer_skip(&link->framer, &link->unwanted,
                                                 bytes_slice(input_bytes(&link->input)), &length);
    struct bytes piece = input_bytes(&link->input);
    piece.length = length;
    if (link->streaming && status != FRAME_ERROR && oldest_token(link) != NULL)
        link->type->piece(link->owner, oldest_token(link), piece);
    input_consume(&link->input, length);
    if (status == FRAME_ERROR)
        end(link, LINK_LOST, "it does not speak the Redis protocol");
    if (status != FRAME_DONE)
        return false;
    link->skipping = false;
    if (link->streaming) {
        void *token = oldest_token(link);
        link->streaming = false;
        link->tickets.first++;
        link_set_reading(link, true);
        link->type->reply(link->owner, token, bytes_of(SLICE("")));
        return true;
    }
    link->gathered.failed = true;
    take_gathered(link, tickets_at(&link->tickets, link->tickets.first), SLICE(""));
    return true;
}

static void take_replies(struct link *link)
{
    if (link->skipping && !skip_some(link))
        return;
    while (link->state != LINK_ENDED) {
        struct bytes bytes = input_bytes(&link->input);
        enum frame_status status =
            reply_framer_next(&link->framer, bytes_slice(bytes), &bytes.length);
        if (status == FRAME_ERROR)
            end(link, LINK_LOST, "it does not speak the Redis protocol");
        if (status != FRAME_DONE)
            return;
        input_consume(&link->input, bytes.length);
        if (link->state == LINK_READY)
            take_reply(link, bytes);
        else
            take_greeting(link, bytes_slice(bytes));
    }
}

static bool may_stream(const struct link *link)
{
    return link->type->divert != NULL && !link->skipping && oldest_token(link) != NULL &&
           (input_length(&link->input) >= HUGE_REPLY || link->framer.wanted >= HUGE_REPLY) &&
           tickets_at(&link->tickets, link->tickets.first)->missing == 1 &&
           link->gathered.length == 0 && !link->gathered.failed;
}

/* A large reply is paid for by whoever asked for it, and one that nobody wants is not kept. */
static ssize_t fill(struct link *link)
{
    if (input_length(&link->input) <= BLOCK_READ / 2)
        return input_fill(&link->input, &link->transport, link->framer.wanted);
    char type = input_bytes(&link->input).data[0];
    bool is_reply = !tickets_empty(&link->tickets) && type != '>' && type != '+';
    if (is_reply && type != '-' && type != '!' && may_stream(link) &&
        link->type->divert(link->owner, oldest_token(link))) {
        link->skipping = true;
        link->streaming = true;
        take_replies(link);
        return TRANSPORT_AGAIN;
    }
    struct account *payer = memory_charge_to(payer_of(link));
    if (link->input.block->references == 1)
        memory_transfer(link->input.block, memory_payer);
    ssize_t count = is_reply && oldest_token(link) == NULL
                        ? INPUT_NO_MEMORY
                        : input_fill(&link->input, &link->transport, link->framer.wanted);
    memory_charge_to(payer);
    if (count != INPUT_NO_MEMORY || !is_reply || link->skipping)
        return count;
    link->skipping = true;
    take_replies(link);
    return TRANSPORT_AGAIN;
}

static void on_readable(struct transport *transport)
{
    struct link *link = CONTAINER_OF(transport, struct link, transport);
    ssize_t count = fill(link);
    if (count > 0) {
        link->received += (size_t)count;
        take_replies(link);
    } else if (count == 0) {
        bool between = input_length(&link->input) == 0 && link->gathered.length == 0 &&
                       link->handshake.answers.length == 0 && !link->skipping;
        end(link, between ? LINK_CLOSED : LINK_LOST, "it closed the connection");
    } else if (count == INPUT_NO_MEMORY) {
        end(link, LINK_STARVED, "out of memory");
    } else if (count != TRANSPORT_AGAIN) {
        end(link, LINK_LOST, transport_error(transport));
    }
    input_settle(&link->input, BLOCK_READ);
    tickets_settle(&link->tickets);
}

static void on_writable(struct transport *transport)
{
    struct link *link = CONTAINER_OF(transport, struct link, transport);
    link->writer.stalled = false;
    writer_schedule(&link->writer, link->loop);
}

static void flush(struct writer *writer)
{
    struct link *link = CONTAINER_OF(writer, struct link, writer);
    if (writer_flush(writer) == OUTPUT_FAILED)
        end(link, LINK_LOST, output_error(&link->output, &link->transport));
}

static void on_dialled(void *context, int descriptor, const char *error)
{
    static const struct transport_type type = {on_readable, on_writable};
    struct link *link = context;
    link->dial = NULL;
    if (descriptor < 0) {
        end(link, LINK_LOST, error);
        return;
    }
    struct tls_session *session = NULL;
    if (link->tls != NULL &&
        (session = tls_session_new(link->tls, descriptor, link->host)) == NULL) {
        close(descriptor);
        end(link, LINK_LOST, "out of memory");
        return;
    }
    link->state = LINK_GREETING;
    transport_open(&link->transport, &type, link->loop, descriptor, session);
    writer_schedule(&link->writer, link->loop);
}

static void on_greeting_timeout(struct timer *timer)
{
    struct link *link = CONTAINER_OF(timer, struct link, greeting_timer);
    end(link, LINK_LOST, link->state == LINK_DIALLING ? "connecting timed out" : LINK_NO_ANSWER);
}

static void release(struct task *task)
{
    struct link *link = CONTAINER_OF(task, struct link, release);
    input_free(&link->input);
    output_free(&link->output);
    buffer_free(&link->gathered);
    handshake_free(&link->handshake);
    tls_context_release(link->tls);
    memory_free(link->host);
    tickets_free(&link->tickets);
    memory_free(link);
}

struct link *link_open(struct loop *loop, const struct link_options *options,
                       const struct link_type *type, void *owner)
{
    struct link *link = memory_new(sizeof(*link));
    link->loop = loop;
    link->type = type;
    link->protocol = options->protocol;
    link->owner = owner;
    link->tls = tls_context_hold(options->tls);
    link->host = memory_copy_string(options->address->host);
    writer_init(&link->writer, &link->output, &link->transport, flush);
    link->release.run = release;
    link->greeting_timer.run = on_greeting_timeout;
    struct buffer commands = {0};
    handshake_start(&link->handshake, options, &commands);
    queue_greeting(link, &commands);
    link->dial =
        dial_start(loop, options->address, options->timeout, options->keepalive, on_dialled, link);
    /* A little later than the dial's own limit, whose error says more. */
    loop_start_timer(loop, &link->greeting_timer, options->timeout + 10 * MILLISECOND);
    return link;
}

uint64_t link_send(struct link *link, struct bytes commands, unsigned count, void *token)
{
    assert(link->state == LINK_READY);
    uint64_t ticket =
        tickets_add(&link->tickets, (struct awaited){token, link->queued, count, false, false});
    link->queued += commands.length;
    output_append(&link->output, commands);
    writer_schedule(&link->writer, link->loop);
    return ticket;
}

uint64_t link_first_ticket(const struct link *link)
{
    return link->tickets.first;
}

uint64_t link_end_ticket(const struct link *link)
{
    return link->tickets.end;
}

void *link_token(const struct link *link, uint64_t ticket)
{
    return tickets_at(&link->tickets, ticket)->token;
}

void link_abandon(struct link *link, uint64_t ticket)
{
    tickets_at(&link->tickets, ticket)->token = NULL;
}

bool link_may_have_sent(const struct link *link, uint64_t ticket)
{
    uint64_t unsure = link->tls != NULL ? TRANSPORT_TLS_RECORD : 0;
    return tickets_at(&link->tickets, ticket)->offset < link->queued - link->output.length + unsure;
}

/* How far the outgoing stream has been written, up to the end of the oldest awaited command. */
static uint64_t written_of_oldest(const struct link *link)
{
    uint64_t written = link->queued - link->output.length;
    if (link->tickets.end - link->tickets.first < 2)
        return written;
    uint64_t first_end = tickets_at(&link->tickets, link->tickets.first + 1)->offset;
    return written < first_end ? written : first_end;
}

uint64_t link_progress(const struct link *link)
{
    return link->received + written_of_oldest(link);
}

uint64_t link_oldest_size(const struct link *link)
{
    uint64_t start = tickets_at(&link->tickets, link->tickets.first)->offset;
    uint64_t written = written_of_oldest(link);
    return (written > start ? written - start : 0) + link->gathered.length +
           input_length(&link->input) + (link->skipping ? link->received : 0);
}

void link_set_reading(struct link *link, bool reading)
{
    if (link->transport.reading != reading)
        transport_set_reading(&link->transport, reading);
}

void link_beat(struct link *link)
{
    struct slice hello = link->protocol == 3 ? SLICE("*2\r\n$5\r\nHELLO\r\n$1\r\n3\r\n")
                                             : SLICE("*2\r\n$5\r\nHELLO\r\n$1\r\n2\r\n");
    uint64_t ticket = link_send(link, bytes_of(hello), 1, NULL);
    tickets_at(&link->tickets, ticket)->is_beat = true;
}

/* HELLO, since AUTH's reply could not be told from a line of MONITOR. The error to a second one
 * stands in for the first's reply if that is left out. */
uint64_t link_log_in(struct link *link, const char *username, const char *password)
{
    struct buffer hello = {0};
    handshake_write_hello(&hello, link->protocol, username, password);
    link->output.failed |= hello.failed;
    uint64_t ticket = link_send(link, bytes_of(buffer_slice(&hello)), 1, NULL);
    tickets_at(&link->tickets, ticket)->is_beat = true;
    tickets_at(&link->tickets, ticket)->is_login = true;
    uint64_t second = link_send(link, bytes_of(SLICE("*2\r\n$5\r\nHELLO\r\n$1\r\n9\r\n")), 1, NULL);
    tickets_at(&link->tickets, second)->is_beat = true;
    buffer_free(&hello);
    return ticket;
}

void link_close(struct link *link)
{
    link->state = LINK_ENDED;
    if (link->dial != NULL)
        dial_cancel(link->dial);
    /* A reset keeps commands that were given up on from trickling out later. */
    if (link->transport.type != NULL)
        transport_close(&link->transport, !tickets_empty(&link->tickets));
    loop_stop_timer(&link->greeting_timer);
    writer_cancel(&link->writer);
    loop_defer(link->loop, LOOP_FREE, &link->release);
}
