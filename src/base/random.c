#include "base/random.h"

#include <sys/random.h>

#include "base/clock.h"

static _Thread_local uint64_t state;

uint64_t random_next(void)
{
    if (state == 0 && getrandom(&state, sizeof(state), GRND_NONBLOCK) != sizeof(state))
        state = (uint64_t)clock_wall() ^ (uint64_t)(uintptr_t)&state;
    state += 0x9e3779b97f4a7c15U; /* SplitMix64 */
    uint64_t mixed = (state ^ (state >> 30)) * 0xbf58476d1ce4e5b9U;
    mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111ebU;
    return mixed ^ (mixed >> 31);
}

int64_t random_backoff(unsigned attempt, int64_t first, int64_t most)
{
    int64_t wait = first;
    for (; attempt > 0 && wait < most; attempt--)
        wait *= 2;
    if (wait > most)
        wait = most;
    return wait - (int64_t)(random_next() % (uint64_t)(wait / 2 + 1));
}
