/* Comparing names as people type them: in any letter case, and with - for _. */
#ifndef CONFIG_SPELLING_H
#define CONFIG_SPELLING_H

#include "base/slice.h"

bool spelling_same(struct slice typed, const char *name);

/* Letters to add, drop or swap to get from one to the other. Only a long word's start counts. */
unsigned spelling_distance(struct slice typed, const char *name);

#endif
