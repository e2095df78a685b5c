/* The end of a pop: what it took goes to the client, or back where it was. */
#ifndef ROUTE_BLOCKING_DELIVERY_H
#define ROUTE_BLOCKING_DELIVERY_H

#include "route/blocking/form.h"

/* Answers the request with the lent reply. If that holds elements of a list or a sorted set and the
 * client has left, they are put back first. */
void delivery_make(struct request *request, const struct form *form, struct bytes reply);

#endif
