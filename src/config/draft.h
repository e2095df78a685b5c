/* A config while it is being loaded. It remembers where each value came from, so sources may be
 * read in any order and an error can name its place. */
#ifndef CONFIG_DRAFT_H
#define CONFIG_DRAFT_H

#include "config/field.h"

/* A later layer replaces an earlier one's value, a whole list included. */
enum layer {
    LAYER_OTHER_CLUSTER = -1, /* checked, then dropped */
    LAYER_DEFAULT,
    LAYER_FILE,
    LAYER_NAMED_CLUSTER,
    LAYER_ENVIRONMENT,
    LAYER_FLAGS,
};

struct origin {
    enum layer layer;
    struct slice place; /* a path, a variable's name or a flag; it outlives the draft */
    unsigned line;      /* 0 outside a file */
};

struct draft {
    struct config *config;
    struct origin *origins; /* one for each row of the settings table */
    struct seed_login login;
    struct buffer cluster_names; /* those that the file has, with ", " between them */
    bool cluster_found;
    struct buffer *error;
};

/* Starts from the defaults. Errors are appended to `error`. */
void draft_start(struct draft *draft, struct buffer *error);

/* Ends the draft, and hands over its config with one reference. */
struct config *draft_finish(struct draft *draft);

bool draft_assign(struct draft *draft, const struct setting *setting, struct slice text,
                  struct origin origin);

struct origin draft_origin(const struct draft *draft, const struct setting *setting);

/* Starts an error with its place, and returns the buffer for the rest. */
struct buffer *draft_error_at(struct draft *draft, struct origin origin);

/* Writes a whole error about a setting, at the place where it was set. Returns false. */
bool draft_refuse(struct draft *draft, const struct setting *setting, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
