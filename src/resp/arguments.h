/* One command as a list of words, the name first. It owns nothing. */
#ifndef RESP_ARGUMENTS_H
#define RESP_ARGUMENTS_H

#include "base/slice.h"

struct arguments {
    const struct slice *items;
    size_t count;
};

/* ARGUMENTS(SLICE("GET"), key) lasts to the end of the enclosing block. */
#define ARGUMENTS(...)                                                                             \
    ((struct arguments){(const struct slice[]){__VA_ARGS__},                                       \
                        sizeof((const struct slice[]){__VA_ARGS__}) / sizeof(struct slice)})

#endif
