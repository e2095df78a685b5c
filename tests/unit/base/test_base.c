#include <limits.h>
#include <stdlib.h>
#include <time.h>

#include "base/clock.h"
#include "base/list.h"
#include "base/random.h"
#include "base/slice.h"
#include "unit.h"

START_TEST(integers_are_read_to_both_limits)
{
    long long value = 1;
    ck_assert(slice_to_integer(SLICE("0"), &value) && value == 0);
    ck_assert(slice_to_integer(SLICE("9223372036854775807"), &value) && value == LLONG_MAX);
    ck_assert(slice_to_integer(SLICE("-9223372036854775808"), &value) && value == LLONG_MIN);
}
END_TEST

static const char *const not_integers[] = {
    "",
    "-",
    "-0",
    "01",
    "+1",
    " 1",
    "1 ",
    "1.0",
    "9223372036854775808",
    "-9223372036854775809",
    "18446744073709551617",
};

START_TEST(what_redis_would_not_read_is_no_integer)
{
    long long value = 0;
    ck_assert(!slice_to_integer(slice_of(not_integers[_i]), &value));
}
END_TEST

START_TEST(slices_compare_by_all_their_bytes)
{
    ck_assert(slice_is(SLICE("GeT"), "get"));
    ck_assert(slice_is(SLICE("get\0more"), "get"));
    ck_assert(!slice_equal(SLICE("a\0b"), SLICE("a\0c")));
    ck_assert(slice_equal((struct slice){0}, SLICE("")));
    ck_assert(!slice_starts_with((struct slice){"get", 2}, "get"));
    ck_assert_uint_ne(slice_hash(SLICE("a\0b")), slice_hash(SLICE("a\0c")));
}
END_TEST

START_TEST(printable_text_is_escaped_and_fits)
{
    char out[24];
    ck_assert_str_eq(slice_printable(SLICE("a\r\\\xff"), out, sizeof(out)), "a\\x0d\\x5c\\xff");
    for (size_t size = 8; size <= sizeof(out); size++) {
        size_t length = strlen(slice_printable(SLICE("a\n\n\n\n\n\n\n"), out, size));
        ck_assert_uint_lt(length, size);
        ck_assert_str_eq(out + length - 3, "...");
    }
}
END_TEST

START_TEST(a_list_keeps_its_order_through_removals_and_a_move)
{
    struct list members[4] = {0};
    struct list head;
    struct list moved;
    list_init(&head);
    list_move(&moved, &head);
    ck_assert(list_empty(&moved));
    for (size_t at = 0; at < ARRAY_LENGTH(members); at++)
        list_append(&head, &members[at]);
    LIST_EACH (member, &head) {
        if ((member - members) % 2 == 0)
            list_remove(member);
    }
    list_remove(&members[0]);
    list_move(&moved, &head);
    ck_assert(list_empty(&head) && !list_linked(&members[2]));
    ck_assert_ptr_eq(list_shift(&moved), &members[1]);
    ck_assert_ptr_eq(list_shift(&moved), &members[3]);
    ck_assert_ptr_null(list_shift(&moved));
}
END_TEST

START_TEST(a_backoff_doubles_to_its_limit_with_jitter)
{
    for (unsigned attempt = 0; attempt < 100; attempt++) {
        int64_t full = attempt < 4 ? 100 << attempt : 1000;
        int64_t wait = random_backoff(attempt, 100, 1000);
        ck_assert(wait >= full / 2 && wait <= full);
    }
    int64_t first = random_backoff(0, INT64_MAX, INT64_MAX);
    ck_assert_int_ne(random_backoff(0, INT64_MAX, INT64_MAX), first);
}
END_TEST

START_TEST(clocks_count_microseconds)
{
    int64_t before = clock_now();
    nanosleep(&(struct timespec){.tv_nsec = 2000000}, NULL);
    ck_assert_int_ge(clock_now() - before, 2 * MILLISECOND);
    ck_assert_int_lt(llabs(clock_wall() / SECOND - time(NULL)), 600);
}
END_TEST

START_TEST(a_copy_ends_with_a_nul)
{
    char *copy = memory_copy("abc", 2);
    ck_assert_str_eq(copy, "ab");
    memory_free(copy);
    ck_assert_ptr_null(memory_copy_string(NULL));
}
END_TEST

START_TEST(a_prefix_overlaps_and_sorts_first)
{
    ck_assert(slice_overlaps(SLICE("ab"), SLICE("a")));
    ck_assert(slice_overlaps((struct slice){0}, SLICE("a")));
    ck_assert(!slice_overlaps(SLICE("ab"), SLICE("ac")));
    ck_assert_int_lt(slice_compare(SLICE("a"), SLICE("ab")), 0);
    ck_assert_int_gt(slice_compare(SLICE("b"), SLICE("ab")), 0);
    ck_assert_int_eq(slice_compare((struct slice){0}, SLICE("")), 0);
}
END_TEST

Suite *unit_suite(void)
{
    Suite *suite = suite_create("base");
    TCase *tests = tcase_create("all");
    tcase_add_test(tests, integers_are_read_to_both_limits);
    tcase_add_loop_test(tests, what_redis_would_not_read_is_no_integer, 0,
                        ARRAY_LENGTH(not_integers));
    tcase_add_test(tests, slices_compare_by_all_their_bytes);
    tcase_add_test(tests, printable_text_is_escaped_and_fits);
    tcase_add_test(tests, a_list_keeps_its_order_through_removals_and_a_move);
    tcase_add_test(tests, a_backoff_doubles_to_its_limit_with_jitter);
    tcase_add_test(tests, clocks_count_microseconds);
    tcase_add_test(tests, a_copy_ends_with_a_nul);
    tcase_add_test(tests, a_prefix_overlaps_and_sorts_first);
    suite_add_tcase(suite, tests);
    return suite;
}
