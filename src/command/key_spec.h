/* A rule that finds one run of keys among a request's arguments. A command has an array of them,
 * ended by a zeroed one. Only this folder looks inside. */
#ifndef COMMAND_KEY_SPEC_H
#define COMMAND_KEY_SPEC_H

#include <stdbool.h>

enum {
    KEY_SPEC_MOST = 8 /* for one command, without the zeroed one */
};

enum key_spec_kind {
    KEY_SPEC_END,
    KEY_SPEC_RANGE,   /* from the start to `last` */
    KEY_SPEC_COUNTED, /* an argument says how many */
    /* These read the command's options, since a key or a value may look like a keyword. */
    KEY_SPEC_SORT_STORE,
    KEY_SPEC_GEO_STORE,
    KEY_SPEC_STREAMS,
    KEY_SPEC_MIGRATE,
};

struct key_spec {
    enum key_spec_kind kind;
    /* The run starts at `start` or, given a keyword, after the first match from there. A negative
     * `start` counts from the end and searches backwards. */
    int start;
    const char *keyword;
    int step;
    int last;     /* range: counted from the start; when negative, from the end */
    int share;    /* range to the end: above 1, only the first 1/share of the rest are keys */
    int count_at; /* counted: where the count is, from the start */
    int first_at; /* counted: where the first key is, from the start */
    bool written;
};

#endif
