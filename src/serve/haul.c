#include "serve/haul.h"

#include "serve/failure.h"
#include "serve/multi.h"
#include "serve/snapshot.h"

enum {
    MOST_WEIGHT = 4 << 20,            /* of the keys that travel together */
    UNKNOWN_WEIGHT = MOST_WEIGHT / 8, /* where MEMORY is forbidden */
};

static struct step_call *call_for(struct haul *haul, struct step *step, int slot, unsigned flags,
                                  struct slice parked, struct slice place)
{
    struct step_call *call = step_on_slot(step, slot, flags);
    call->context = haul;
    write_bulk(&haul->names, parked);
    write_bulk(&haul->names, place);
    return call;
}

void haul_add(struct haul *haul, struct step *work, struct slice parked, struct slice place)
{
    int slot = slot_of_key(parked);
    bool stays = slot == slot_of_key(place);
    struct step_call *call = call_for(haul, work, slot, stays ? 0 : CALL_READ_ONLY, parked, place);
    if (stays)
        step_write(call, ARGUMENTS(SLICE("RENAMENX"), parked, place));
    else
        step_write(call, ARGUMENTS(SLICE("MEMORY"), SLICE("USAGE"), parked));
}

static bool is_write(const struct step_call *call)
{
    return (call->call.flags & CALL_READ_ONLY) == 0;
}

static struct slice error_of(const struct step_call *call)
{
    struct value error = failure_of_call(call);
    bool counts = error.kind == VALUE_ERROR && !slice_starts_with(error.text, "ERR no such key") &&
                  !slice_starts_with(error.text, "BUSYKEY");
    return counts ? error.raw : SLICE("");
}

/* A failed RESTORE counts only if none beside it succeeded, so that no key is left with two copies.
 * Otherwise it waits for another turn. */
static struct slice find_error(const struct haul *haul, const struct step *work)
{
    struct slice of_restore = SLICE("");
    bool restored = false;
    for (size_t index = 0; index < work->count; index++) {
        const struct step_call *call = work->calls[index];
        struct slice error = error_of(call);
        bool is_ours = call->context == haul;
        if (is_ours && haul->stage == HAUL_RESTORING) {
            restored |= error.length == 0;
            of_restore = error;
        } else if (error.length > 0 && !(is_ours && haul->stage == HAUL_WEIGHING &&
                                         !is_write(call) && call->outcome == CALL_ANSWERED)) {
            return error;
        }
    }
    return restored ? SLICE("") : of_restore;
}

static void dump_some(struct haul *haul, const struct worker *worker, struct step *more)
{
    struct slice rest = slice_after(buffer_slice(&haul->waiting), haul->taken);
    struct snapshot snapshot = snapshot_blank(worker);
    haul->stage = HAUL_DUMPING;
    for (long long total = 0; rest.length > 0 && total < MOST_WEIGHT;) {
        struct slice parked = value_next(&rest).text;
        struct step_call *call = call_for(haul, more, slot_of_key(parked), CALL_READ_ONLY, parked,
                                          value_next(&rest).text);
        total += value_next(&rest).number;
        multi_begin(call);
        snapshot_ask(&snapshot, call, parked);
        multi_end(call);
    }
    haul->taken = haul->waiting.length - rest.length;
}

static void restore(struct haul *haul, const struct worker *worker, struct value dumped,
                    struct step *more, struct slice parked, struct slice place)
{
    struct snapshot snapshot = snapshot_blank(worker);
    snapshot_read(&snapshot, dumped.elements);
    if (snapshot.payload.length == 0)
        return;
    haul->stage = HAUL_RESTORING;
    struct step_call *call = call_for(haul, more, slot_of_key(place), 0, parked, place);
    snapshot_write_restore(&snapshot, &call->commands, place, false);
    call->call.count++;
}

static void add_waiting(struct haul *haul, struct value usage, struct slice parked,
                        struct slice place)
{
    long long weight = usage.kind == VALUE_INTEGER ? usage.number : UNKNOWN_WEIGHT;
    write_bulk(&haul->waiting, parked);
    write_bulk(&haul->waiting, place);
    write_integer(&haul->waiting, weight >= 0 && weight < MOST_WEIGHT ? weight : MOST_WEIGHT);
}

struct slice haul_go_on(struct haul *haul, const struct worker *worker, const struct step *work,
                        struct step *more)
{
    struct haul done = *haul;
    struct slice names = buffer_slice(&done.names);
    struct slice error = done.names.failed ? ERROR_REPLY(ERROR_NO_MEMORY) : find_error(haul, work);
    haul->names = (struct buffer){0};
    for (size_t index = 0; index < work->count && error.length == 0; index++) {
        if (work->calls[index]->context != haul)
            continue;
        struct slice parked = value_next(&names).text;
        struct slice place = value_next(&names).text;
        const struct step_call *call = work->calls[index];
        if (done.stage == HAUL_DUMPING)
            restore(haul, worker, call->last, more, parked, place);
        else if (!is_write(call) || error_of(call).length > 0)
            add_waiting(haul, call->last, parked, place);
        else if (done.stage == HAUL_RESTORING || slice_equal(call->last.raw, SLICE(":0\r\n")))
            step_write(step_on_slot(more, slot_of_key(parked), 0),
                       ARGUMENTS(SLICE("UNLINK"), parked));
    }
    buffer_free(&done.names);
    error = haul->waiting.failed ? ERROR_REPLY(ERROR_NO_MEMORY) : error;
    bool restores = haul->names.length > 0 || haul->names.failed;
    if (error.length > 0 || (!restores && haul->taken == haul->waiting.length))
        haul_free(haul);
    else if (!restores)
        dump_some(haul, worker, more);
    return error;
}

void haul_free(struct haul *haul)
{
    buffer_free(&haul->names);
    buffer_free(&haul->waiting);
    *haul = (struct haul){0};
}
