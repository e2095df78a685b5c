#include "route/rules/audit.h"

#include "base/log.h"
#include "base/memory.h"
#include "base/table.h"
#include "serve/dispute.h"
#include "serve/primaries.h"

enum {
    GLANCE_PAGES = 64,
    SHOWN_SIZE = 200,
};

static struct audit *audit_of(struct walk *walk)
{
    return CONTAINER_OF(walk, struct audit, walk);
}

struct reading {
    unsigned database;
    struct slice prefix;
    struct slice name;
    struct slice tag; /* that it should have */
    bool is_misplaced;
};

static struct reading read_key(const struct audit *audit, struct slice key)
{
    struct reading reading = {.name = key};
    reading.database = database_take_prefix(&reading.name);
    reading.database =
        audit->walk.caller.database != 0 ? audit->walk.caller.database : reading.database;
    reading.prefix = (struct slice){key.data, key.length - reading.name.length};
    struct slice tag = database_take_tag(&reading.name);
    reading.tag = layout_place(layout_own, reading.database, reading.name).tag;
    reading.is_misplaced = !slice_equal(tag, reading.tag);
    return reading;
}

static void write_place(struct reading reading, struct buffer *out)
{
    buffer_append(out, reading.prefix);
    layout_write_mark(reading.tag, out);
    buffer_append(out, reading.name);
}

static void note_misplaced(struct audit *audit, struct reading reading)
{
    audit->misplaced++;
    audit->has_strays |= dispute_add_stray(reading.database, reading.name);
    audit->walk.enough = audit->kind == AUDIT_CHECK && !audit->has_strays;
}

/* What is in transit is looked for before any key moves. PROXY RECOVER puts it back under its
 * source's old stored name, which would then be a second value. */
static void visit_helper(struct audit *audit, struct slice key, struct step *work)
{
    struct helper_transit transit;
    char shown[SHOWN_SIZE];
    if (helper_key_read_transit(key, &transit) &&
        (read_key(audit, transit.source).is_misplaced ||
         read_key(audit, transit.destination).is_misplaced)) {
        if (audit->kind >= AUDIT_RESUME)
            log_error("%s is in transit; send PROXY RECOVER, and then run this again",
                      slice_printable(key, shown, sizeof(shown)));
        audit->misplaced++;
    }
    if (!slice_starts_with(key, HELPER_KEY_APPLYING) || key.length < audit->parking.length)
        return;
    struct reading reading = read_key(audit, slice_after(key, audit->parking.length));
    if (audit->kind != AUDIT_RESUME) {
        note_misplaced(audit, reading);
        return;
    }
    struct buffer place = {0};
    write_place(reading, &place);
    if (!place.failed)
        haul_add(&audit->haul, work, key, buffer_slice(&place));
    audit->moves.failed |= place.failed;
    audit->moved++;
    buffer_free(&place);
}

static void visit(struct walk *walk, struct slice key, struct step *work)
{
    struct audit *audit = audit_of(walk);
    audit->seen++;
    if (audit->kind == AUDIT_RESUME && !haul_fence(work, audit->held_until))
        return;
    if (helper_key_is(key)) {
        visit_helper(audit, key, work);
        return;
    }
    struct reading reading = read_key(audit, key);
    if (!reading.is_misplaced)
        return;
    if (audit->kind != AUDIT_MOVE) {
        note_misplaced(audit, reading);
        return;
    }
    struct buffer place = {0};
    write_place(reading, &place);
    write_bulk(&audit->moves, key);
    write_bulk(&audit->moves, buffer_slice(&place));
    step_write(step_on_slot(work, slot_of_key(buffer_slice(&place)), CALL_READ_ONLY),
               ARGUMENTS(SLICE("EXISTS"), buffer_slice(&place)));
    audit->moves.failed |= place.failed;
    buffer_free(&place);
}

static void report_twins(struct audit *audit, struct slice one, struct slice other)
{
    char shown[2][SHOWN_SIZE];
    audit->misplaced++;
    log_error("one name has two values, under %s and %s; delete one with PROXY NODE, and then run "
              "this again",
              slice_printable(one, shown[0], SHOWN_SIZE),
              slice_printable(other, shown[1], SHOWN_SIZE));
}

/* A key is parked only once its place is known to be free. So whatever is there when a parked key
 * arrives is its own copy. */
static void park(struct audit *audit, const struct step *work, struct step *more)
{
    struct buffer parked = {0};
    struct buffer kept = {0};
    struct table places = {0};
    struct slice moves = buffer_slice(&audit->moves);
    for (size_t index = 0; index < work->count; index++) {
        const char *entry = moves.data;
        struct slice key = value_next(&moves).text;
        struct slice place = value_next(&moves).text;
        const char *first = table_get(&places, place);
        /* A page may list a key twice. */
        if (first != NULL &&
            slice_equal(value_first((struct slice){first, (size_t)(moves.data - first)}).text, key))
            continue;
        if (work->calls[index]->last.number != 0 || first != NULL) {
            report_twins(audit, key, place);
            continue;
        }
        table_set(&places, place, (void *)entry);
        parked.length = 0;
        buffer_append(&parked, audit->parking);
        buffer_append(&parked, key);
        step_write(step_on_slot(more, slot_of_key(key), 0),
                   ARGUMENTS(SLICE("RENAMENX"), key, buffer_slice(&parked)));
        write_bulk(&kept, buffer_slice(&parked));
        write_bulk(&kept, place);
    }
    kept.failed |= parked.failed;
    table_free(&places, NULL);
    buffer_free(&parked);
    buffer_free(&audit->moves);
    audit->moves = kept;
}

static struct slice worked(struct walk *walk, const struct step *work, struct step *more)
{
    struct audit *audit = audit_of(walk);
    walk->enough |=
        audit->kind == AUDIT_GLANCE && ++audit->pages >= GLANCE_PAGES && !audit->has_strays;
    if (audit->kind < AUDIT_RESUME)
        return SLICE("");
    struct slice error = haul_fence(more, audit->held_until)
                             ? haul_go_on(&audit->haul, walk->worker, work, more)
                             : HAUL_LAPSED;
    if (error.length == 0 && !audit->moves.failed && audit->kind == AUDIT_MOVE &&
        audit->stage == AUDIT_ASKING)
        park(audit, work, more);
    if (error.length == 0 && audit->moves.failed)
        error = ERROR_REPLY(ERROR_NO_MEMORY);
    for (struct slice moves = buffer_slice(&audit->moves);
         error.length == 0 && audit->stage == AUDIT_PARKING && moves.length > 0; audit->moved++) {
        struct slice parked = value_next(&moves).text;
        haul_add(&audit->haul, more, parked, value_next(&moves).text);
    }
    if (error.length == 0 && more->count > 0) {
        audit->stage = audit->stage == AUDIT_ASKING ? AUDIT_PARKING : AUDIT_HAULING;
        return error;
    }
    audit->stage = AUDIT_ASKING;
    buffer_free(&audit->moves);
    haul_free(&audit->haul);
    return error;
}

static void walk_next_home(struct walk *walk, struct slice error)
{
    static const struct walk_type types[] = {
        [AUDIT_GLANCE] = {.visit = visit,
                          .worked = worked,
                          .done = walk_next_home,
                          .is_partial = true},
        [AUDIT_CHECK] = {.visit = visit, .worked = worked, .done = walk_next_home},
        [AUDIT_RESUME] = {.visit = visit,
                          .worked = worked,
                          .done = walk_next_home,
                          .reads_values = true},
        [AUDIT_MOVE] = {.visit = visit,
                        .worked = worked,
                        .done = walk_next_home,
                        .reads_values = true},
    };
    static const char *const patterns[] = {"*" DATABASE_MARK "*", "*", HELPER_KEY_PREFIX "*", "*"};
    struct audit *audit = audit_of(walk);
    const bool *next = memchr(audit->homes, true, sizeof(audit->homes));
    if (error.length > 0 || next == NULL) {
        audit->done(audit, error);
        return;
    }
    unsigned home = (unsigned)(next - audit->homes);
    audit->homes[home] = false;
    audit->pages = 0;
    walk_start(walk, &types[audit->kind], walk->worker, NULL, home, patterns[audit->kind]);
}

/* Where INFO is forbidden, the databases that clients have used must do. */
static void on_keyspaces(void *context, struct step *step)
{
    struct audit *audit = context;
    audit->step = NULL;
    for (unsigned database = 0; database < DATABASE_MOST; database++)
        audit->homes[database] = database_kind(database) == DATABASE_NATIVE;
    for (size_t index = 0; index < step->count; index++) {
        if (step->calls[index]->outcome != CALL_ANSWERED && audit->kind != AUDIT_GLANCE) {
            audit->done(audit, step->calls[index]->last.raw);
            return;
        }
        for (struct slice lines = step->calls[index]->last.text; lines.length > 0;) {
            struct slice line = slice_take_line(&lines);
            struct slice name = slice_take_until(&line, ':');
            long long home = 0;
            if (slice_starts_with(name, "db") && slice_to_integer(slice_after(name, 2), &home) &&
                home > 0 && home < DATABASE_MOST)
                audit->homes[home] = true;
        }
    }
    walk_next_home(&audit->walk, SLICE(""));
}

void audit_start(struct audit *audit, struct worker *worker, enum audit_kind kind)
{
    audit->kind = kind;
    audit->seen = 0;
    audit->misplaced = 0;
    audit->has_strays = false;
    if (audit->parking.length == 0)
        audit->parking = helper_key_applying(audit->room);
    audit->walk.worker = worker;
    call_caller_init(&audit->walk.caller, worker->backend);
    audit->walk.caller.is_upkeep = true;
    audit->step = step_new_for(&audit->walk.caller, worker_deadline(worker));
    primaries_ask(audit->step, backend_map(worker->backend), CALL_READ_ONLY,
                  ARGUMENTS(SLICE("INFO"), SLICE("keyspace")));
    step_run(audit->step, on_keyspaces, audit);
}

void audit_cancel(struct audit *audit)
{
    step_cancel(audit->step);
    audit->step = NULL;
    audit->stage = AUDIT_ASKING;
    walk_cancel(&audit->walk);
    buffer_free(&audit->moves);
    haul_free(&audit->haul);
}
