#include "config/setting.h"

#include "base/clock.h"
#include "base/memory.h"

#define DAY (86400 * SECOND)
#define KB INT64_C(1024)
#define GB (KB * KB * KB)

/* Naming the member once keeps a key and its field from drifting apart. */
#define ROW(part, name, kind, text)                                                                \
    .section = #part, .key = #name, .type = SETTING_##kind, .initial = (text),                     \
    .offset = offsetof(struct config, part.name) /* NOLINT(bugprone-macro-parentheses) */
#define RANGE(from, to) .least = (from), .most = (to)

static const char *const read_from_names[] = {
    "primary", "primary-preferred", "replica-preferred", "any", "nearest", "zone", NULL};
static const char *const cross_slot_names[] = {"emulate", "split", "strict", NULL};
static const char *const ping_names[] = {"local", "cluster", NULL};
static const char *const level_names[] = {"debug", "info", "warning", "error", NULL};
static const char *const format_names[] = {"text", "json", NULL};

const struct setting setting_table[] = {
    {ROW(proxy, listen, LISTEN, "127.0.0.1:6379"), .needs_restart = true,
     .meaning = "Where clients connect."},
    {ROW(proxy, threads, COUNT, "auto"), RANGE(1, 256), .may_be_auto = true, .needs_restart = true,
     .meaning = "Worker threads. `auto` follows CPU affinity and the cgroup quota, up to 4."},
    {ROW(proxy, password, SECRET, ""), .meaning = "What clients must give as the user `default`."},
    {ROW(proxy, password_file, FILE, ""), .meaning = "A file that holds `password`."},
    {ROW(proxy, protected_mode, SWITCH, "yes"),
     .meaning = "With no password, refuse clients that are not on loopback or a Unix socket."},
    {ROW(proxy, allow_admin_commands, SWITCH, "no"),
     .meaning = "Let `PROXY NODE` run commands that reshape or stop a node."},
    {ROW(proxy, tls_cert_file, FILE, ""),
     .meaning = "The certificate chain of `tls://` listeners, as PEM."},
    {ROW(proxy, tls_key_file, FILE, ""), .meaning = "The private key of `tls_cert_file`."},
    {ROW(proxy, tls_ca_file, FILE, ""),
     .meaning = "The authorities that clients' certificates are checked against."},
    {ROW(proxy, tls_require_client_cert, SWITCH, "no"),
     .meaning = "Refuse a TLS client that shows no certificate."},
    {ROW(proxy, unix_socket_mode, MODE, "660"), RANGE(0, 0777), .needs_restart = true,
     .meaning = "The permissions of `unix:` listeners."},
    {ROW(proxy, tcp_keepalive, DURATION, "60s"), RANGE(0, 32400 * SECOND),
     .meaning = "Idle time before TCP probes a client or a node. 0 turns it off."},
    {ROW(proxy, idle_timeout, DURATION, "0"), RANGE(0, 365 * DAY),
     .meaning = "Close a client that has been idle for this long, unless it is blocked, subscribed "
                "or monitoring. 0 turns it off."},
    {ROW(proxy, ping, CHOICE, "local"), .choices = ping_names,
     .meaning = "With `cluster`, `PING` and `INFO` fail while no primary can serve. Choose it "
                "where a monitor watches the proxy as one Redis."},
    {ROW(proxy, batch_delay, DURATION, "200us"), RANGE(0, MILLISECOND),
     .meaning = "The longest pause before polling, taken only while four or more clients wait for "
                "replies. Unless it is set, a busy proxy before more than six primaries may pause "
                "for 1.5 ms. 0 turns off both the pause and the holding of replies for a batch."},
    {ROW(proxy, io_uring, SWITCH, "yes"), .needs_restart = true,
     .meaning = "Send the writes of a turn in one system call, which saves some CPU. It is not "
                "used before Linux 5.18, or under a seccomp filter."},
    {ROW(proxy, drain_delay, DURATION, "2s"), RANGE(0, DAY),
     .meaning = "How long the proxy keeps serving, unready, after SIGTERM."},
    {ROW(proxy, drain_timeout, DURATION, "25s"), RANGE(0, DAY),
     .meaning = "The longest time from SIGTERM to exit."},
    {ROW(proxy, slowlog_threshold, DURATION, "10ms"), RANGE(0, DAY),
     .meaning = "A request that takes this long goes into `PROXY SLOWLOG`."},
    {ROW(proxy, slowlog_length, COUNT, "128"), RANGE(0, 100000),
     .meaning = "Entries that `PROXY SLOWLOG` keeps."},
    {ROW(proxy, hotkeys_sample, COUNT, "100"), RANGE(0, 1000000000),
     .meaning = "`PROXY HOTKEYS` samples one request in this many. 0 turns it off."},
    {ROW(proxy, zone, TEXT, ""),
     .meaning = "The zone that the proxy runs in, for `read_from = zone`."},

    {ROW(cluster, seeds, SEEDS, ""),
     .meaning = "Nodes to ask for the slot map. At least one is required."},
    {ROW(cluster, username, TEXT, ""), .meaning = "The ACL user that the proxy logs in as."},
    {ROW(cluster, password, SECRET, ""), .meaning = "The password that the proxy gives to nodes."},
    {ROW(cluster, password_file, FILE, ""),
     .meaning = "A file that holds `password`. A change takes effect with no reload."},
    {ROW(cluster, tls, SWITCH, "no"), .meaning = "Connect to nodes with TLS."},
    {ROW(cluster, tls_verify, SWITCH, "yes"), .meaning = "Check each node's certificate."},
    {ROW(cluster, tls_ca_file, FILE, ""),
     .meaning = "The authorities that nodes' certificates are checked against, in place of the "
                "system's."},
    {ROW(cluster, tls_cert_file, FILE, ""),
     .meaning = "The client certificate that the proxy shows to nodes."},
    {ROW(cluster, tls_key_file, FILE, ""), .meaning = "The private key of `tls_cert_file`."},
    {ROW(cluster, tls_server_name, TEXT, ""),
     .meaning = "The name to send as SNI and to expect in certificates, in place of each node's "
                "host."},
    {ROW(cluster, timeout, DURATION, "5s"), RANGE(MILLISECOND, DAY),
     .meaning = "One deadline for a request with all its retries. Unless it is set, a slow command "
                "on a node that is at work may take longer."},
    {ROW(cluster, connect_timeout, DURATION, "1s"), RANGE(MILLISECOND, DAY),
     .meaning = "The time allowed for connecting to a node."},
    {ROW(cluster, refresh_interval, DURATION, "5s"), RANGE(MILLISECOND, DAY),
     .meaning = "How often the slot map is read when nothing else calls for it."},
    {ROW(cluster, poll_interval, DURATION, "1s"), RANGE(MILLISECOND, DAY),
     .meaning = "The fallback poll of pops that block on several slots."},
    {ROW(cluster, read_from, CHOICE, "primary"), .choices = read_from_names,
     .meaning = "Which copy of a slot serves reads. A replica may lag behind its primary."},
    {ROW(cluster, cross_slot, CHOICE, "emulate"), .choices = cross_slot_names,
     .meaning = "Which commands may span slots: all that can be emulated; only MGET, MSET, DEL, "
                "UNLINK, EXISTS and TOUCH; or none."},
    {ROW(cluster, remap, REMAP, ""),
     .meaning = "Rules that turn the addresses that nodes announce into reachable ones."},
    {ROW(cluster, zones, ZONES, ""),
     .meaning =
         "Rules such as `10.0.1.0/24 -> east-1a`, for nodes that have no `availability-zone`."},

    {ROW(keys, databases, COUNT, "16"), RANGE(1, 1024), .needs_restart = true,
     .meaning = "How many databases `SELECT` can choose from. With 1, it is refused."},
    {ROW(keys, tag, TAGS, ""), .needs_restart = true,
     .meaning = "Rules that keep keys in one slot, so that a script can use them together: "
                "`bull:{*}:*` or `feed* -> feeds`. See [Tag rules](tag-rules.md)."},
    {ROW(keys, one_slot_databases, DATABASES, ""), .needs_restart = true,
     .meaning = "Databases that each lie in one slot."},
    {ROW(keys, presets, PRESETS, ""), .needs_restart = true,
     .meaning = "The rules of known libraries, such as `bullmq` or `laravel`."},

    {ROW(transfer, username, TEXT, ""),
     .meaning = "The ACL user at the single server of `--import` or `--export`."},
    {ROW(transfer, password, SECRET, ""), .meaning = "The password at that server."},
    {ROW(transfer, password_file, FILE, ""), .meaning = "A file that holds `password`."},
    {ROW(transfer, tls_verify, SWITCH, "yes"),
     .meaning = "Check the certificate of a `rediss://` server."},
    {ROW(transfer, tls_ca_file, FILE, ""),
     .meaning = "The authorities that it is checked against, in place of the system's."},
    {ROW(transfer, tls_cert_file, FILE, ""),
     .meaning = "The client certificate to show to that server."},
    {ROW(transfer, tls_key_file, FILE, ""), .meaning = "The private key of `tls_cert_file`."},
    {ROW(transfer, tls_server_name, TEXT, ""),
     .meaning = "The name to send as SNI and to expect in its certificate, in place of its host."},
    {ROW(transfer, timeout, DURATION, "30s"), RANGE(MILLISECOND, DAY),
     .meaning = "How long `--import` and `--export` wait for that server or for the cluster."},

    {ROW(cache, keys, PATTERNS, ""), .needs_restart = true,
     .meaning = "Reads of keys that match, as with `KEYS`, are answered from the proxy's memory. "
                "See [The near cache](near-cache.md)."},
    {ROW(cache, memory, SIZE, "64mb"), RANGE(KB, 1024 * GB),
     .meaning = "The most that the cache holds, which counts against `[limits] memory`."},
    {ROW(cache, max_age, DURATION, "10s"), RANGE(MILLISECOND, DAY),
     .meaning = "The longest life of a cached reply."},

    {ROW(limits, clients, COUNT, "20000"), RANGE(1, 10000000),
     .meaning = "Clients connected at once. Lowered to fit the descriptor limit."},
    {ROW(limits, bulk_length, SIZE, "512mb"), RANGE(1, 1024 * GB),
     .meaning = "The longest argument of a request."},
    {ROW(limits, arguments, COUNT, "10000000"), RANGE(1, INT32_MAX),
     .meaning = "Arguments in one request."},
    {ROW(limits, input, SIZE, "1gb"), RANGE(KB, 1024 * GB),
     .meaning = "One client's unprocessed input, queued transaction and subscriptions."},
    {ROW(limits, output, SIZE, "64mb"), RANGE(KB, 1024 * GB),
     .meaning = "One client's unsent pushed messages. A slow reader of replies is paused instead."},
    {ROW(limits, pipeline, COUNT, "256"), RANGE(1, 1000000),
     .meaning = "One client's requests in flight. Further ones wait their turn."},
    {ROW(limits, leases, COUNT, "4096"), RANGE(1, 10000000),
     .meaning = "Links in the process that are leased to a single client, as for WATCH or BLPOP."},
    {ROW(limits, memory, SIZE, "auto"), RANGE(KB *KB, 1024 * GB), .may_be_auto = true,
     .meaning = "All that the proxy holds for clients. `auto` is three quarters of the container's "
                "memory limit, up to 4gb."},
    {ROW(limits, staged_bytes, SIZE, "64mb"), RANGE(1, 1024 * GB),
     .meaning = "What one cross-slot command may copy between slots."},
    {ROW(limits, script_cache, SIZE, "32mb"), RANGE(0, 1024 * GB),
     .meaning = "Script bodies kept so that EVALSHA works on every node."},

    {ROW(admin, listen, LISTEN, ""), .needs_restart = true,
     .meaning = "Where `/metrics`, `/healthz` and `/readyz` are served over HTTP."},

    {ROW(log, level, CHOICE, "info"), .choices = level_names,
     .meaning = "The lowest level that is written."},
    {ROW(log, format, CHOICE, "text"), .choices = format_names,
     .meaning = "The form of each line on standard error."},
    {ROW(log, repeat_limit, COUNT, "10"), RANGE(0, 1000000000),
     .meaning = "The most lines of one kind in ten seconds. 0 lifts the limit."},
};

const size_t setting_count = ARRAY_LENGTH(setting_table);
