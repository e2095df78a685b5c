/* The slowest requests, timed as clients saw them. */
#ifndef ROUTE_SLOWLOG_H
#define ROUTE_SLOWLOG_H

#include "route/route.h"

/* The request may have no arguments left; its wire is always there. */
void slowlog_record(const struct request *request, int64_t elapsed);

#endif
