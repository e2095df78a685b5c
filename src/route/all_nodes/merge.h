/* Makes one server's reply out of many nodes' replies to the same command. */
#ifndef ROUTE_ALL_NODES_MERGE_H
#define ROUTE_ALL_NODES_MERGE_H

#include "resp/value.h"
#include "serve/route.h"

struct answer {
    uint64_t node;
    struct bytes bytes;
    struct value value;
};

struct answers {
    const struct answer *items;
    size_t count;
};

/* By the command's `merge`. */
void merge_answers(const struct request *request, struct answers answers, struct buffer *out);

/* For MERGE_CUSTOM, given at least one answer and no error. */
void merge_reports(const struct request *request, struct answers answers, struct buffer *out);

/* Appends the database's keys in an array under the client's names, and returns how many. A name
 * must match the pattern, unless its data is NULL. */
size_t merge_keys(unsigned database, struct slice pattern, struct value array, struct buffer *out);

#endif
