/* MSETNX, as one MSETNX per slot, so that no value is ever overwritten.
 *
 *   does any key exist? --> set the lowest slot --> set the others --> if one refused, undo
 *
 * The lowest slot goes first, so that of two clients with the same keys just one writes anything.
 * MSETEX with NX goes the same way. With XX it does too, but cannot undo. With neither, all slots
 * are set at once.
 */
#ifndef ACROSS_SET_IF_NONE_H
#define ACROSS_SET_IF_NONE_H

#include "serve/route.h"

extern const struct route set_if_none_route;

/* MSETEX in one slot, where it cannot go as it is; see serve/witness.h and serve/standin.h. */
extern const struct route set_in_one_slot_route;

#endif
