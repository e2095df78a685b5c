#include "net_peer.h"
#include "net_scratch.h"

static struct net_peer near;
static struct net_peer far;

static void connect_peers(void)
{
    int ends[2];
    net_tcp_pair(ends);
    net_peer_open(&near, net_loop, ends[0], NULL);
    net_peer_open(&far, net_loop, ends[1], NULL);
}

static void free_peers(void)
{
    net_peer_free(&near);
    net_peer_free(&far);
}

START_TEST(a_whole_write_asks_for_no_writability)
{
    net_peer_send(&near, SLICE("hello"));
    net_peer_expect(&far, SLICE("hello"));
    ck_assert_ptr_null(near.transport.write_event);
    ck_assert_uint_eq(near.writables, 0);
    ck_assert_uint_eq(far.reads, 1);
}
END_TEST

START_TEST(each_short_write_is_followed_by_one_writable)
{
    struct slice bytes = net_pattern(4000000);
    net_peer_send(&near, bytes);
    net_peer_expect(&far, bytes);
    ck_assert_uint_gt(near.short_writes, 0);
    ck_assert_uint_eq(near.writables, near.short_writes);
}
END_TEST

START_TEST(more_parts_than_the_kernel_takes_arrive_in_order)
{
    near.part_size = 3;
    net_peer_send(&near, net_pattern(100000));
    net_peer_expect(&far, net_pattern(100000));
}
END_TEST

START_TEST(a_read_with_nothing_there_says_again)
{
    char byte = 0;
    ck_assert_int_eq(transport_read(&near.transport, &byte, 1), TRANSPORT_AGAIN);
}
END_TEST

START_TEST(bytes_wait_while_reading_is_off)
{
    transport_set_reading(&far.transport, false);
    net_peer_send(&near, SLICE("held"));
    net_run_for(net_loop, 10 * MILLISECOND);
    ck_assert_uint_eq(far.reads, 0);
    far.read_size = 1;
    transport_set_reading(&far.transport, true);
    net_peer_expect(&far, SLICE("held"));
}
END_TEST

START_TEST(reading_goes_on_after_writing_is_finished)
{
    net_peer_finish_writing(&near);
    NET_WAIT(net_loop, far.ended);
    net_peer_send(&far, SLICE("reply"));
    net_peer_expect(&near, SLICE("reply"));
}
END_TEST

START_TEST(a_reset_reaches_the_peer_as_an_error)
{
    transport_close(&near.transport, true);
    NET_WAIT(net_loop, far.error[0] != '\0' || far.ended);
    ck_assert_str_eq(far.error, "connection reset by peer");
}
END_TEST

START_TEST(writing_to_a_closed_peer_fails_without_a_signal)
{
    transport_set_reading(&near.transport, false);
    transport_close(&far.transport, false);
    while (near.error[0] == '\0') {
        net_peer_send(&near, SLICE("anyone?"));
        net_run_for(net_loop, MILLISECOND);
    }
    ASSERT_CONTAINS(near.error, "by peer");
    ck_assert_int_eq(near.transport.descriptor, -1);
}
END_TEST

Suite *unit_suite(void)
{
    const TTest *const tests[] = {
        a_whole_write_asks_for_no_writability,
        each_short_write_is_followed_by_one_writable,
        more_parts_than_the_kernel_takes_arrive_in_order,
        a_read_with_nothing_there_says_again,
        bytes_wait_while_reading_is_off,
        reading_goes_on_after_writing_is_finished,
        a_reset_reaches_the_peer_as_an_error,
        writing_to_a_closed_peer_fails_without_a_signal,
    };
    return net_scratch_suite("transport", tests, ARRAY_LENGTH(tests), connect_peers, free_peers);
}
