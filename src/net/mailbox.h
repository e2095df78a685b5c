/* Calls that other threads leave for a loop. Private to this folder: see loop_post. */
#ifndef NET_MAILBOX_H
#define NET_MAILBOX_H

#include <stdbool.h>

struct event_base;
struct mailbox;

/* NULL when descriptors have run out. */
struct mailbox *mailbox_new(struct event_base *base);

/* The mailbox must be empty. */
void mailbox_free(struct mailbox *mailbox);

void mailbox_post(struct mailbox *mailbox, void (*run)(void *argument), void *argument);

/* Runs what has been posted so far, and says whether there was anything. */
bool mailbox_deliver(struct mailbox *mailbox);

#endif
