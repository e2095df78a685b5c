/* What the steps of one copy share. They work on the database that both peers have selected. */
#ifndef TRANSFER_STATE_H
#define TRANSFER_STATE_H

#include "transfer/peer.h"

struct copy {
    struct report *report;
    struct peer *source;
    struct peer *target;
    bool overwrites;
    bool withholds_modules; /* their values could stop the target */

    /* Keys, by what the first pass did with them. */
    uint64_t copied;
    uint64_t present;
    size_t heaviest;
    char refusal[REPORT_QUOTE_SIZE]; /* the first of a DUMP or a RESTORE */

    /* And by what the second found. */
    uint64_t verified;
    uint64_t opaque; /* among those: of a module's type, and with another dump at each end */
    uint64_t wrong;
};

#endif
