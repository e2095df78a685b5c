/* The records of one worker's backend, which point at each other: its nodes, their links, and the
 * users and leases that those belong to. Private to this folder. */
#ifndef BACKEND_STATE_H
#define BACKEND_STATE_H

#include "backend/call_types.h"
#include "backend/lease_type.h"
#include "base/counters.h"
#include "discovery/discovery.h"
#include "net/link.h"

enum {
    PROBLEM_SIZE = 320,
    /* A node may refuse a longer argument by closing the link, and it would hold others up. */
    LARGE_PAYLOAD = 1024 * 1024,
};

/* A node's refusal to set a link up, remembered briefly so that the calls behind it fail fast. */
struct rejection {
    uint64_t node;
    unsigned kind; /* what only links with these bits were refused for */
    int64_t until;
    char *text;
};

struct user {
    struct list entry;
    struct backend *backend;
    size_t references;
    uint64_t number;
    char *name;
    char *password;
    struct rejection rejection;
    int64_t avoid_replicas_until; /* one refused it, which says nothing of other users */
};

struct lease {
    struct backend *backend;
    struct user *user;
    const struct lease_type *type;
    void *owner;
    struct account *account;
    bool reserved;
    int protocol;
    struct list links;
    struct list losses;
    struct rejection rejection;
};

/* What a link is good for. */
enum link_kind {
    KIND_RESP3 = 1 << 0,
    KIND_REPLICA = 1 << 1, /* has sent READONLY */
    KIND_LARGE = 1 << 2,
    KIND_ASIDE = 1 << 3,
    KIND_LOGIN = 1 << 4,
    KIND_JUDGE = 1 << 5,
    KIND_UNTOUCHED = 1 << 6, /* has sent CLIENT NO-TOUCH */
    KIND_RETIRED = 1 << 7,   /* carries a huge reply, and takes no new call */
    KIND_DATABASE = 1 << 8,  /* times the database, for a shared link */
};

enum pool_state {
    POOL_OPENING,
    POOL_USABLE,
    POOL_SELECTING, /* a call may go only once the node has agreed to its database */
    POOL_SILENT,    /* has stopped answering: new calls wait, so that they can still go elsewhere */
    POOL_RETIRING,  /* its blocked call is being fetched back, to go on over a new link */
    POOL_CLOSING,   /* its call has been interrupted */
};

/* The CLIENT UNBLOCK for an interrupted call, which is sent again until the link closes. */
struct unblocking {
    struct call call;
    struct peer *peer;
    struct timer retry;
    unsigned tries;
    char command[64];
};

/* A link with its place in the pool. */
struct pool_link {
    struct link *link;
    struct peer *peer;
    enum pool_state state;
    unsigned kind;
    unsigned database;
    uint64_t selected_end; /* the ticket after its SELECT */
    int64_t earliest_deadline;
    struct list busy_entry; /* while it may have calls in flight */
    struct user *user;
    struct lease *lease;
    bool leased;       /* now or earlier; else shared */
    struct list entry; /* in one of its peer's lists */
    struct list lease_entry;
    uint64_t number;
    uint64_t progress;
    int64_t progress_at;
    bool nudged;            /* since then */
    uint64_t abandoned_end; /* the ticket after the last call that was given up on */
    bool has_stray_write;   /* one of those may still change data */
    int64_t paused_at;      /* 0 unless it waits for a reply's reader */

    unsigned questions;  /* of its greeting */
    long long client_id; /* at the node */
    uint64_t process;
    struct unblocking *unblocking;

    /* See relogin.h. */
    uint64_t login;     /* the backend's number for the password that it gave; 0 if that failed */
    uint64_t login_end; /* the ticket after its last attempt */
    int64_t login_at;

    /* The sweep's. */
    uint64_t swept_ticket;
    int64_t used_at;
    int64_t beaten_at;
};

/* This worker's state for one node. */
struct peer {
    struct pool_link *usual[2]; /* the default user's shared links, by KIND_RESP3 */
    struct backend *backend;
    const struct node *node; /* in the backend's map */
    uint64_t key;
    uint64_t bit;
    size_t stray_links; /* while any has a stray write, nothing new may go and overtake it */
    struct tally tally;
    struct list shared;
    struct list leased;
    struct list idle;
    size_t idle_count;
    unsigned failures;
    int64_t connect_at;  /* back-off after a failure */
    int64_t avoid_until; /* reads prefer another copy until then */
    int64_t round_trip;  /* smoothed; 0 until measured */
    bool has_data;       /* a replica that is known to hold its present shard's data */
    bool is_foreign;     /* or that was seen to change shards, and has yet to catch up */
    int64_t doubted_at;  /* an answer to an earlier checkup says nothing of that */
    int64_t promoted_at;
    struct peer *first_replica;
    struct peer *next_replica;
    struct call checkup;

    /* What its links' greetings have shown. */
    uint64_t run; /* a hash of its run_id; 0 where INFO is forbidden */
    uint64_t restarts;
    bool proven; /* it has given its own id at this address */
    bool can_unblock;
    int64_t idle_limit; /* after which it closes a link; 0 for none */
    int64_t surveyed_at;

    /* See zone.h. */
    char named_zone[ZONE_NAME_SIZE];
    bool is_in_own_zone;
    uint64_t *zone_reads; /* in the backend's table */

    /* See lineage.h. */
    int64_t inquest_until; /* 0 unless it has just been replaced */
    bool disowned;
    struct call inquest;

    /* See patience.h. */
    struct link *pulse;
    int64_t pulse_at;
    int64_t busy_until;
    int64_t vouched_until;

    char problem[PROBLEM_SIZE];
};

struct backend {
    struct loop *loop;
    struct counters *counters;
    struct config *config;
    struct peer **peers; /* as the map's nodes */
    uint64_t epoch;      /* changes with every change to `owner` */
    struct list busy;    /* pool links */
    struct timer watch;
    bool watching;
    bool watching_closely;
    size_t in_flight;

    struct slot_map *map;
    struct table peers_by_key;
    struct table zone_reads; /* a uint64_t by each zone's name */
    struct discovery *discovery;
    struct tls_context *tls;
    uint64_t round;
    uint64_t links_opened;
    uint64_t login; /* counts the changes of [cluster] password, from 1 */
    unsigned peers_added;
    struct list waiting; /* lanes with a call that waits */
    struct list settled; /* those of them whose calls in flight have just come back */
    struct list failed;  /* calls whose `done` is due */
    struct list losses;  /* leased links whose `lost` is due */
    int64_t doubted_at;
    struct task wake;
    struct task advance;
    struct task report;
    struct timer sweep;
    bool sweeping_closely;
    struct timer checkups;
    struct timer inquests;
    struct list followed; /* callers */
    struct caller own_caller;
    bool checking;
    bool read_since_checkup;
    struct list users;
    uint64_t users_made;
    struct task *user_in_doubt;
    struct rejection rejection; /* the default user's */
    struct list watchers;
    char problem[PROBLEM_SIZE];
    uint16_t owner[SLOT_COUNT];
};

/* NULL when the map has no node with this key. */
struct peer *state_peer(const struct backend *backend, uint64_t key);

bool state_reachable(const struct peer *peer);

/* Asks for a refresh, but not too often: for what repeats as long as the trouble lasts. */
void state_doubt_map(struct backend *backend);

/* Has the calls that wait tried again, later in the turn. */
void state_wake(struct backend *backend);

/* Makes sure that the `watch` timer runs. */
void state_watch(struct backend *backend, bool closely);

/* Has that timer look at a link that now awaits a reply. */
void state_watch_link(struct pool_link *link);

#endif
