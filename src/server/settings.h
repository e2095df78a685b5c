/* A config with the TLS contexts that its files make: what a reload swaps as one. */
#ifndef SERVER_SETTINGS_H
#define SERVER_SETTINGS_H

#include "config/config.h"
#include "net/tls.h"

/* Holds a reference to each. A context is NULL when that side does not use TLS. */
struct settings {
    struct config *config;
    struct tls_context *link_tls;
    struct tls_context *listener_tls;
};

/* Reads the certificates and keys. On failure `settings` is zeroed and `error` has the cause. */
bool settings_open(struct settings *settings, struct config *config, struct buffer *error);

/* Leaves it zeroed. */
void settings_close(struct settings *settings);

bool settings_has_tls_listener(const struct config *config);

#endif
