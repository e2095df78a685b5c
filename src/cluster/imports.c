#include "cluster/imports.h"

#include "base/memory.h"

static bool has_ended(struct value job)
{
    static const char *const ends[] = {"completed", "success",   "failed",
                                       "canceled",  "cancelled", NULL};
    return slice_is_among(value_field(job, "state").text, ends);
}

static struct value either_field(struct value job, const char *in_redis, const char *in_valkey)
{
    struct value field = value_field(job, in_redis);
    return field.kind != VALUE_NONE ? field : value_field(job, in_valkey);
}

static long long second_of_end(struct value job)
{
    struct value milliseconds = value_field(job, "end_time");
    return milliseconds.kind != VALUE_NONE ? milliseconds.number / 1000
                                           : value_field(job, "last_update_time").number;
}

static void add_job(struct imports_set *set, struct value job)
{
    set->digest += slice_hash(either_field(job, "id", "name").text);
    /* As in "0-99 200-200". */
    for (struct slice ranges = either_field(job, "slots", "slot_ranges").text; ranges.length > 0;) {
        struct slice range = slice_take_until(&ranges, ' ');
        long long first = 0;
        long long last = 0;
        if (!slice_to_integer(slice_take_until(&range, '-'), &first) ||
            !slice_to_integer(range, &last))
            continue;
        for (long long slot = first; slot <= last && slot < SLOT_COUNT; slot++)
            set->bits[slot / CHAR_BIT] |= (unsigned char)(1U << slot % CHAR_BIT);
    }
}

void imports_read(struct value jobs, struct value time, struct imports *imports)
{
    long long now = 0;
    slice_to_integer(value_element(time, 0).text, &now);
    *imports = (struct imports){0};
    for (struct value job; (job = value_next(&jobs.elements)).kind == VALUE_ARRAY;) {
        if (!slice_is(value_field(job, "operation").text, "import"))
            continue;
        if (!has_ended(job))
            add_job(&imports->under_way, job);
        else if (now > 0 && second_of_end(job) >= now - 1)
            add_job(&imports->just_ended, job);
    }
}
