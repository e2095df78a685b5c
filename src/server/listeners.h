/* The listening sockets of one `listen` setting, on the main thread. */
#ifndef SERVER_LISTENERS_H
#define SERVER_LISTENERS_H

#include "config/config.h"
#include "net/loop.h"

struct evhttp;

/* Start with a zeroed one, and set `loop`, `purpose` and either `http` or `accept`. */
struct listeners {
    struct loop *loop;
    const char *purpose; /* starts the log line for each address */
    struct evhttp *http; /* takes the sockets over, and closes them when it is freed */
    void (*accept)(struct listeners *listeners, int descriptor, const struct address *address);

    struct listener **items;
    size_t count;
    struct timer resume;
    struct list entry;
};

/* Binds every address, but does not accept yet. On failure it logs the cause and its fix; close the
 * listeners all the same. */
bool listeners_open(struct listeners *listeners, const struct address_list *addresses,
                    unsigned unix_mode);

/* Leaves connections in the kernel's queue until `delay` has passed, and accepts from then on. */
void listeners_accept_after(struct listeners *listeners, int64_t delay);

/* Also removes the files of Unix sockets. Closing twice does nothing. */
void listeners_close(struct listeners *listeners);

#endif
