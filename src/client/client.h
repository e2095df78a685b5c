/* One client connection: commands in, replies out in the same order.
 *
 *   socket --> input --> framer --> dispatch --> requests [oldest ... newest]
 *                                                    | a reply waits here for the earlier ones
 *   socket <-- output <------------------------------+
 *
 * A client outlives its socket until its requests are done, so a route never meets a freed one.
 */
#ifndef CLIENT_CLIENT_H
#define CLIENT_CLIENT_H

#include "backend/call.h"
#include "client/clients.h"
#include "net/input.h"
#include "net/output.h"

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
    size_t queued;      /* commands in its transaction */
    long long redirect; /* as CLIENT GETREDIR */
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
    size_t charged;   /* memory that its requests and attachments hold */
    size_t held;      /* replies that wait for earlier ones */
    size_t pushed;    /* messages since the output was last empty */
    bool paused;      /* has input that must wait for a reply or a write */
    bool needs_quiet; /* and that is a command which waits for all earlier ones */
    bool stalled;     /* is not taking its output */
    bool at_end;      /* has closed its half of the connection */
    struct task resume;
    struct task flush;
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
};

/* Takes the descriptor and the session, which may be NULL. `id` is from clients_admit. */
struct client *client_open(struct clients *clients, uint64_t id, int descriptor,
                           struct tls_session *tls);

/* Moves on to a later state; an earlier or equal one is ignored. A blocked request is interrupted.
 */
void client_advance(struct client *client, enum client_state state, const char *reason);

static inline void client_close(struct client *client, const char *reason)
{
    client_advance(client, CLIENT_CLOSED, reason);
}

/* Closes it for passing the [limits] setting of this name, which is logged and counted. */
void client_drop(struct client *client, const char *setting);

/* Sends an error after the replies that it owes, and then closes. */
void client_fail(struct client *client, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Sends a message that answers no command, after the replies to earlier commands that are not
 * blocked. A client that lets these pile up past [limits] output is closed. */
void client_push(struct client *client, struct bytes message);

/* Logs and counts a client that is about to be closed for passing a limit. */
void client_note_drop(struct client *client, const char *setting);

void client_attach(struct client *client, struct attachment *attachment,
                   const struct attachment_type *type);

/* NULL when it has none of this type. Detach with list_remove(&attachment->entry). */
struct attachment *client_attachment(const struct client *client,
                                     const struct attachment_type *type);

/* Releases every attachment. */
void client_detach_all(struct client *client);

/* Buffer memory that closing it would free. */
size_t client_memory(const struct client *client);

#endif
