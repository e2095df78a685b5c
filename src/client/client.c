/* A client's life, from accepted to freed. */
#include <inttypes.h>
#include <stdlib.h>

#include "backend/user.h"
#include "base/log.h"
#include "client/internal.h"
#include "net/socket.h"
#include "resp/write.h"

static const int64_t linger_period = 20 * MILLISECOND;
static const int64_t longest_linger = 10 * SECOND;

static void release(struct task *task)
{
    struct client *client = CONTAINER_OF(task, struct client, release);
    client_detach_all(client);
    user_release(client->caller.user);
    loop_cancel(&client->resume);
    loop_cancel(&client->flush);
    loop_stop_timer(&client->linger);
    list_remove(&client->holding_entry);
    list_remove(&client->entry);
    input_free(&client->input);
    output_free(&client->output);
    free(client->name);
    free(client->library_name);
    free(client->library_version);
    clients_note_activity(client->clients);
    free(client);
    clients_depart();
}

struct client *client_open(struct clients *clients, uint64_t id, int descriptor,
                           struct tls_session *tls)
{
    static const struct transport_type type = {reading_on_readable, writing_on_writable};
    struct client *client = memory_new(sizeof(*client));
    client->clients = clients;
    client->id = id;
    long long pipeline = clients->config->limits.pipeline;
    client->window = pipeline < FIRST_WINDOW ? (unsigned)pipeline : FIRST_WINDOW;
    client->created_at = loop_now(clients->loop);
    client->active_at = client->created_at;
    client->resume.run = reading_resume;
    client->flush.run = writing_flush;
    client->release.run = release;
    list_init(&client->attachments);
    call_caller_init(&client->caller, clients->backend);
    list_append(&clients->all, &client->entry);
    clients->counters.connections++;
    transport_open(&client->transport, &type, clients->loop, descriptor, tls);
    return client;
}

void client_advance(struct client *client, enum client_state state, const char *reason)
{
    if (state <= client->state)
        return;
    if (client->state == CLIENT_OPEN)
        log_debug("client %" PRIu64 " is leaving: %s", client->id, reason);
    client->state = state;
    if (state == CLIENT_CLOSED) {
        transport_close(&client->transport, false);
        output_free(&client->output);
        request_drop_held(client);
    }
    /* The rest happens in a task, since a route may be in the middle of one of its commands. */
    loop_defer(client->clients->loop, LOOP_WORK, &client->resume);
}

static void on_linger(struct timer *timer)
{
    client_check_done(CONTAINER_OF(timer, struct client, linger));
}

/* Input to a closed socket resets it, which throws away the replies that the kernel still holds. */
static bool linger(struct client *client)
{
    struct loop *loop = client->clients->loop;
    if (client->at_end || !socket_has_unsent(client->transport.descriptor))
        return false;
    if (client->linger.run == NULL) {
        client->linger.run = on_linger;
        client->linger_until = loop_now(loop) + longest_linger;
    }
    loop_start_timer(loop, &client->linger, linger_period);
    return loop_now(loop) < client->linger_until;
}

void client_check_done(struct client *client)
{
    if (client->first != NULL)
        return;
    if (client->state == CLIENT_CLOSING && client->output.length == 0 && !linger(client))
        client_close(client, "it has had its replies");
    else if (client->state == CLIENT_CLOSED)
        loop_defer(client->clients->loop, LOOP_FREE, &client->release);
}

void client_fail(struct client *client, const char *format, ...)
{
    if (client->state >= CLIENT_CLOSING)
        return;
    struct buffer error = {0};
    va_list arguments;
    va_start(arguments, format);
    write_error_list(&error, format, arguments);
    va_end(arguments);
    request_queue_message(client, bytes_of(buffer_slice(&error)));
    buffer_free(&error);
    client_advance(client, CLIENT_CLOSING, "it was sent a final error");
}

void client_note_drop(struct client *client, const char *setting)
{
    char name[SOCKET_NAME_SIZE];
    log_warning("closing client %" PRIu64 " at %s: it passed [limits] %s", client->id,
                socket_peer_name(client->transport.descriptor, name), setting);
    client->clients->counters.clients_dropped++;
}

void client_drop(struct client *client, const char *setting)
{
    if (client->state == CLIENT_CLOSED)
        return;
    client_note_drop(client, setting);
    client_close(client, "it passed a limit");
}

void client_push(struct client *client, struct bytes message)
{
    if (client->state >= CLIENT_CLOSING)
        return;
    size_t limit = (size_t)client->clients->config->limits.output;
    client->pushed += message.length;
    if (client->pushed > limit && client->output.length + client->held + message.length > limit) {
        client_drop(client, "output");
    } else if (client->first != NULL && client->first->interrupt == NULL) {
        request_queue_message(client, message);
    } else {
        output_append(&client->output, message);
        loop_defer(client->clients->loop, LOOP_WRITE, &client->flush);
    }
}

void client_attach(struct client *client, struct attachment *attachment,
                   const struct attachment_type *type)
{
    attachment->type = type;
    list_append(&client->attachments, &attachment->entry);
}

struct attachment *client_attachment(const struct client *client,
                                     const struct attachment_type *type)
{
    LIST_EACH (at, &client->attachments) {
        struct attachment *attachment = CONTAINER_OF(at, struct attachment, entry);
        if (attachment->type == type)
            return attachment;
    }
    return NULL;
}

void client_detach_all(struct client *client)
{
    for (struct list *entry; (entry = list_shift(&client->attachments)) != NULL;) {
        struct attachment *attachment = CONTAINER_OF(entry, struct attachment, entry);
        attachment->type->release(attachment, client);
    }
}

size_t client_memory(const struct client *client)
{
    size_t input = client->input.block != NULL ? client->input.block->capacity : 0;
    return input + client->output.length + client->held + client->charged;
}
