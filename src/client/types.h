/* A worker's clients, one client and one request, which point at each other. The functions are in
 * client/clients.h, client/client.h and client/request.h. */
#ifndef CLIENT_TYPES_H
#define CLIENT_TYPES_H

#include "backend/backend.h"
#include "backend/call.h"
#include "command/command.h"
#include "net/input.h"
#include "net/writer.h"
#include "resp/request_framer.h"

struct client;
struct clients;
struct request;

/* The way up to the routes. */
struct clients_hooks {
    /* Starts a request for the command. Returns false, having done nothing, when the command must
     * wait until the client's earlier ones are done; it is then offered again. */
    bool (*dispatch)(struct client *client, struct arguments arguments, struct bytes wire);
    /* A request that is about to be answered took at least [proxy] slowlog_threshold. */
    void (*slow)(const struct request *request, int64_t elapsed);
    /* Appends the reply to a `renamed` request as its client is to see it, or returns false. */
    bool (*restore_names)(const struct request *request, struct slice reply, struct buffer *out);
    /* The process has passed [limits] memory, and this worker has a client. */
    void (*over_memory)(struct clients *clients);
};

#define CLIENTS_LOAD_PERIOD (10 * MILLISECOND)

/* How the errors start that the proxy gives by itself, and that no node counts. */
#define CLIENTS_ERROR_CODES                                                                        \
    "ERR", "BUSY", "CROSSSLOT", "EXECABORT", "NOAUTH", "NOPROTO", "UNAVAILABLE", "UNKNOWN",        \
        "WRONGPASS"

enum {
    CLIENTS_ERROR_KINDS = sizeof((const char *[]){CLIENTS_ERROR_CODES}) / sizeof(char *)
};

struct clients {
    struct loop *loop;
    struct backend *backend;
    struct config *config; /* lent by the worker */
    const struct clients_hooks *hooks;
    struct counters counters;
    uint64_t own_errors[CLIENTS_ERROR_KINDS];
    int64_t waiting_time;     /* that clients spent on requests answered in this load period */
    struct tally *by_command; /* by command_id */
    struct list all;          /* closed ones too, until their requests are done */

    struct framed_request framed;
    struct request *spare_requests;
    size_t spare_count;
    struct list holding; /* clients whose replies wait for the rest of their batch */
    struct timer hold_timer;
    bool hold_timer_running;
    int64_t turn; /* the shortest that a turn of the loop should be, or 0 */
    struct timer idle_timer;
    struct timer trim_timer;
    bool trim_timer_running;
    uint64_t traffic_at_trim;
    size_t peak_bytes;
};

enum client_state {
    CLIENT_OPEN,
    CLIENT_ENDING,  /* takes no more input, but runs the commands that it has */
    CLIENT_CLOSING, /* starts no more commands, but sends the replies that it owes */
    CLIENT_CLOSED,
};

/* Routes set and clear these. A client with none takes the shortest way through dispatch. */
enum client_mode {
    CLIENT_UNAUTHENTICATED = 1 << 0,
    CLIENT_IN_MULTI = 1 << 1,
    CLIENT_SUBSCRIBED = 1 << 2,
    CLIENT_MONITORING = 1 << 3,
    CLIENT_TRACKING = 1 << 4,
    CLIENT_REPLY_OFF = 1 << 5,
    CLIENT_REPLY_SKIP = 1 << 6, /* the next reply only */
    CLIENT_WATCHING = 1 << 7,
    CLIENT_PREFIXED = 1 << 8, /* its keys' names are not the stored ones */
    CLIENT_ASTRAY = 1 << 9,   /* its SELECT was refused, which it may not have noticed */
};

/* A route's state on a client: embed one and attach it. */
struct attachment {
    struct list entry;
    const struct attachment_type *type;
};

/* What CLIENT LIST shows of the routes' state. */
struct client_facts {
    size_t channels;
    size_t patterns;
    size_t shard_channels;
    bool hears_keyspace; /* it may be subscribed to keyspace notifications */
    size_t queued;       /* commands in its transaction */
    size_t watched;      /* keys */
    long long redirect;  /* as CLIENT GETREDIR */
};

/* Only `release` is required. */
struct attachment_type {
    /* On RESET, and when the client is freed. It is detached by then, and none of the client's
     * requests has a call outstanding. */
    void (*release)(struct attachment *attachment, struct client *client);
    /* After AUTH or HELLO has changed its user or protocol, with no call outstanding. */
    void (*rebind)(struct attachment *attachment, struct client *client);
    void (*describe)(const struct attachment *attachment, struct client_facts *facts);
};

struct client {
    struct transport transport;
    struct clients *clients;
    struct input input;
    struct request_framer framer;
    struct output output;
    struct caller caller; /* also has its protocol and user */
    struct request *first;
    struct request *last;
    unsigned in_flight;
    unsigned window;
    enum client_state state;
    unsigned mode;
    uint16_t database;
    uint16_t next_database; /* of its next command: differs after a SELECT inside MULTI */

    size_t held;      /* replies that wait for earlier ones */
    size_t pushed;    /* messages since the output was last empty */
    bool only_reads;  /* its unfinished requests are all read-only */
    bool paused;      /* has input that must wait for a reply or a write */
    bool needs_quiet; /* and that is a command which waits for all earlier ones */

    bool deaf;    /* cannot be written to, though its input may still be read */
    bool at_end;  /* has closed its half of the connection */
    bool starved; /* has been refused memory for its input, and waits for `linger` */
    uint8_t starved_tries;
    struct task resume;
    struct writer writer; /* stalled while the client is not taking its output */
    struct list holding_entry;
    int64_t active_at;
    int64_t answered_at;
    struct timer linger;
    int64_t linger_until;
    const struct command *last_command;

    struct list entry;
    struct list attachments;
    struct task release;
    uint64_t id;
    int64_t created_at;
    char *name; /* these three are malloc'd, or NULL */
    char *library_name;
    char *library_version;
    bool read_only; /* these three only show in CLIENT LIST */
    bool no_evict;
    bool takes_redirects;
};

enum {
    SLOT_MANY = -2,
    REQUEST_ROOM = 160,
    REQUEST_STREAM_WINDOW = 1024 * 1024,
};

enum interruption {
    INTERRUPT_GONE,    /* the client is leaving, and may never see the reply */
    INTERRUPT_TIMEOUT, /* CLIENT UNBLOCK */
    INTERRUPT_ERROR,   /* CLIENT UNBLOCK ... ERROR */
};

typedef void request_interrupter(struct request *request, enum interruption why);

/* The reply is lent. */
typedef void request_callback(void *context, struct bytes reply);

struct request {
    struct request *next;
    struct client *client;
    const struct command *command; /* NULL when it is unknown */
    struct arguments arguments;    /* these point into `wire`; see request_keep */
    struct bytes wire;
    int slot;          /* of its keys; SLOT_NONE or SLOT_MANY */
    uint16_t database; /* as its client numbers them */
    uint8_t errand;    /* dispatch's */
    bool renamed;      /* its reply may have stored names */
    bool awaits_rules; /* so it has not been given stored names */
    bool barrier;      /* later commands wait for it */
    bool silent;       /* its reply is dropped */
    bool finished;
    bool owns_wire;
    bool may_block; /* so pushes do not wait for it */
    bool is_push;
    bool is_spread; /* see client/spread.h */
    bool streams;   /* some of its reply has gone out */
    bool refused;   /* by the proxy itself */
    bool cut_short; /* it was interrupted since its client is leaving */
    bool waited;    /* it blocked, so its time says nothing about speed */
    int64_t started_at;
    int64_t deadline;
    size_t reserved;
    void *state; /* the route's */
    request_interrupter *interrupt;
    struct slice *kept_arguments;
    struct nesting *nesting; /* set when it runs inside another request, as in a transaction */
    struct bytes reply;
    struct call call; /* for a route that needs just one */
    char room[REQUEST_ROOM];
};

#endif
