#include "net_peer.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "net/socket.h"
#include "net/tls_session.h"
#include "unit.h"

enum {
    MOST_PARTS = 2000,
    PLENTY = 256 * 1024,
    SMALL_BUFFER = 32 * 1024,
    PATTERN_SIZE = 4 * 1024 * 1024,
};

struct stopper {
    struct timer timer;
    struct loop *loop;
};

static void stop_loop(struct timer *timer)
{
    CONTAINER_OF(timer, struct stopper, timer)->loop->stopping = true;
}

void net_run_for(struct loop *loop, int64_t duration)
{
    struct stopper stopper = {.timer.run = stop_loop, .loop = loop};
    loop_start_timer(loop, &stopper.timer, duration);
    loop_run(loop);
    loop_stop_timer(&stopper.timer);
    loop->stopping = false;
}

struct address net_address(const char *text)
{
    struct address address;
    ck_assert_pstr_eq(address_parse(slice_of(text), 1, &address), NULL);
    return address;
}

int net_listen(const char *host, struct address *address)
{
    *address = net_address(host);
    address->port = 0;
    int descriptors[SOCKET_MOST_PER_ADDRESS];
    struct buffer error = {0};
    ck_assert_msg(socket_listen(address, 0, descriptors, &error) == 1, "%s", buffer_string(&error));
    char name[SOCKET_NAME_SIZE];
    *address = net_address(socket_local_name(descriptors[0], name));
    return descriptors[0];
}

static void prepare_ends(const int ends[2])
{
    for (size_t i = 0; i < 2; i++) {
        int size = SMALL_BUFFER;
        ck_assert_int_eq(setsockopt(ends[i], SOL_SOCKET, SO_SNDBUF, &size, sizeof size), 0);
        ck_assert_int_eq(fcntl(ends[i], F_SETFL, O_NONBLOCK), 0);
        socket_tune(ends[i], 0);
    }
}

void net_socket_pair(int ends[2])
{
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    prepare_ends(ends);
}

void net_tcp_pair(int ends[2])
{
    struct address address;
    int listener = net_listen("127.0.0.1", &address);
    struct sockaddr_in target = {.sin_family = AF_INET,
                                 .sin_port = htons(address.port),
                                 .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    ends[0] = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert_int_eq(connect(ends[0], (struct sockaddr *)&target, sizeof target), 0);
    ck_assert_int_eq(fcntl(listener, F_SETFL, 0), 0);
    ends[1] = accept(listener, NULL, NULL);
    close(listener);
    prepare_ends(ends);
}

struct slice net_pattern(size_t length)
{
    static uint32_t counts[PATTERN_SIZE / sizeof(uint32_t)];
    for (size_t i = 0; i * sizeof counts[0] < length; i++)
        counts[i] = (uint32_t)i;
    return (struct slice){(const char *)counts, length};
}

static struct rlimit usual_limit;

void net_exhaust_descriptors(int spare)
{
    rlim_t limit = 0;
    while (fcntl((int)limit, F_GETFD) >= 0 || spare-- > 0)
        limit++;
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &usual_limit), 0);
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit, usual_limit.rlim_max}), 0);
}

void net_restore_descriptors(void)
{
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &usual_limit), 0);
}

static void note_failure(struct net_peer *peer)
{
    (void)snprintf(peer->error, sizeof peer->error, "%s", transport_error(&peer->transport));
    transport_close(&peer->transport, false);
}

static void on_readable(struct transport *transport)
{
    struct net_peer *peer = CONTAINER_OF(transport, struct net_peer, transport);
    size_t size = peer->read_size != 0 ? peer->read_size : PLENTY;
    ssize_t count = transport_read(transport, buffer_reserve(&peer->received, size), size);
    peer->reads++;
    if (count == TRANSPORT_FAILED)
        note_failure(peer);
    if (count > 0)
        peer->received.length += (size_t)count;
    if (count == 0)
        peer->ended = true;
    if (count == 0 || (count > 0 && peer->pause_after_read))
        transport_set_reading(transport, false);
}

static int cut_into_parts(const struct net_peer *peer, struct iovec *parts, size_t *total)
{
    int count = 0;
    for (*total = 0; *total < peer->unsent.length && count < MOST_PARTS; count++) {
        struct slice rest = slice_after(peer->unsent, *total);
        bool whole = peer->part_size == 0 || rest.length < peer->part_size;
        parts[count] = (struct iovec){(void *)rest.data, whole ? rest.length : peer->part_size};
        *total += parts[count].iov_len;
    }
    return count;
}

static void flush(struct net_peer *peer)
{
    while (peer->unsent.length > 0) {
        struct iovec parts[MOST_PARTS];
        size_t total = 0;
        int count = cut_into_parts(peer, parts, &total);
        ssize_t taken = transport_write(&peer->transport, parts, count);
        if (taken == TRANSPORT_FAILED) {
            note_failure(peer);
            return;
        }
        if (taken > 0)
            peer->unsent = slice_after(peer->unsent, (size_t)taken);
        if (taken < (ssize_t)total) {
            peer->short_writes++;
            return;
        }
    }
}

static void on_writable(struct transport *transport)
{
    struct net_peer *peer = CONTAINER_OF(transport, struct net_peer, transport);
    peer->writables++;
    flush(peer);
}

void net_peer_open(struct net_peer *peer, struct loop *loop, int descriptor,
                   struct tls_session *tls)
{
    static const struct transport_type type = {on_readable, on_writable};
    *peer = (struct net_peer){0};
    transport_open(&peer->transport, &type, loop, descriptor, tls);
}

void net_peer_send(struct net_peer *peer, struct slice bytes)
{
    peer->unsent = bytes;
    flush(peer);
}

void net_peer_expect(struct net_peer *peer, struct slice bytes)
{
    NET_WAIT(peer->transport.loop,
             peer->received.length >= bytes.length || peer->ended || peer->error[0] != '\0');
    ck_assert_msg(slice_equal(buffer_slice(&peer->received), bytes), "got %zu of %zu bytes: %s",
                  peer->received.length, bytes.length, peer->error);
    buffer_free(&peer->received);
}

void net_peer_free(struct net_peer *peer)
{
    transport_close(&peer->transport, false);
    buffer_free(&peer->received);
}

void net_peer_finish_writing(struct net_peer *peer)
{
    if (peer->transport.tls != NULL)
        tls_session_finish(peer->transport.tls);
    (void)shutdown(peer->transport.descriptor, SHUT_WR);
}
