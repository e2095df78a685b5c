#include "serve/version.h"

#define NEVER_HAD NULL

/* The first version of each server that is known to have it. Valkey parted from Redis at 7.2. */
static const struct {
    const char *redis;
    const char *valkey;
} since[] = {
    [FEATURE_LMOVE] = {"6.2", "7.2"},
    [FEATURE_COPY] = {"6.2", "7.2"},
    [FEATURE_CAREFUL_RESTORE] = {"6.2", "7.2"},
    [FEATURE_PUSHES_AROUND_BLOCKS] = {"6.2.7", "7.2"},
    [FEATURE_PEXPIRETIME] = {"7.0", "7.2"},
    [FEATURE_RIGHTS_IN_SCRIPTS] = {"7.0", "7.2"},
    [FEATURE_WAIT_NEEDS_WRITE] = {"7.2", "7.2"},
    [FEATURE_RERUN_ON_WAKING] = {"7.2", "7.2"},
    [FEATURE_TIMEOUT_RANGE] = {"7.2", "7.2"},
    [FEATURE_LOCAL_SORT_PATTERNS] = {"7.4", "8.0"},
    [FEATURE_SORT_NEEDS_ALL_KEYS] = {"7.0", "7.2"},
    [FEATURE_SUBCOMMANDS] = {"7.0", "7.2"},
    [FEATURE_WATCH_IN_CLIENT_LIST] = {"7.4", "8.0"},
    [FEATURE_CAPA_IN_CLIENT_LIST] = {NEVER_HAD, "8.1"},
    [FEATURE_PRIMARY_CLIENT_TYPE] = {NEVER_HAD, "8.0"},
    [FEATURE_SHARED_CLIENT_FILTERS] = {NEVER_HAD, "8.1"},
    [FEATURE_MORE_CLIENT_FILTERS] = {NEVER_HAD, "9.0"},
    [FEATURE_STANDALONE_READONLY] = {NEVER_HAD, "8.0"},
    [FEATURE_READWRITE_NEEDS_CLUSTER] = {"7.0", "7.2"},
    [FEATURE_SHORT_UNKNOWN_COMMAND] = {"8.8", NEVER_HAD},
    [FEATURE_SHORT_NOSCRIPT] = {NEVER_HAD, "8.0"},
    [FEATURE_NAMED_IN_MULTI_ERROR] = {NEVER_HAD, "9.0"},
    [FEATURE_NOAUTH_FIRST] = {NEVER_HAD, "9.1"},
    [FEATURE_LENIENT_UNBLOCK] = {NEVER_HAD, "9.1"},
    [FEATURE_WEIGHTS_NEED_DIGITS] = {"8.8", "9.1"},
    [FEATURE_WEIGHTS_REFUSE_NUL] = {"8.8", NEVER_HAD},
    [FEATURE_WEIGHTS_REFUSE_HEX] = {NEVER_HAD, "9.1"},
    [FEATURE_UNCHECKED_SLOTS] = {NEVER_HAD, "9.0"},
    [FEATURE_UNMIGRATED_WRITES] = {"8.4", NEVER_HAD},
    [FEATURE_DATABASE_RIGHTS] = {NEVER_HAD, "9.1"},
    [FEATURE_ATOMIC_MIGRATION] = {"8.4", "9.0"},
    [FEATURE_MIGRATION_STATUS] = {"8.4", NEVER_HAD},
};

const char *version_of_cluster(const struct worker *worker)
{
    const struct slot_map *map = backend_map(worker->backend);
    return map != NULL && map->server_version[0] != '\0' ? map->server_version : "6.0.0";
}

const struct edition *version_edition(const struct worker *worker)
{
    static const struct edition plain;
    const struct slot_map *map = backend_map(worker->backend);
    return map != NULL ? &map->edition : &plain;
}

static bool reaches(const char *version, const char *first)
{
    return first != NEVER_HAD && strverscmp(version, first) >= 0;
}

bool version_text_has(const char *version, enum feature feature)
{
    return reaches(version, since[feature].redis);
}

bool version_has(const struct worker *worker, enum feature feature)
{
    const char *valkey = version_edition(worker)->valkey_version;
    return valkey[0] != '\0' ? reaches(valkey, since[feature].valkey)
                             : version_text_has(version_of_cluster(worker), feature);
}

enum command_wording version_wording(const struct worker *worker)
{
    const struct slot_map *map = backend_map(worker->backend);
    if (map != NULL && map->server_version[0] != '\0' && !version_has(worker, FEATURE_SUBCOMMANDS))
        return WORDING_REDIS_6;
    return version_has(worker, FEATURE_SHORT_UNKNOWN_COMMAND) ? WORDING_SHORT : WORDING_USUAL;
}

void version_explain_not_in_multi(const struct worker *worker, const struct command *command,
                                  struct buffer *error)
{
    if (version_has(worker, FEATURE_NAMED_IN_MULTI_ERROR))
        buffer_format(error, "ERR Command '%s' not allowed inside a transaction", command->name);
    else
        buffer_format(error, "ERR Command not allowed inside a transaction");
}

struct slice version_no_script(const struct worker *worker)
{
    return version_has(worker, FEATURE_SHORT_NOSCRIPT)
               ? SLICE("-NOSCRIPT No matching script.\r\n")
               : SLICE("-NOSCRIPT No matching script. Please use EVAL.\r\n");
}
