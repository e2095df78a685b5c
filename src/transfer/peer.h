/* One end of a copy: a single Redis server, or the proxy in this process, which looks like one.
 * Commands are queued and their replies then taken one by one, in RESP2. Taking a reply runs the
 * report's loop until it is there, so the code above reads as a sequence. */
#ifndef TRANSFER_PEER_H
#define TRANSFER_PEER_H

#include "net/address.h"
#include "net/input.h"
#include "net/output.h"
#include "resp/reply_framer.h"
#include "resp/value.h"
#include "resp/write.h"
#include "transfer/report.h"

/* Start with a zeroed one, and set the first three. */
struct peer {
    struct report *report;
    char name[ADDRESS_TEXT_SIZE];
    int64_t patience; /* with silence; 0 for the proxy, which has its own deadlines */

    bool is_proxy;
    bool is_modern;          /* Redis 7.0 or later */
    bool restores_carefully; /* see FEATURE_CAREFUL_RESTORE */
    int64_t clock_offset;    /* from this machine's clock to its own */

    struct buffer commands; /* may be appended to directly */
    struct transport transport;
    struct input input;
    struct output output;
    struct reply_framer framer;
    struct timer silence;
    struct dial *dial;
    struct tls_context *tls;
    const char *host;
    bool waiting;
    bool stalled;
};

/* Takes the descriptor of a client of the proxy. */
void peer_adopt(struct peer *peer, int descriptor);

/* Waits for the connection. The address and the context, which may be NULL, are lent for as long.
 */
void peer_dial(struct peer *peer, const struct address *address, struct tls_context *tls);

void peer_close(struct peer *peer);

void peer_send(struct peer *peer, struct arguments arguments);

/* Starts writing what is queued, so that the server works while another is awaited. */
void peer_flush(struct peer *peer);

/* The next reply, which lasts until the next is taken from this peer. VALUE_NONE once the run has
 * stopped, as it does when the connection fails. */
struct value peer_take_any(struct peer *peer);

/* The same, but an error that would meet every key, such as OOM, stops the run. */
struct value peer_take(struct peer *peer);

/* Sends one command while no other is outstanding, and gives peer_take_any. */
struct value peer_ask(struct peer *peer, struct arguments arguments);

/* Returns whether the reply is of this kind. If not, it stops the run and blames the command. */
bool peer_expect(struct peer *peer, struct value reply, enum value_kind kind, const char *command);

/* Its time, in milliseconds since the epoch. */
static inline int64_t peer_now(const struct peer *peer)
{
    return (clock_wall() + peer->clock_offset) / MILLISECOND;
}

/* A number as a command's word, which lasts to the end of the enclosing block. */
#define PEER_NUMBER(number) peer_format_number((number), (char[WRITE_HEADER_SIZE]){0})
struct slice peer_format_number(long long number, char room[WRITE_HEADER_SIZE]);

#endif
