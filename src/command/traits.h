/* What is known about one command: a row of the table in command/command.h. */
#ifndef COMMAND_TRAITS_H
#define COMMAND_TRAITS_H

#include "command/key_spec.h"
#include <stdbool.h>
#include <string.h>

/* How a command is served when its keys, if it has any, are in one slot. */
enum command_route {
    ROUTE_FORWARD,     /* to the slot's owner; with no key, to any primary */
    ROUTE_SPLIT,       /* MGET, MSET, DEL, UNLINK, EXISTS, TOUCH */
    ROUTE_CURSOR,      /* SSCAN, HSCAN, ZSCAN */
    ROUTE_SETTINGS,    /* CONFIG, and what changes users */
    ROUTE_CONNECTION,  /* PING, ECHO, QUIT, RESET */
    ROUTE_DATABASE,    /* SELECT, and what concerns a whole database */
    ROUTE_AUTH,        /* AUTH, HELLO, ACL WHOAMI */
    ROUTE_CLIENT,      /* CLIENT, but for tracking */
    ROUTE_TRACKING,    /* CLIENT TRACKING, CACHING, GETREDIR, TRACKINGINFO */
    ROUTE_INFO,        /* INFO, ROLE */
    ROUTE_BROADCAST,   /* to many nodes, with the replies merged as `merge` says */
    ROUTE_SCAN,        /* SCAN */
    ROUTE_WAIT,        /* WAIT, WAITAOF */
    ROUTE_MONITOR,     /* MONITOR */
    ROUTE_PROXY,       /* PROXY */
    ROUTE_RECOVER,     /* PROXY RECOVER */
    ROUTE_TRANSACTION, /* MULTI, EXEC, DISCARD, WATCH, UNWATCH */
    ROUTE_SCRIPT,      /* EVAL, EVALSHA, FCALL, their _RO forms, SCRIPT, FUNCTION */
    ROUTE_BLOCKING,    /* blocking pops, XREAD, XREADGROUP */
    ROUTE_PUBSUB,      /* subscribing, PUBLISH, PUBSUB */
    ROUTE_FIELDSETS,   /* HIMPORT */
    ROUTE_SERIES,      /* queries of many time series */
    ROUTE_SEARCH,      /* search indexes */
    ROUTE_REFUSED,     /* answered with the error in `note` */
    ROUTE_COUNT,
};

/* How it is served when its keys are in several slots. */
enum command_across {
    ACROSS_REFUSED,
    ACROSS_ROUTE,       /* its own route copes: the split commands, WATCH, SSUBSCRIBE */
    ACROSS_STAGE,       /* at most one key is written */
    ACROSS_RENAME,      /* RENAME, RENAMENX */
    ACROSS_MOVE,        /* SMOVE, LMOVE, RPOPLPUSH and their blocking forms */
    ACROSS_SET_IF_NONE, /* MSETNX, MSETEX */
    ACROSS_POP,         /* the pops over several keys, XREAD, XREADGROUP */
    ACROSS_COUNT,
};

/* How the replies of a split or broadcast command become one. Any error fails the whole. */
enum command_merge {
    MERGE_FIRST, /* all must succeed; the first reply stands for them */
    MERGE_ANY,   /* one success is enough */
    MERGE_SUM,
    MERGE_MINIMUM,
    MERGE_MAXIMUM,
    MERGE_AND, /* of integers, or of arrays of them element by element */
    MERGE_OR,
    MERGE_CONCATENATE,
    MERGE_BY_KEY, /* an array with an element per key, in argument order */
    MERGE_CUSTOM, /* the route has a function for this command */
};

enum command_flag {
    COMMAND_WRITE = 1 << 0,      /* may change data, scripts that may write included */
    COMMAND_READ_ONLY = 1 << 1,  /* changes nothing, so it may be sent twice */
    COMMAND_REPLICA = 1 << 2,    /* a keyed read that a replica may serve; not a cursor's walk */
    COMMAND_NO_AUTH = 1 << 3,    /* allowed before AUTH */
    COMMAND_NO_MULTI = 1 << 4,   /* Redis refuses it inside MULTI */
    COMMAND_NOT_QUEUED = 1 << 5, /* runs at once inside MULTI */
    COMMAND_SUBSCRIBED = 1 << 6, /* allowed while a RESP2 client is subscribed */
    COMMAND_ALL_NODES = 1 << 7,  /* a broadcast that includes replicas */
    COMMAND_ADMIN = 1 << 8,      /* reaches a node only by PROXY NODE, where a setting allows */
    COMMAND_SECRET = 1 << 9,     /* its arguments may hold a password: never show them */
    COMMAND_WAKES = 1 << 10,     /* may wake a blocked or subscribed client */
    COMMAND_ONE_KEY = 1 << 11,   /* its only key is always argument 1 */
    COMMAND_CHANNELS = 1 << 12,  /* its "keys" are shard channels */
    COMMAND_LEARNED = 1 << 13,
    COMMAND_CONTAINER = 1 << 14, /* has subcommands */
    /* PROXY NODE may never run it. A refused command with neither this flag nor
     * COMMAND_ADMIN, such as CLUSTER NODES, is one that PROXY NODE may always run. */
    COMMAND_NEVER_SENT = 1 << 15,
    COMMAND_SLOW = 1 << 16,           /* may keep a node busy for seconds */
    COMMAND_NAMES_DATABASE = 1 << 17, /* an argument may be a database's number */
    COMMAND_HIDES_KEYS = 1 << 24,     /* may reach keys that its specs do not find */
    COMMAND_QUOTES_KEYS = 1 << 25,    /* any string of its reply may be a key's name */
    COMMAND_KEY_BY_KEY = 1 << 26,     /* a node checks only that it has the first key */
    COMMAND_SLOT_UNCHECKED = 1 << 27, /* servers miss its keys: serve/witness.h, standin.h */
};

struct command {
    const char *name; /* lower case; "client|list" for a subcommand */
    int arity;        /* with the name; negative means at least that many */
    unsigned flags;
    enum command_route route;
    enum command_across across;
    enum command_merge merge;
    const struct key_spec *keys; /* NULL when it never has any; see command/keys.h */
    const char *note;            /* for ROUTE_REFUSED, the error without "-"; else for the docs */
};

static inline bool command_is(const struct command *command, const char *name)
{
    return strcmp(command->name, name) == 0;
}

/* EVAL, EVALSHA, FCALL and their read-only forms. */
static inline bool command_runs_script(const struct command *command)
{
    return command->route == ROUTE_SCRIPT && command->keys != NULL;
}

#endif
