/* Random numbers for jitter, sampling and unique names; not for secrets. Any thread may call. */
#ifndef BASE_RANDOM_H
#define BASE_RANDOM_H

#include <stdint.h>

uint64_t random_next(void);

/* The wait before retry number `attempt` (from 0): doubles from `first` up to `most`, less a random
 * part of up to a half, so that those who failed together do not come back together. */
int64_t random_backoff(unsigned attempt, int64_t first, int64_t most);

#endif
