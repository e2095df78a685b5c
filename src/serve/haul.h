/* Takes keys that are parked under helper names to their places, as part of a walk's work. Across
 * slots it copies and then deletes, a few megabytes at a time, so it can be cut off and run again.
 * A key that is already in the place is that copy, or was written since, and stays. */
#ifndef SERVE_HAUL_H
#define SERVE_HAUL_H

#include "base/clock.h"
#include "resp/errors.h"
#include "serve/step.h"

/* Start with a zeroed one. */
struct haul {
    enum {
        HAUL_WEIGHING,
        HAUL_DUMPING,
        HAUL_RESTORING,
    } stage;
    struct buffer names;   /* for each call of that stage, a parked key and its place */
    struct buffer waiting; /* the same for each key that has been weighed, and its weight */
    size_t taken;          /* how much of that has gone */
};

#define HAUL_LAPSED ERROR_REPLY("ERR it stalled for so long that its lock lapsed")

/* Keys are moved under a lock. Returns whether that is still held; if so, the calls that the step
 * is now given will not be sent once it has lapsed. */
static inline bool haul_fence(struct step *step, int64_t held_until)
{
    step_limit(step, held_until);
    return clock_now() < held_until;
}

void haul_add(struct haul *haul, struct step *work, struct slice parked, struct slice place);

/* For walk_type's `worked`. It looks at all the calls for errors, and passes over keys that are
 * gone. */
struct slice haul_go_on(struct haul *haul, const struct worker *worker, const struct step *work,
                        struct step *more);

/* Leaves it zeroed. */
void haul_free(struct haul *haul);

#endif
