/* How a map that one node just gave stands to the map in use. */
#ifndef CLUSTER_SUCCESSION_H
#define CLUSTER_SUCCESSION_H

#include "base/buffer.h"
#include "cluster/slot_map.h"

/* From least to most believable. */
enum succession {
    SUCCESSION_EMPTY,   /* no slot has an owner: the node is new, was reset, or left */
    SUCCESSION_FOREIGN, /* no node in common: a rebuilt cluster, or a reused address */
    SUCCESSION_OLDER,   /* an epoch went back: the node has yet to hear of a change */
    SUCCESSION_SMALLER, /* a slot lost its owner, or an owner is no longer listed */
    SUCCESSION_SOUND,
};

/* `current` may be NULL. */
enum succession succession_judge(const struct slot_map *current, const struct slot_map *fresh);

/* Appends one short line on what changed. `current` may be NULL. Returns false when the line
 * has no news, as when only an epoch rose. */
bool succession_describe(const struct slot_map *current, const struct slot_map *fresh,
                         struct buffer *out);

#endif
