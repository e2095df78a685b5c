#include "client/client.h"

#include <inttypes.h>

#include "base/log.h"
#include "client/queue.h"
#include "net/socket.h"
#include "resp/write.h"

void client_stop_replies(struct client *client)
{
    client->deaf = true;
    client->writer.stalled = false;
    output_free(&client->output);
    queue_drop_held(client);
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
        client_stop_replies(client);
    }
    /* The rest happens in a task, since a route may be in the middle of one of its commands. */
    loop_defer(client->clients->loop, LOOP_WORK, &client->resume);
}

void client_fail(struct client *client, const char *format, ...)
{
    if (client->state >= CLIENT_CLOSING)
        return;
    client->clients->own_errors[0]++;
    struct account *payer = memory_charge_to(NULL);
    struct buffer error = {0};
    va_list arguments;
    va_start(arguments, format);
    write_error_list(&error, format, arguments);
    va_end(arguments);
    memory_charge_to(payer);
    queue_message(client, bytes_of(buffer_slice(&error)), false);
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
    if (client->state >= CLIENT_CLOSING || client->deaf)
        return;
    size_t limit = (size_t)client->clients->config->limits.output;
    client->pushed += message.length;
    if (client->pushed > limit && client->output.length + client->held + message.length > limit) {
        client_drop(client, "output");
    } else if (memory_excess() > 0 && client_memory(client) > (size_t)BLOCK_READ * 4) {
        client_drop(client, "memory");
    } else if (client->first != NULL && !client->first->may_block) {
        queue_message(client, message, true);
    } else {
        output_append(&client->output, message);
        writer_schedule(&client->writer, client->clients->loop);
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

struct client_facts client_describe(const struct client *client)
{
    struct client_facts facts = {.redirect = -1};
    LIST_EACH (at, &client->attachments) {
        const struct attachment *attachment = CONTAINER_OF(at, struct attachment, entry);
        if (attachment->type->describe != NULL)
            attachment->type->describe(attachment, &facts);
    }
    return facts;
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
    return memory_held(client->caller.account) + client->in_flight * sizeof(struct request);
}
