/* One end of a real connection, which sends what it is given and keeps what it receives. */
#ifndef NET_PEER_H
#define NET_PEER_H

#include "net/address.h"
#include "net/transport.h"

struct net_peer {
    struct transport transport;
    struct slice unsent; /* the test's own bytes */
    size_t part_size;    /* writes are cut into parts of this size; 0 is one part */
    size_t read_size;    /* the most to read at once; 0 is plenty */
    bool pause_after_read;
    struct buffer received;
    unsigned reads;
    unsigned short_writes;
    unsigned writables;
    bool ended;
    char error[256];
};

/* Check's time limit ends a wait that never does. */
#define NET_WAIT(loop, condition)                                                                  \
    while (!(condition))                                                                           \
    net_run_for(loop, MILLISECOND)

void net_run_for(struct loop *loop, int64_t duration);

struct address net_address(const char *text);

/* Listens on a free port of a loopback IP address, and says where. */
int net_listen(const char *host, struct address *address);

/* Two connected, non-blocking sockets with small buffers. */
void net_socket_pair(int ends[2]);
void net_tcp_pair(int ends[2]);

/* Bytes in which a shift or repeat shows. They last as long as the process; at most 4 MiB. */
struct slice net_pattern(size_t length);

/* Uses up every descriptor until net_restore_descriptors, but for `spare` of them. */
void net_exhaust_descriptors(int spare);
void net_restore_descriptors(void);

void net_peer_open(struct net_peer *peer, struct loop *loop, int descriptor,
                   struct tls_session *tls);
void net_peer_send(struct net_peer *peer, struct slice bytes);

/* Ends the outgoing half; reading goes on. */
void net_peer_finish_writing(struct net_peer *peer);

/* Runs the loop until the peer has this many bytes, and checks that they are just these. */
void net_peer_expect(struct net_peer *peer, struct slice bytes);

void net_peer_free(struct net_peer *peer);

#endif
