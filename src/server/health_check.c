#include "server/health_check.h"

#include <stdio.h>
#include <unistd.h>

#include "net/dial.h"
#include "net/output.h"

/* Longer than /healthz waits for a worker, and shorter than the image's HEALTHCHECK waits. */
static const int64_t patience = 4 * SECOND;

struct check {
    struct loop *loop;
    struct address address;
    struct tls_context *tls;
    struct dial *dial;
    struct transport transport;
    struct output output;
    struct timer deadline;
    char line[128]; /* the start of the answer */
    size_t length;
    bool alive;
    struct buffer *error;
};

static void fail(struct check *check, const char *cause)
{
    char name[ADDRESS_TEXT_SIZE];
    if (!check->loop->stopping)
        buffer_format(check->error, "%s is not healthy: %s", address_format(&check->address, name),
                      cause);
    check->loop->stopping = true;
}

/* A proxy that turns this client away, or has lost its cluster, is alive too, and a restart would
 * not help. */
static void judge(struct check *check)
{
    static const char *const signs[] = {"HTTP/1.1 200 ",
                                        "+PONG",
                                        "-NOAUTH ",
                                        "-DENIED ",
                                        "-ERR max number of clients",
                                        "-ERR the proxy is out of memory",
                                        "-UNAVAILABLE "};
    struct slice line = {check->line, strcspn(check->line, "\r\n")};
    char shown[sizeof(check->line)];
    for (size_t index = 0; index < ARRAY_LENGTH(signs); index++)
        check->alive |= slice_starts_with(line, signs[index]);
    if (!check->alive)
        fail(check, slice_printable(line, shown, sizeof(shown)));
    check->loop->stopping = true;
}

static void on_readable(struct transport *transport)
{
    struct check *check = CONTAINER_OF(transport, struct check, transport);
    size_t room = sizeof(check->line) - 1 - check->length;
    ssize_t count = transport_read(transport, check->line + check->length, room);
    if (count == TRANSPORT_FAILED) {
        fail(check, transport_error(transport));
    } else if (count == 0) {
        fail(check, "it closed the connection");
    } else if (count > 0) {
        check->length += (size_t)count;
        if ((size_t)count == room || strchr(check->line, '\n') != NULL)
            judge(check);
    }
}

/* After a failed write there may still be a refusal to read, so reading gives the verdict. */
static void on_writable(struct transport *transport)
{
    output_flush(&CONTAINER_OF(transport, struct check, transport)->output, transport);
}

static void on_dialled(void *context, int descriptor, const char *error)
{
    static const struct transport_type type = {on_readable, on_writable};
    struct check *check = context;
    check->dial = NULL;
    if (descriptor < 0) {
        fail(check, error);
        return;
    }
    struct tls_session *session =
        check->tls != NULL ? tls_session_new(check->tls, descriptor, check->address.host) : NULL;
    if (check->tls != NULL && session == NULL) {
        close(descriptor);
        fail(check, "cannot start TLS");
        return;
    }
    transport_open(&check->transport, &type, check->loop, descriptor, session);
    on_writable(&check->transport);
}

static void on_deadline(struct timer *timer)
{
    fail(CONTAINER_OF(timer, struct check, deadline), "it did not answer in time");
}

static struct address reachable(struct address address)
{
    static const char *const wildcards[][2] = {{"0.0.0.0", "127.0.0.1"}, {"::", "::1"}};
    for (size_t index = 0; index < ARRAY_LENGTH(wildcards) && !address.is_unix; index++) {
        if (strcmp(address.host, wildcards[index][0]) == 0)
            (void)snprintf(address.host, sizeof(address.host), "%s", wildcards[index][1]);
    }
    return address;
}

static void ask(struct check *check, struct slice question)
{
    check->loop = loop_new();
    if (check->loop == NULL) {
        buffer_format(check->error, "too few descriptors; raise ulimit -n");
        return;
    }
    output_append(&check->output, bytes_of(question));
    loop_start_timer(check->loop, &check->deadline, patience);
    check->dial = dial_start(check->loop, &check->address, patience, 0, on_dialled, check);
    loop_run(check->loop);
    dial_cancel(check->dial);
    if (check->transport.loop != NULL)
        transport_close(&check->transport, false);
    output_free(&check->output);
    loop_stop_timer(&check->deadline);
    loop_free(check->loop);
}

bool health_check_run(const struct config *config, struct buffer *error)
{
    bool by_http = config->admin.listen.count > 0;
    struct check check = {
        .address = reachable((by_http ? config->admin.listen : config->proxy.listen).items[0]),
        .deadline.run = on_deadline,
        .error = error,
    };
    if (check.address.tls) {
        /* Nothing secret is sent, and the certificate seldom names the listener's own address. */
        const struct tls_options options = {.cert_file = config->proxy.tls_cert_file,
                                            .key_file = config->proxy.tls_key_file};
        check.tls = tls_context_new(&options, error);
        if (check.tls == NULL)
            return false;
    }
    ask(&check, by_http ? SLICE("GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
                        : SLICE("*1\r\n$4\r\nPING\r\n"));
    tls_context_release(check.tls);
    return check.alive;
}
