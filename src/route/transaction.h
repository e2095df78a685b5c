/* MULTI, EXEC, DISCARD, WATCH and UNWATCH. */
#ifndef ROUTE_TRANSACTION_H
#define ROUTE_TRANSACTION_H

#include "route/route.h"

/* Takes the commands of a client in CLIENT_IN_MULTI, but for those flagged COMMAND_NOT_QUEUED. */
extern const struct route transaction_queue_route;

/* Answers a command that dispatch refused inside MULTI, which dooms the transaction. */
void transaction_reject(struct request *request, const char *error);

#endif
