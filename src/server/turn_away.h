/* Giving a connection that will not be served one error, on the main thread. */
#ifndef SERVER_TURN_AWAY_H
#define SERVER_TURN_AWAY_H

#include "net/transport.h"

enum {
    TURN_AWAY_MOST = 4 /* TLS handshakes under way; a further connection is closed with no word */
};

/* Start with a zeroed one, and set `loop`. */
struct turn_away {
    struct loop *loop;
    struct farewell *waiting[TURN_AWAY_MOST];
};

/* Takes the descriptor. `tls` is its listener's context or NULL, and `error` is a constant. */
void turn_away_connection(struct turn_away *turn_away, int descriptor, struct tls_context *tls,
                          const char *error);

/* Closes those that still wait. Their memory goes with the loop's tasks. */
void turn_away_stop(struct turn_away *turn_away);

#endif
