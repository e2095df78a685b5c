/* Reads whole RESP2 and RESP3 replies in place, keeping each part's own bytes at hand, so that a
 * route can pass parts on unchanged. */
#ifndef RESP_VALUE_H
#define RESP_VALUE_H

#include "base/slice.h"

enum value_kind {
    VALUE_NONE, /* there was nothing to read */
    VALUE_NIL,
    VALUE_STATUS,
    VALUE_ERROR,
    VALUE_INTEGER, /* booleans too */
    VALUE_STRING,  /* bulk and verbatim strings, doubles and big numbers */
    VALUE_ARRAY,   /* sets, maps and pushes too; raw.data[0] tells which */
};

struct value {
    enum value_kind kind;
    struct slice raw;      /* all of its bytes */
    struct slice text;     /* of a status, error, integer or string */
    long long number;      /* an integer's value, or an array's length; a map counts twice */
    struct slice elements; /* an array's, for value_next */
};

/* Takes the first value off `rest`. At the end, or at malformed bytes, gives VALUE_NONE. */
struct value value_next(struct slice *rest);

struct value value_first(struct slice replies);
struct value value_last(struct slice replies);

/* Takes time in line with `index`: use value_next to walk an array. */
struct value value_element(struct value array, size_t index);

/* In a map, or an array of names and values. */
struct value value_field(struct value map, const char *name);

/* How many values lie end to end. */
size_t value_count(struct slice values);

/* What comes before an array's elements. */
static inline struct slice value_header(struct value array)
{
    return (struct slice){array.raw.data, array.raw.length - array.elements.length};
}

static inline bool value_is_error(struct slice reply)
{
    return reply.length > 0 && (reply.data[0] == '-' || reply.data[0] == '!');
}

#endif
