/* From the pushes on a subscriber's links to the messages that its client gets. */
#ifndef ROUTE_PUBSUB_MESSAGE_H
#define ROUTE_PUBSUB_MESSAGE_H

#include "route/pubsub/subscriber.h"

/* Takes whatever a node sent that answers no call. */
void message_receive(struct subscriber *subscriber, uint64_t node, struct bytes push);

/* Delivers messages that were kept back, unless their subscriptions have ended since. */
void message_deliver_all(struct subscriber *subscriber, struct slice pushes);

#endif
