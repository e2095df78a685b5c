/* What one EVAL, EVALSHA or FCALL takes from the cache of bodies, and leaves in it. */
#ifndef ROUTE_SCRIPT_SCRIPT_USE_H
#define ROUTE_SCRIPT_SCRIPT_USE_H

#include "naming/lua_dress.h"
#include "route/script/script_cache.h"

struct script_use {
    struct script *script; /* NULL for a function, and for a body that the cache lacks */
    bool by_hash;          /* it is an EVALSHA that can be turned into an EVAL */
    bool failed;           /* there was no memory for the body, so it must not be sent */
    bool is_dressed;       /* the nodes get it with a prologue, and so know it by another hash */
    struct lua_dress dress;
};

/* Begin uses in the order that the client sent them, and end each one. */
struct script_use script_use_begin(const struct client *client, const struct command *command,
                                   struct arguments arguments);

/* The same for SCRIPT LOAD. */
struct script_use script_use_load(const struct client *client, struct slice body);

/* The pattern that the script gives KEYS as a literal, or an empty one. It lasts until the next
 * call on the cache. */
struct slice script_use_pattern(const struct client *client, const struct command *command,
                                struct arguments arguments);

/* Each appends one word, of a use that has a `script`. */
void script_use_write_body(const struct script_use *use, struct buffer *out);
void script_use_write_hash(const struct script_use *use, struct buffer *out);

/* Appends the command's first two words. `with_body` turns EVALSHA into EVAL where it can. */
void script_use_write_head(const struct script_use *use, struct arguments arguments, bool with_body,
                           struct buffer *out);

/* Appends the whole command. */
void script_use_write(const struct script_use *use, struct arguments arguments, bool with_body,
                      struct buffer *out);

/* Returns the reply for the client, which lasts until the next call. `ran` says that `reply` came
 * from running the command. */
struct slice script_use_end(struct script_use *use, struct worker *worker, struct slice reply,
                            bool ran);

#endif
