/* Where the keys and the timeout are in a pop or a stream read. Options are left for a node to
 * judge. */
#ifndef ROUTE_BLOCKING_FORM_H
#define ROUTE_BLOCKING_FORM_H

#include "route/blocking/blocking.h"

enum form_kind {
    FORM_OTHER, /* a move, or a learned command */
    FORM_LIST,
    FORM_SORTED_SET,
    FORM_STREAM,
    FORM_GROUP, /* XREADGROUP */
};

struct form {
    enum form_kind kind;
    size_t first_key;
    size_t key_count;        /* 0 when they cannot be told; a stream's id is this far after it */
    bool counted;            /* the word before the keys is their number */
    bool from_left;          /* of a list */
    size_t timeout_position; /* 0 when it has none, or none that is known */
    enum timeout_unit unit;
    struct slice group;
    size_t claim_position; /* of the numbers after CLAIM, MAXCOUNT and MAXSIZE, or 0 */
    size_t most_entries_position;
    size_t most_bytes_position;
};

/* The arity must fit. */
struct form form_of(const struct command *command, struct arguments arguments);

static inline bool form_reads_streams(const struct form *form)
{
    return form->kind == FORM_STREAM || form->kind == FORM_GROUP;
}

static inline struct put_back form_put_back(const struct form *form)
{
    if (form->kind == FORM_LIST)
        return (struct put_back){form->from_left ? PUT_BACK_LEFT : PUT_BACK_RIGHT, form->counted};
    return (struct put_back){form->kind == FORM_SORTED_SET ? PUT_BACK_SORTED : PUT_BACK_NOTHING,
                             form->counted};
}

/* How many words the stream option that starts with this one takes, itself included. */
size_t form_option_length(struct slice word);

/* When the wait ends. Returns false when the timeout is absent or bad. */
bool form_until(const struct form *form, const struct request *request, int64_t *until);

#endif
