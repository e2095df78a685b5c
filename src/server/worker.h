/* A thread with a loop and a router of its own. These functions are for the main thread. */
#ifndef SERVER_WORKER_H
#define SERVER_WORKER_H

#include "route/router.h"

struct worker;

/* NULL when descriptors have run out. `tls` is for links. */
struct worker *worker_new(struct fleet *fleet, struct config *config, struct tls_context *tls);

struct router *worker_router(struct worker *worker);

bool worker_start(struct worker *worker);

/* Hands over an accepted socket, with the listener's context or NULL. */
void worker_accept(struct worker *worker, int descriptor, struct tls_context *tls);

/* See discovery_callback. */
void worker_install(struct worker *worker, struct slot_map *map, uint64_t round,
                    const char *problem);

/* Its clients get the replies to what they have sent, and are then closed. */
void worker_drain(struct worker *worker);

/* Once no worker has a client. Waits for the thread, and frees everything. */
void worker_stop(struct worker *worker);

#endif
