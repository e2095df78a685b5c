/* A plain stream maps straight onto its socket. With TLS, the two directions cross:
 *
 *     socket readable --+--> readable          socket writable --+--> writable, if one is owed
 *                       +--> a write that waits                  +--> a read that had to write
 *                            for the handshake
 *     bytes left inside OpenSSL --> a reminder in the next turn --> readable
 */
#include "net/transport.h"

#include <errno.h>
#include <limits.h>
#include <unistd.h>

#include "net/endpoint.h"
#include "net/tls_failure.h"
#include "net/tls_session.h"
#include "net/watch.h"

static void on_writable(evutil_socket_t descriptor, short what, void *argument);

static void await_room(struct transport *transport)
{
    if (transport->write_event == NULL)
        transport->write_event = watch_new(transport->loop->base, transport->descriptor, EV_WRITE,
                                           on_writable, transport);
    event_add(transport->write_event, NULL);
}

static void watch_socket(struct transport *transport, bool watching)
{
    if (watching)
        event_add(transport->read_event, NULL);
    else
        event_del(transport->read_event);
}

/* Watches for just what the session now waits for. */
static void follow_session(struct transport *transport)
{
    struct tls_session *session = transport->tls;
    bool watching = (transport->reading && !session->read_wants_write) || session->write_wants_read;
    if (watching != transport->watching_socket)
        watch_socket(transport, watching);
    transport->watching_socket = watching;
    if (session->read_wants_write || (transport->owes_writable && !session->write_wants_read))
        await_room(transport);
    if (session->unread && transport->reading && !loop_timer_running(&transport->reminder))
        loop_start_timer(transport->loop, &transport->reminder, 0);
}

static void on_reminder(struct timer *timer)
{
    struct transport *transport = CONTAINER_OF(timer, struct transport, reminder);
    if (!transport->tls->unread || !transport->reading)
        return;
    /* Like a socket, keep telling until the owner reads. */
    follow_session(transport);
    transport->type->readable(transport);
}

static void on_readable(evutil_socket_t descriptor, short what, void *argument)
{
    (void)descriptor;
    (void)what;
    struct transport *transport = argument;
    if (transport->tls != NULL && transport->tls->write_wants_read) {
        transport->tls->write_wants_read = false;
        follow_session(transport);
    }
    if (transport->reading)
        transport->type->readable(transport);
}

static void on_writable(evutil_socket_t descriptor, short what, void *argument)
{
    (void)descriptor;
    (void)what;
    struct transport *transport = argument;
    struct tls_session *session = transport->tls;
    bool owed = true;
    if (session != NULL) {
        owed = transport->owes_writable;
        transport->owes_writable = false;
        session->unread |= session->read_wants_write;
        session->read_wants_write = false;
        follow_session(transport);
    }
    if (owed)
        transport->type->writable(transport);
}

void transport_open(struct transport *transport, const struct transport_type *type,
                    struct loop *loop, int descriptor, struct tls_session *tls)
{
    *transport =
        (struct transport){.type = type, .loop = loop, .descriptor = descriptor, .tls = tls};
    transport->read_event =
        watch_new(loop->base, descriptor, EV_READ | EV_PERSIST, on_readable, transport);
    transport->reminder.run = on_reminder;
    transport_set_reading(transport, true);
}

static ssize_t plain_failure(struct transport *transport)
{
    if (errno == EAGAIN || errno == EINTR)
        return TRANSPORT_AGAIN;
    transport->error = errno;
    return TRANSPORT_FAILED;
}

ssize_t transport_read(struct transport *transport, char *data, size_t size)
{
    if (transport->tls == NULL) {
        ssize_t count = recv(transport->descriptor, data, size, 0);
        return count >= 0 ? count : plain_failure(transport);
    }
    ssize_t result = tls_session_read(transport->tls, data, size);
    /* This read may have taken the bytes that a write was waiting for. */
    transport->tls->write_wants_read = false;
    follow_session(transport);
    return result;
}

static ssize_t write_plain(struct transport *transport, const struct iovec *parts, int count)
{
    ssize_t sent = 0;
    if (count == 1) {
        sent = send(transport->descriptor, parts->iov_base, parts->iov_len, MSG_NOSIGNAL);
    } else {
        /* sendmsg only reads the parts, though its struct does not say so. */
        union {
            const struct iovec *given;
            struct iovec *wanted;
        } vector = {.given = parts};
        struct msghdr message = {.msg_iov = vector.wanted,
                                 .msg_iovlen = (size_t)(count < IOV_MAX ? count : IOV_MAX)};
        sent = sendmsg(transport->descriptor, &message, MSG_NOSIGNAL);
    }
    return sent >= 0 ? sent : plain_failure(transport);
}

static bool is_short(ssize_t result, const struct iovec *parts, int count)
{
    if (result < 0)
        return result == TRANSPORT_AGAIN;
    size_t total = 0;
    for (int i = 0; i < count; i++)
        total += parts[i].iov_len;
    return (size_t)result < total;
}

ssize_t transport_write(struct transport *transport, const struct iovec *parts, int count)
{
    if (transport->tls == NULL) {
        ssize_t result = write_plain(transport, parts, count);
        if (is_short(result, parts, count))
            await_room(transport);
        return result;
    }
    ssize_t result = tls_session_write(transport->tls, parts, count);
    transport->owes_writable |= is_short(result, parts, count);
    follow_session(transport);
    return result;
}

void transport_set_reading(struct transport *transport, bool reading)
{
    if (transport->reading == reading || transport->read_event == NULL)
        return;
    transport->reading = reading;
    if (transport->tls != NULL)
        follow_session(transport);
    else
        watch_socket(transport, reading);
}

const char *transport_error(const struct transport *transport)
{
    if (transport->tls != NULL)
        return tls_failure_describe(transport->tls);
    return transport->error != 0 ? endpoint_error(transport->error) : "connection closed by peer";
}

void transport_close(struct transport *transport, bool reset)
{
    /* Also true of a zeroed transport, whose descriptor 0 is not ours to close. */
    if (transport->read_event == NULL)
        return;
    watch_free(&transport->read_event);
    watch_free(&transport->write_event);
    if (transport->tls != NULL) {
        if (!reset)
            tls_session_finish(transport->tls);
        loop_stop_timer(&transport->reminder);
        tls_session_free(transport->tls);
        transport->tls = NULL;
    }
    if (reset) {
        struct linger at_once = {.l_onoff = 1, .l_linger = 0};
        (void)setsockopt(transport->descriptor, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    }
    close(transport->descriptor);
    transport->descriptor = -1;
    transport->reading = false;
}
