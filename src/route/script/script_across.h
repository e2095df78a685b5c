/* A script that only reads, with keys in several slots: staged, with its body from the cache. */
#ifndef ROUTE_SCRIPT_SCRIPT_ACROSS_H
#define ROUTE_SCRIPT_SCRIPT_ACROSS_H

#include "route/route.h"

extern const struct route script_across_route;

#endif
