/* What the files of this folder share. */
#ifndef CLIENT_INTERNAL_H
#define CLIENT_INTERNAL_H

#include "client/request.h"

enum {
    FIRST_WINDOW = 32,
    /* Past these, a client starts no more commands. */
    MOST_UNSENT = 1024 * 1024,
    MOST_CHARGED = 8 * 1024 * 1024,
};

/* client.c */
/* Closes or frees the client if it has nothing left to do. */
void client_check_done(struct client *client);

/* reading.c */
void reading_on_readable(struct transport *transport);
void reading_resume(struct task *task);

/* writing.c */
void writing_on_writable(struct transport *transport);
void writing_flush(struct task *task);
void writing_schedule(struct client *client);
void writing_release_held(struct timer *timer);

/* request.c */
/* Queues bytes that answer no command behind the client's requests. */
void request_queue_message(struct client *client, struct bytes message);
/* Frees the replies that a closed client will never be sent. */
void request_drop_held(struct client *client);
void request_free_spares(struct clients *clients);

#endif
