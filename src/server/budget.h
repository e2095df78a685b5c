/* Shares out the descriptor limit, so that clients cannot take what links to nodes need. */
#ifndef SERVER_BUDGET_H
#define SERVER_BUDGET_H

#include "config/config.h"

struct budget {
    int64_t descriptors;
    size_t workers;
};

/* Raises the soft limit to the hard one, and returns the limit then in force. */
int64_t budget_raise_limit(void);

/* Lowers [limits] leases to fit. Call it before another thread has the config. */
void budget_fit_leases(const struct budget *budget, struct config *config);

/* [limits] clients, lowered to fit beside a cluster of this many nodes; at least 1. */
int64_t budget_clients(const struct budget *budget, const struct config *config, size_t nodes);

#endif
