/* Time. Every instant and duration in the program is an int64_t of microseconds. */
#ifndef BASE_CLOCK_H
#define BASE_CLOCK_H

#include <stdint.h>

#define MILLISECOND INT64_C(1000)
#define SECOND INT64_C(1000000)
#define NEVER INT64_MAX

/* Monotonic. Code that runs on a loop reads loop_now instead. */
int64_t clock_now(void);

/* Since the Unix epoch. */
int64_t clock_wall(void);

#endif
