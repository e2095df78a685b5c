/* Walks every key of every database, to find those that are not where this process's layout puts
 * them, and perhaps to move them there. */
#ifndef ROUTE_RULES_AUDIT_H
#define ROUTE_RULES_AUDIT_H

#include "naming/database.h"
#include "naming/helper_key.h"
#include "serve/haul.h"
#include "serve/walk.h"

enum audit_kind {
    AUDIT_GLANCE, /* at the first pages for marked names, and at all if one is a stray */
    AUDIT_CHECK,  /* ends at the first misplaced key that is no stray */
    AUDIT_RESUME, /* delivers what a move that was cut off left parked; finds what is in transit */
    AUDIT_MOVE,
};

/* Embed one, zeroed. */
struct audit {
    /* With an error reply, which is lent, or nothing. It may start the audit again. */
    void (*done)(struct audit *audit, struct slice error);
    int64_t held_until; /* the owner keeps this ahead; no move is sent later */
    uint64_t seen;
    uint64_t misplaced; /* and left so */
    uint64_t moved;
    bool has_strays; /* see dispute_add_stray */

    enum audit_kind kind;
    struct walk walk;
    struct step *step;
    bool homes[DATABASE_MOST]; /* the nodes' own databases that are still to be walked */
    unsigned pages;
    char room[HELPER_KEY_SIZE];
    struct slice parking;
    enum {
        AUDIT_ASKING,
        AUDIT_PARKING,
        AUDIT_HAULING,
    } stage;
    struct buffer moves; /* this page's stored names, each with its place */
    struct haul haul;
};

/* Nothing is called back before it returns. */
void audit_start(struct audit *audit, struct worker *worker, enum audit_kind kind);

/* No callback follows. It need not be running. */
void audit_cancel(struct audit *audit);

#endif
