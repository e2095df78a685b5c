/* The effective settings. A config never changes once loaded: a reload makes a new one. Durations
 * are microseconds and sizes are bytes. A string that is not set is NULL. */
#ifndef CONFIG_CONFIG_H
#define CONFIG_CONFIG_H

#include <stdatomic.h>

#include "base/buffer.h"
#include "base/log.h"
#include "net/address.h"

enum read_from {
    READ_FROM_PRIMARY,
    READ_FROM_PRIMARY_PREFERRED,
    READ_FROM_REPLICA_PREFERRED,
    READ_FROM_ANY,
    READ_FROM_NEAREST,
    READ_FROM_ZONE,
};

enum cross_slot {
    CROSS_SLOT_EMULATE,
    CROSS_SLOT_SPLIT,
    CROSS_SLOT_STRICT,
};

enum ping {
    PING_LOCAL,
    PING_CLUSTER,
};

struct address_list {
    struct address *items;
    size_t count;
};

/* An empty host or a port of 0 matches any on the left, and keeps the announced one on the right.
 */
struct remap_rule {
    struct address from;
    struct address to;
};

struct remap_list {
    struct remap_rule *items;
    size_t count;
};

enum {
    ZONE_NAME_SIZE = 64
};

/* Puts in a zone the nodes of a network, or those that match as on the left of a remap rule. */
struct zone_rule {
    struct address match; /* its host is a network's, when `is_network` */
    bool is_network;
    unsigned bits;
    char zone[ZONE_NAME_SIZE];
};

struct zone_list {
    struct zone_rule *items;
    size_t count;
};

struct config {
    atomic_size_t references;
    void (*destroy)(struct config *config);
    char *path; /* of the ini file */

    struct {
        struct address_list listen;
        int64_t threads; /* 0 is auto */
        char *password;  /* also holds what password_file held */
        char *password_file;
        bool protected_mode;
        bool allow_admin_commands;
        char *tls_cert_file;
        char *tls_key_file;
        char *tls_ca_file;
        bool tls_require_client_cert;
        int64_t unix_socket_mode;
        int64_t tcp_keepalive;
        int64_t idle_timeout;
        enum ping ping;
        int64_t batch_delay;
        bool batch_delay_is_chosen;
        bool io_uring;
        int64_t drain_delay;
        int64_t drain_timeout;
        int64_t slowlog_threshold;
        int64_t slowlog_length;
        int64_t hotkeys_sample;
        char *zone;
    } proxy;

    struct {
        char *name; /* of the [cluster NAME] section that was picked */
        struct address_list seeds;
        char *username; /* username, password and tls also hold what a seed's URL said */
        char *password;
        char *password_file;
        bool tls;
        bool tls_verify;
        char *tls_ca_file;
        char *tls_cert_file;
        char *tls_key_file;
        char *tls_server_name;
        int64_t timeout;
        bool timeout_is_chosen; /* and is not just the default */
        int64_t connect_timeout;
        int64_t refresh_interval;
        int64_t poll_interval;
        enum read_from read_from;
        enum cross_slot cross_slot;
        struct remap_list remap;
        struct zone_list zones;
    } cluster;

    struct {
        int64_t databases;
        char *tag; /* see config/key_lists.h */
        char *one_slot_databases;
        char *presets;
    } keys;

    struct {
        struct address address; /* from --import or --export, whose URL also gives a login */
        bool overwrite;
        char *username;
        char *password;
        char *password_file;
        bool tls_verify;
        char *tls_ca_file;
        char *tls_cert_file;
        char *tls_key_file;
        char *tls_server_name;
        int64_t timeout;
    } transfer;

    struct {
        char *keys; /* see config/key_lists.h */
        int64_t memory;
        int64_t max_age;
    } cache;

    struct {
        int64_t clients;
        int64_t bulk_length;
        int64_t arguments;
        int64_t input;
        int64_t output;
        int64_t pipeline;
        int64_t leases;
        int64_t memory; /* 0 is auto */
        int64_t staged_bytes;
        int64_t script_cache;
    } limits;

    struct {
        struct address_list listen;
    } admin;

    struct {
        enum log_level level;
        enum log_format format;
        int64_t repeat_limit;
    } log;
};

enum config_action {
    CONFIG_RUN,
    CONFIG_CHECK,
    CONFIG_HEALTH_CHECK,
    CONFIG_HELP,
    CONFIG_VERSION,
    CONFIG_APPLY_RULES,
    CONFIG_IMPORT,
    CONFIG_EXPORT,
};

/* Whether it is a run that does one job on the data; see server/tool.h. */
static inline bool config_action_is_tool(enum config_action action)
{
    return action > CONFIG_VERSION;
}

/* Any thread may hold and release. */
static inline struct config *config_hold(struct config *config)
{
    atomic_fetch_add_explicit(&config->references, 1, memory_order_relaxed);
    return config;
}

static inline void config_release(struct config *config)
{
    if (config != NULL && atomic_fetch_sub(&config->references, 1) == 1)
        config->destroy(config);
}

#endif
