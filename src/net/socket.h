/* Listening sockets, and facts about connected ones. */
#ifndef NET_SOCKET_H
#define NET_SOCKET_H

#include "base/buffer.h"
#include "net/address.h"

enum {
    SOCKET_MOST_PER_ADDRESS = 4,
    SOCKET_NAME_SIZE = 112,
};

/* Binds non-blocking listening sockets, one for each address that the host has, and returns how
 * many; or 0, with the cause and its fix in `error`. May block on a look-up: call it at start.
 * A socket file that nobody listens on is replaced, and gets the permissions `unix_mode`. */
size_t socket_listen(const struct address *address, unsigned unix_mode,
                     int descriptors[SOCKET_MOST_PER_ADDRESS], struct buffer *error);

/* Removes the file of a Unix listener, and does nothing for any other. Call it before closing. */
void socket_remove_path(int descriptor);

/* Sets TCP_NODELAY, and keepalive probes after `keepalive` of silence unless that is 0. */
void socket_tune(int descriptor, int64_t keepalive);

/* The ends of a socket as CLIENT LIST shows them: 10.0.0.1:5, [::1]:5 or /path:0. Return `name`. */
const char *socket_peer_name(int descriptor, char name[SOCKET_NAME_SIZE]);
const char *socket_local_name(int descriptor, char name[SOCKET_NAME_SIZE]);

/* Whether the peer is on a loopback address or a Unix socket. */
bool socket_peer_is_local(int descriptor);

/* False once it has been reset, when it can no longer be told who that was. */
bool socket_has_peer(int descriptor);

/* Whether the kernel holds bytes that a TCP peer has had no room for. */
bool socket_has_unsent(int descriptor);

#endif
