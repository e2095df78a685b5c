#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "net/ring.h"
#include "net/writer.h"
#include "net_peer.h"
#include "net_scratch.h"

enum {
    PAIRS = 2 * RING_SIZE + 3
};

static struct pair {
    struct transport transport;
    struct output output;
    struct writer writer;
    enum output_status status;
    size_t left_when_due;
    struct net_peer far;
} pairs[PAIRS];

static void on_due(struct writer *writer)
{
    struct pair *pair = CONTAINER_OF(writer, struct pair, writer);
    pair->left_when_due = pair->output.length;
    pair->status = writer_flush(writer);
}

static void on_writable(struct transport *transport)
{
    struct pair *pair = CONTAINER_OF(transport, struct pair, transport);
    pair->writer.stalled = false;
    writer_schedule(&pair->writer, net_loop);
}

static void connect_pairs(void)
{
    static const struct transport_type type = {NULL, on_writable};
    for (struct pair *pair = pairs; pair != pairs + PAIRS; pair++) {
        int ends[2];
        net_tcp_pair(ends);
        *pair = (struct pair){0};
        transport_open(&pair->transport, &type, net_loop, ends[0], NULL);
        transport_set_reading(&pair->transport, false);
        writer_init(&pair->writer, &pair->output, &pair->transport, on_due);
        net_peer_open(&pair->far, net_loop, ends[1], NULL);
    }
    net_loop->ring = ring_new();
}

static void free_pairs(void)
{
    for (struct pair *pair = pairs; pair != pairs + PAIRS; pair++) {
        writer_cancel(&pair->writer);
        transport_close(&pair->transport, false);
        output_free(&pair->output);
        net_peer_free(&pair->far);
    }
}

static void queue(struct pair *pair, struct slice bytes)
{
    output_append(&pair->output, bytes_of(bytes));
    writer_schedule(&pair->writer, net_loop);
}

/* The longer ones take several pages, and so go by themselves. */
static struct slice message_for(size_t index)
{
    return slice_after(net_pattern(1 + index * 200), index);
}

static void write_to_all(void)
{
    for (size_t index = 0; index < PAIRS; index++)
        queue(&pairs[index], message_for(index));
    loop_run_tasks(net_loop);
    for (size_t index = 0; index < PAIRS; index++) {
        ck_assert_int_eq(pairs[index].status, OUTPUT_EMPTY);
        ck_assert_uint_eq(pairs[index].writer.written, message_for(index).length);
        net_peer_expect(&pairs[index].far, message_for(index));
    }
}

START_TEST(each_socket_gets_its_own_bytes)
{
    write_to_all();
    ck_assert_uint_eq(pairs[1].left_when_due, net_loop->ring != NULL ? 0 : message_for(1).length);
}
END_TEST

START_TEST(a_full_socket_holds_up_no_other_and_loses_nothing)
{
    enum {
        PIECE = 7001,
        MOST = 100 * PIECE
    };
    struct slice all = net_pattern(MOST);
    size_t sent = 0;
    int room = 4096;
    ck_assert_int_eq(
        setsockopt(pairs[1].transport.descriptor, SOL_SOCKET, SO_SNDBUF, &room, sizeof(room)), 0);
    while (!pairs[1].writer.stalled) {
        ck_assert_uint_lt(sent, MOST);
        queue(&pairs[0], SLICE("x"));
        queue(&pairs[1], (struct slice){all.data + sent, PIECE});
        sent += PIECE;
        loop_run_tasks(net_loop);
        ck_assert_int_eq(pairs[0].status, OUTPUT_EMPTY);
    }
    net_peer_expect(&pairs[1].far, (struct slice){all.data, sent});
    ck_assert_uint_eq(pairs[1].writer.written, sent);
}
END_TEST

START_TEST(a_reset_fails_its_own_writer_alone)
{
    transport_close(&pairs[1].far.transport, true);
    for (size_t index = 0; index < 3; index++)
        queue(&pairs[index], SLICE("hello"));
    loop_run_tasks(net_loop);
    ck_assert_int_eq(pairs[1].status, OUTPUT_FAILED);
    ck_assert_int_eq(pairs[1].transport.error, ECONNRESET);
    ck_assert_uint_eq(pairs[1].output.length, strlen("hello"));
    net_peer_expect(&pairs[0].far, SLICE("hello"));
    net_peer_expect(&pairs[2].far, SLICE("hello"));
}
END_TEST

START_TEST(writes_go_out_under_a_filter_that_kills_for_io_uring)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    ck_assert_int_eq(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L), 0);
    ck_assert_int_eq(prctl(PR_SET_SECCOMP, (long)SECCOMP_MODE_FILTER,
                           &(struct sock_fprog){ARRAY_LENGTH(rules), rules}),
                     0);
    ring_free(net_loop->ring);
    net_loop->ring = ring_new();
    ck_assert_ptr_null(net_loop->ring);
    write_to_all();
}
END_TEST

Suite *unit_suite(void)
{
    const TTest *const tests[] = {
        each_socket_gets_its_own_bytes,
        a_full_socket_holds_up_no_other_and_loses_nothing,
        a_reset_fails_its_own_writer_alone,
        writes_go_out_under_a_filter_that_kills_for_io_uring,
    };
    return net_scratch_suite("writer", tests, ARRAY_LENGTH(tests), connect_pairs, free_pairs);
}
