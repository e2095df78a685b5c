#include <signal.h>

#include "net_peer.h"
#include "net_scratch.h"
#include "server/signals.h"

enum {
    PAINTED = 16 * 1024,
    PAINT = 0xff,
};

static unsigned stops;

static void on_stop(struct signals *signals, bool interrupted)
{
    (void)signals;
    (void)interrupted;
    stops++;
    net_loop->stopping = true;
}

/* The paint lies where the loop's frames were. AddressSanitizer would put it elsewhere. */
__attribute__((noinline, no_sanitize_address)) static size_t
bytes_spoiled_by_freeing(struct signals *signals)
{
    volatile unsigned char stack[PAINTED];
    for (size_t at = 0; at < PAINTED; at++)
        stack[at] = PAINT;
    signals_free(signals);
    size_t spoiled = 0;
    for (size_t at = 0; at < PAINTED; at++)
        spoiled += stack[at] != PAINT;
    return spoiled;
}

START_TEST(a_signal_caught_twice_in_one_turn_stops_once_and_spoils_no_stack)
{
    const int numbers[] = {SIGTERM, SIGINT};
    for (size_t index = 0; index < ARRAY_LENGTH(numbers); index++) {
        struct signals signals = {.stop = on_stop};
        signals_watch(&signals, net_loop);
        ck_assert_int_eq(raise(numbers[index]), 0);
        ck_assert_int_eq(raise(numbers[index]), 0);
        net_loop->stopping = false;
        loop_run(net_loop);
        ck_assert_uint_eq(bytes_spoiled_by_freeing(&signals), 0);
        ck_assert_uint_eq(stops, index + 1);
    }
}
END_TEST

Suite *unit_suite(void)
{
    const TTest *const tests[] = {
        a_signal_caught_twice_in_one_turn_stops_once_and_spoils_no_stack,
    };
    return net_scratch_suite("signals", tests, ARRAY_LENGTH(tests), NULL, NULL);
}
