/* SipHash-1-3: without the key, nobody can choose inputs that collide. */
#ifndef BASE_SIPHASH_H
#define BASE_SIPHASH_H

#include "base/slice.h"

uint64_t siphash_of(struct slice input, const uint64_t key[2]);

#endif
