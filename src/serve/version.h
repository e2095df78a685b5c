/* What each version of Redis and of Valkey can do, and how it words its errors. */
#ifndef SERVE_VERSION_H
#define SERVE_VERSION_H

#include "serve/worker.h"

enum feature {
    FEATURE_LMOVE,
    FEATURE_COPY,
    FEATURE_CAREFUL_RESTORE, /* it refuses a value that it has no module for, and does not exit */
    FEATURE_PUSHES_AROUND_BLOCKS, /* a push never lands among the elements of EXEC's reply */
    FEATURE_PEXPIRETIME,
    FEATURE_RIGHTS_IN_SCRIPTS,   /* a script can ask what its user may do */
    FEATURE_WAIT_NEEDS_WRITE,    /* only a write brings a connection up to the node's offset */
    FEATURE_RERUN_ON_WAKING,     /* a blocked command that wakes gets a fresh command's errors */
    FEATURE_TIMEOUT_RANGE,       /* a timeout whose end would overflow is refused */
    FEATURE_LOCAL_SORT_PATTERNS, /* SORT takes patterns that have its key's hash tag */
    FEATURE_SORT_NEEDS_ALL_KEYS, /* its patterns are only for a user who may read every key */
    FEATURE_SUBCOMMANDS,         /* they have arities and errors of their own */
    FEATURE_WATCH_IN_CLIENT_LIST,
    FEATURE_CAPA_IN_CLIENT_LIST,
    FEATURE_PRIMARY_CLIENT_TYPE,   /* another word for "master" */
    FEATURE_SHARED_CLIENT_FILTERS, /* CLIENT LIST takes KILL's, and ID takes several */
    FEATURE_MORE_CLIENT_FILTERS,   /* NAME, DB, NOT-ID and the like */
    FEATURE_STANDALONE_READONLY,   /* READONLY and READWRITE need no cluster */
    FEATURE_READWRITE_NEEDS_CLUSTER,
    FEATURE_SHORT_UNKNOWN_COMMAND, /* its error announces no arguments when there are none */
    FEATURE_SHORT_NOSCRIPT,
    FEATURE_NAMED_IN_MULTI_ERROR,
    FEATURE_NOAUTH_FIRST,        /* a stranger is not told which commands exist */
    FEATURE_LENIENT_UNBLOCK,     /* with extra words, CLIENT UNBLOCK takes just the id */
    FEATURE_WEIGHTS_NEED_DIGITS, /* SORT refuses an empty weight, and one that starts with space */
    FEATURE_WEIGHTS_REFUSE_NUL,
    FEATURE_WEIGHTS_REFUSE_HEX,
    FEATURE_UNCHECKED_SLOTS,   /* see serve/witness.h */
    FEATURE_UNMIGRATED_WRITES, /* see serve/standin.h */
    FEATURE_DATABASE_RIGHTS,   /* a user may be confined to some databases */
    FEATURE_ATOMIC_MIGRATION,
    FEATURE_MIGRATION_STATUS, /* Redis's command for listing those */
};

/* The cluster's redis_version; the oldest supported one while the cluster has not been found. */
const char *version_of_cluster(const struct worker *worker);

/* That of a Redis with no modules while the cluster has not been found. */
const struct edition *version_edition(const struct worker *worker);

bool version_has(const struct worker *worker, enum feature feature);

/* The same for a redis_version alone. */
bool version_text_has(const char *version, enum feature feature);

enum command_wording version_wording(const struct worker *worker);

/* Appends the error for a command that may not be queued. */
void version_explain_not_in_multi(const struct worker *worker, const struct command *command,
                                  struct buffer *error);

/* The whole reply to a hash that names no script. */
struct slice version_no_script(const struct worker *worker);

#endif
