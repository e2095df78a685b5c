/* What a node tells of its kind of server, beyond the version that it gives Redis's clients. */
#ifndef CLUSTER_EDITION_H
#define CLUSTER_EDITION_H

#include "resp/value.h"

enum {
    SERVER_VERSION_SIZE = 32,
    EDITION_MODULES_SIZE = 4096,
};

/* A zeroed one is a Redis with no modules. */
struct edition {
    char valkey_version[SERVER_VERSION_SIZE]; /* empty for Redis */
    bool says_valkey;                         /* in HELLO; a setting makes it say "redis" */
    bool has_search_coordinator;              /* Valkey's search module asks the other shards */
    size_t modules_length;
    char modules[EDITION_MODULES_SIZE]; /* HELLO 2's entries, as many as fit */
};

/* Fills a zeroed edition from the replies to INFO server and HELLO 2. Either may be an error. */
void edition_read(struct edition *edition, struct value info, struct value hello);

/* Copies the digits and dots that the text starts with. False, with `version` as it was, when there
 * are none or too many. */
bool edition_read_version(struct slice text, char version[SERVER_VERSION_SIZE]);

bool edition_equal(const struct edition *a, const struct edition *b);

static inline struct slice edition_modules(const struct edition *edition)
{
    return (struct slice){edition->modules, edition->modules_length};
}

/* 0 when no such module is loaded. */
long long edition_module_version(const struct edition *edition, const char *name);

#endif
