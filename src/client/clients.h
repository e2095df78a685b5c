/* One worker's clients, and what they share. */
#ifndef CLIENT_CLIENTS_H
#define CLIENT_CLIENTS_H

#include "backend/backend.h"
#include "command/command.h"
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
    /* The process's buffers have passed [limits] memory, and this worker has a client. */
    void (*over_memory)(struct clients *clients);
};

#define CLIENTS_LOAD_PERIOD (10 * MILLISECOND)

struct clients {
    struct loop *loop;
    struct backend *backend;
    struct config *config; /* lent by the router */
    const struct clients_hooks *hooks;
    struct counters counters;
    int64_t waiting_time;     /* that clients spent on requests answered in this load period */
    struct tally *by_command; /* by command_id */
    struct list all;          /* closed ones too, until their requests are done */

    struct framed_request framed;
    struct request *spare_requests;
    size_t spare_count;
    struct list holding; /* clients whose replies wait for the rest of their batch */
    struct timer hold_timer;
    bool hold_timer_running;
    struct timer trim_timer;
    bool trim_timer_running;
    uint64_t traffic_at_trim;
    size_t peak_bytes;
};

void clients_init(struct clients *clients, struct loop *loop, struct config *config,
                  const struct clients_hooks *hooks);

/* Once no client is left. */
void clients_free(struct clients *clients);

/* Called on each read, so that memory keeps to its limit and goes back after a burst. */
void clients_note_activity(struct clients *clients);

/* Clients in the whole process, from clients_admit until they are freed. Any thread may call. */
size_t clients_total(void);

/* Counts a connection that is on its way to client_open, and returns its client id. */
uint64_t clients_admit(void);
void clients_depart(void);

#endif
