/* Redis closes a connection whose user loses a right that it is using. A route that restores its
 * links must tell that from a fault, and close the client too. */
#ifndef ROUTE_FORBIDDEN_H
#define ROUTE_FORBIDDEN_H

#include "backend/call.h"

/* Whether this error says that the caller's user lacks a right, or can no longer sign in. The
 * proxy's own password being refused is no fault of a client's. */
static inline bool forbidden_by(const struct caller *caller, struct slice error)
{
    static const char refused[] = ": WRONGPASS ";
    return slice_starts_with(error, "-NOPERM") ||
           (caller->user != NULL &&
            memmem(error.data, error.length, refused, sizeof(refused) - 1) != NULL);
}

#endif
