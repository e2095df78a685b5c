#include <stdlib.h>

#include "base/memory.h"
#include "base/siphash.h"
#include "base/table.h"
#include "unit.h"

enum {
    KEYS = 5000
};

static int values[KEYS];

/* A value's key is the bytes of its number, NULs included. */
static struct slice key_of(int number)
{
    values[number] = number;
    return (struct slice){(const char *)&values[number], sizeof(int)};
}

/* Expected values are from `openssl mac` with c-rounds:1 and d-rounds:3. */
START_TEST(the_hash_is_siphash_1_3)
{
    const uint64_t key[] = {0x0706050403020100U, 0x0f0e0d0c0b0a0908U};
    ck_assert_uint_eq(siphash_of(SLICE(""), key), 0xabac0158050fc4dcU);
    ck_assert_uint_eq(siphash_of(SLICE("abcdefg"), key), 0x639b490caba831bbU);
    ck_assert_uint_eq(siphash_of(SLICE("abcdefgh"), key), 0x12d8c08c2ee9e620U);
    ck_assert_uint_eq(siphash_of(SLICE("abcdefghijklmnopq\xff"), key), 0x1cdd0bbf4421c81fU);
}
END_TEST

START_TEST(random_changes_agree_with_an_array)
{
    struct table table = {0};
    void *model[KEYS] = {0};
    size_t count = 0;
    unsigned seed = 1;
    for (int step = 0; step < 200000; step++) {
        int number = rand_r(&seed) % KEYS;
        bool growing = step / 50000 % 2 == 0;
        bool agrees = table_get(&table, key_of(number)) == model[number];
        count -= model[number] != NULL;
        if (rand_r(&seed) % 100 < (growing ? 90 : 2)) {
            model[number] = &values[step % KEYS];
            agrees &= table_put(&table, key_of(number), model[number]);
            count++;
        } else {
            agrees &= table_remove(&table, key_of(number)) == model[number];
            model[number] = NULL;
        }
        if (!agrees || table.count != count)
            ck_abort_msg("they differ at step %d", step);
    }
    table_free(&table, NULL);
}
END_TEST

START_TEST(a_walk_meets_each_entry_once_while_its_removals_shrink_the_table)
{
    struct table table = {0};
    for (int number = 0; number < KEYS; number++)
        table_put(&table, key_of(number), &values[number]);
    ck_assert_uint_ge(table.bucket_count, KEYS);
    int visits[KEYS] = {0};
    for (struct table_cursor cursor = {0}; table_next(&table, &cursor);) {
        int number = *(int *)cursor.value;
        visits[number]++;
        if (number >= 10)
            table_remove(&table, cursor.key);
    }
    for (int number = 0; number < KEYS; number++)
        ck_assert_int_eq(visits[number], 1);
    ck_assert_uint_eq(table.count, 10);
    ck_assert_uint_le(table.bucket_count, 128);
    for (struct table_cursor cursor = {0}; table_next(&table, &cursor);)
        table_remove(&table, cursor.key);
    ck_assert_ptr_null(table.buckets);
}
END_TEST

static void count_release(void *value)
{
    ++*(int *)value;
}

START_TEST(keys_are_copied_and_each_value_is_released)
{
    struct table table = {0};
    int releases = 0;
    char key[] = "a";
    ck_assert(table_put(&table, slice_of(key), &releases));
    ck_assert(table_put(&table, (struct slice){0}, &releases));
    key[0] = 'b';
    ck_assert_ptr_eq(table_get(&table, SLICE("a")), &releases);
    ck_assert_ptr_eq(table_get(&table, SLICE("")), &releases);
    table_free(&table, count_release);
    ck_assert_int_eq(releases, 2);
    ck_assert_ptr_null(table_get(&table, SLICE("a")));
}
END_TEST

START_TEST(an_entry_is_made_once_and_an_emptied_table_needs_no_freeing)
{
    struct table table = {0};
    int *count = table_obtain(&table, SLICE("a"), sizeof *count);
    ck_assert_int_eq(*count, 0);
    ck_assert_ptr_eq(table_obtain(&table, SLICE("a"), sizeof *count), count);
    memory_free(table_remove(&table, SLICE("a")));
    ck_assert_ptr_null(table.buckets);
}
END_TEST

Suite *unit_suite(void)
{
    Suite *suite = suite_create("table");
    TCase *tests = tcase_create("all");
    tcase_add_test(tests, the_hash_is_siphash_1_3);
    tcase_add_test(tests, random_changes_agree_with_an_array);
    tcase_add_test(tests, a_walk_meets_each_entry_once_while_its_removals_shrink_the_table);
    tcase_add_test(tests, keys_are_copied_and_each_value_is_released);
    tcase_add_test(tests, an_entry_is_made_once_and_an_emptied_table_needs_no_freeing);
    suite_add_tcase(suite, tests);
    return suite;
}
