/* Turns what a node says about a command's keys into key specs. */
#ifndef COMMAND_LEARNED_KEYS_H
#define COMMAND_LEARNED_KEYS_H

#include "command/description.h"
#include "command/key_spec.h"

/* The specs point into `keywords`, so it must not move once it is filled. */
struct learned_keys {
    struct key_spec specs[KEY_SPEC_MOST + 1];
    char keywords[KEY_SPEC_MOST][32];
    size_t count;
    bool incomplete; /* a request may have keys that the specs miss */
    bool channels;
};

/* Fills a zeroed `keys` from the key specs of Redis 7, or else from first, last and step. No key of
 * a read-only command counts as written. */
void learned_keys_read(struct learned_keys *keys, const redisReply *entry, bool read_only);

/* Whether all keys are known and at most one of them is written. */
bool learned_keys_can_stage(const struct learned_keys *keys);

#endif
