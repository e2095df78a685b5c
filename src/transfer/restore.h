/* The first pass: DUMP at the source, and RESTORE at the target. */
#ifndef TRANSFER_RESTORE_H
#define TRANSFER_RESTORE_H

#include "transfer/state.h"

void restore_database(struct copy *copy);

/* Whether the target is known to have each module of the source, in the same version. */
bool restore_finds_modules(struct copy *copy);

#endif
