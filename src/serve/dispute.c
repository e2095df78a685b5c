#include "serve/dispute.h"

#include <pthread.h>

#include "base/memory.h"
#include "config/key_lists.h"
#include "resp/value.h"

enum {
    MOST_RIVALS = 16,
    STRAY_BITS = 1 << 21, /* a Bloom filter: when it errs, a name is refused */
    STRAY_PROBES = 3,
};

_Atomic int64_t dispute_calm_until;

static _Atomic int64_t trusted_until;
static _Atomic int64_t resting_until;
static atomic_bool is_open;
static atomic_bool demanded;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct layout *rivals[MOST_RIVALS];
static size_t rival_count;
static uint64_t rivals_hash;
static bool has_unknown_rival; /* so every name is disputed */
static uint8_t *strays;

static void publish(void)
{
    is_open = rival_count > 0 || has_unknown_rival || strays != NULL;
    dispute_calm_until = is_open ? 0 : trusted_until;
}

bool dispute_is_stale(int64_t now)
{
    return now >= trusted_until;
}

bool dispute_is_open(void)
{
    return is_open;
}

static size_t stray_bit(unsigned database, struct slice name, unsigned probe)
{
    uint64_t hash = (slice_hash(name) + database) * UINT64_C(0x9e3779b97f4a7c15);
    return (size_t)(hash >> (21 * probe)) % STRAY_BITS;
}

static bool is_stray(unsigned database, struct slice name)
{
    bool found = strays != NULL;
    for (unsigned probe = 0; found && probe < STRAY_PROBES; probe++) {
        size_t bit = stray_bit(database, name, probe);
        found = (strays[bit / 8] >> bit % 8 & 1) != 0;
    }
    return found;
}

/* Whether a rival places the name elsewhere, and by what rule. */
static bool find_rival(unsigned database, struct slice name, struct placing *theirs)
{
    struct slice tag = layout_place(layout_own, database, name).tag;
    for (size_t index = 0; index < rival_count; index++) {
        *theirs = layout_place(rivals[index], database, name);
        if (!slice_equal(theirs->tag, tag))
            return true;
    }
    *theirs = (struct placing){SLICE(""), SLICE("")};
    return false;
}

static void write_side(const char *side, struct placing placing, struct buffer *out)
{
    buffer_format(out, "%s", side);
    if (placing.tag.length == 0) {
        buffer_format(out, "no rule");
        return;
    }
    buffer_append(out, SLICE("`"));
    layout_write_cause(placing, out);
    buffer_append(out, SLICE("`"));
}

bool dispute_covers(unsigned database, struct slice name, struct buffer *error)
{
    struct placing theirs;
    if (!is_open)
        return false;
    pthread_mutex_lock(&lock);
    bool has_rival = find_rival(database, name, &theirs);
    bool covered = has_rival || has_unknown_rival || is_stray(database, name);
    if (covered && error != NULL) {
        write_side("ERR this proxy's [keys] settings have ",
                   layout_place(layout_own, database, name), error);
        if (has_rival)
            write_side(" for this key, but it may be stored under ", theirs, error);
        else
            buffer_format(error, " for this key, but it may be stored under an earlier rule");
        buffer_format(error, "; " DISPUTE_REMEDY);
    }
    pthread_mutex_unlock(&lock);
    return covered;
}

bool dispute_covers_prefix(unsigned database, struct slice prefix)
{
    if (!is_open)
        return false;
    pthread_mutex_lock(&lock);
    bool covered = has_unknown_rival || strays != NULL;
    for (size_t index = 0; index < rival_count; index++)
        covered |= layout_place_prefix(rivals[index], database, prefix).tag.length > 0;
    pthread_mutex_unlock(&lock);
    return covered;
}

void dispute_write_for_lua(struct buffer *out)
{
    if (!is_open)
        return;
    pthread_mutex_lock(&lock);
    for (size_t index = 0; index < rival_count; index++) {
        buffer_append(out, SLICE(","));
        buffer_append(out, layout_for_lua(rivals[index]));
    }
    pthread_mutex_unlock(&lock);
}

bool dispute_is_first(void)
{
    return is_open && resting_until == 0;
}

bool dispute_ask_to_settle(int64_t now)
{
    if (now < resting_until)
        return false;
    demanded = true;
    return true;
}

bool dispute_set_layouts(struct slice texts)
{
    uint64_t hash = 0;
    for (struct slice rest = texts; rest.length > 0;) {
        struct slice text = value_next(&rest).text;
        hash += slice_equal(text, layout_text(layout_own)) ? 0 : slice_hash(text) | 1;
    }
    if (hash == rivals_hash)
        return false;
    pthread_mutex_lock(&lock);
    while (rival_count > 0)
        layout_free(rivals[--rival_count]);
    rivals_hash = hash;
    has_unknown_rival = false;
    while (texts.length > 0) {
        struct slice text = value_next(&texts).text;
        if (slice_equal(text, layout_text(layout_own)))
            continue;
        struct layout *rival = rival_count < MOST_RIVALS ? layout_new(text) : NULL;
        has_unknown_rival |= rival == NULL;
        if (rival != NULL)
            rivals[rival_count++] = rival;
    }
    publish();
    pthread_mutex_unlock(&lock);
    return true;
}

bool dispute_add_stray(unsigned database, struct slice name)
{
    struct placing theirs;
    pthread_mutex_lock(&lock);
    bool unexplained = !find_rival(database, name, &theirs);
    if (unexplained && strays == NULL)
        strays = memory_new(STRAY_BITS / 8);
    for (unsigned probe = 0; unexplained && probe < STRAY_PROBES; probe++) {
        size_t bit = stray_bit(database, name, probe);
        strays[bit / 8] |= (uint8_t)(1 << bit % 8);
    }
    publish();
    pthread_mutex_unlock(&lock);
    return unexplained;
}

void dispute_forget_strays(void)
{
    pthread_mutex_lock(&lock);
    memory_free(strays);
    strays = NULL;
    publish();
    pthread_mutex_unlock(&lock);
}

void dispute_trust_until(int64_t time)
{
    trusted_until = time;
    dispute_calm_until = is_open ? 0 : time;
}

void dispute_rest_until(int64_t time)
{
    resting_until = time;
    demanded = false;
}

bool dispute_take_demand(void)
{
    return atomic_exchange(&demanded, false);
}

static bool write_item_of(const char *side, struct slice list, struct slice other,
                          struct buffer *out)
{
    for (struct slice item; (item = key_lists_next(&list)).length > 0;) {
        long long number = 0;
        if (!key_lists_has(other, item)) {
            buffer_format(out, "`%s = %.*s` is %s",
                          slice_to_integer(item, &number) ? "one_slot_databases" : "tag",
                          (int)item.length, item.data, side);
            return true;
        }
    }
    return false;
}

void dispute_write_difference(struct buffer *out)
{
    struct slice own = layout_text(layout_own);
    bool written = false;
    pthread_mutex_lock(&lock);
    for (size_t index = 0; index < rival_count && !written; index++) {
        struct slice theirs = layout_text(rivals[index]);
        written = write_item_of("new in this proxy", own, theirs, out) ||
                  write_item_of("not in this proxy", theirs, own, out);
    }
    if (!written)
        buffer_format(out, rival_count > 0 ? "their order differs"
                                           : "some keys have an earlier rule's mark");
    pthread_mutex_unlock(&lock);
}
