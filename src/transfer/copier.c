#include "transfer/copier.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "serve/version.h"
#include "transfer/libraries.h"
#include "transfer/restore.h"
#include "transfer/verify.h"

static const int64_t notable_skew = 2 * SECOND;

static struct slice ask_info(struct peer *peer, const char *section)
{
    struct value reply = peer_ask(peer, ARGUMENTS(SLICE("INFO"), slice_of(section)));
    if (slice_starts_with(reply.text, "NOAUTH"))
        report_stop(peer->report, "%s wants a password; set [transfer] password_file", peer->name);
    return peer_expect(peer, reply, VALUE_STRING, "INFO") ? reply.text : SLICE("");
}

static long long number_of(struct slice text)
{
    long long number = 0;
    return slice_to_integer(text, &number) ? number : 0;
}

static void log_in(struct peer *peer, const struct config *config)
{
    const char *user = config->transfer.username;
    if (config->transfer.password == NULL)
        return;
    struct slice password = slice_of(config->transfer.password);
    struct value reply = user != NULL
                             ? peer_ask(peer, ARGUMENTS(SLICE("AUTH"), slice_of(user), password))
                             : peer_ask(peer, ARGUMENTS(SLICE("AUTH"), password));
    peer_expect(peer, reply, VALUE_STATUS, "AUTH");
}

static void greet(struct peer *peer)
{
    struct slice info = ask_info(peer, "server");
    struct slice version = slice_field(info, "redis_version");
    struct slice mode = slice_field(info, "redis_mode");
    char text[32];
    (void)snprintf(text, sizeof(text), "%.*s", (int)version.length,
                   version.length > 0 ? version.data : "");
    peer->restores_carefully = version_text_has(text, FEATURE_CAREFUL_RESTORE);
    peer->is_modern = number_of(slice_take_until(&version, '.')) >= 7;
    if (mode.length == 0)
        mode = slice_field(info, "server_mode");
    if (mode.length > 0 && !slice_is(mode, "standalone"))
        report_stop(peer->report, "%s is a node of a cluster or a sentinel, not a single server",
                    peer->name);
    struct value time = peer_ask(peer, ARGUMENTS(SLICE("TIME")));
    if (time.kind == VALUE_ARRAY)
        peer->clock_offset = number_of(value_element(time, 0).text) * SECOND +
                             number_of(value_element(time, 1).text) - clock_wall();
}

/* It falls back to 0 at each save, so growth shows writes, and no growth shows nothing. */
static long long count_changes(struct peer *peer)
{
    return peer->is_proxy ? 0
                          : number_of(slice_field(ask_info(peer, "persistence"),
                                                  "rdb_changes_since_last_save"));
}

/* Both passes would agree on whatever it happens to hold. */
static void refuse_stale_replica(struct peer *peer)
{
    if (slice_is(slice_field(ask_info(peer, "replication"), "master_link_status"), "down"))
        report_stop(peer->report,
                    "%s is a replica that is cut off from its primary, so it may lack data; name "
                    "the primary, or promote it with REPLICAOF NO ONE",
                    peer->name);
}

static bool select_at(struct peer *peer, const struct holding *holding)
{
    char shown[REPORT_QUOTE_SIZE];
    peer_send(peer, ARGUMENTS(SLICE("SELECT"), PEER_NUMBER(holding->database)));
    struct value reply = peer_take(peer);
    if (reply.kind == VALUE_ERROR)
        report_problem(
            peer->report, "database %u is left out, with %" PRIu64 " keys: %s says %s; see %s",
            holding->database, holding->keys, peer->name, report_quote(reply.text, shown),
            peer->is_proxy ? "[keys] databases" : "its setting `databases`");
    return reply.kind == VALUE_STATUS;
}

static bool select_database(struct copy *copy, const struct holding *holding)
{
    copy->report->database = holding->database;
    return select_at(copy->source, holding) && select_at(copy->target, holding);
}

/* So that the operator learns of the others at once. */
static void keep_reachable(struct copy *copy, struct inventory *inventory)
{
    size_t kept = 0;
    for (size_t index = 0; index < inventory->count; index++) {
        if (select_database(copy, &inventory->items[index])) {
            copy->report->expected += inventory->items[index].keys;
            inventory->items[kept++] = inventory->items[index];
        }
    }
    inventory->count = kept;
}

static void run_pass(struct copy *copy, const struct inventory *inventory, const char *activity,
                     void (*pass)(struct copy *copy))
{
    report_begin_pass(copy->report, activity);
    for (size_t index = 0; index < inventory->count; index++) {
        if (select_database(copy, &inventory->items[index]))
            pass(copy);
    }
    report_end(copy->report);
}

static void warn_of_skew(const struct copy *copy)
{
    int64_t skew = copy->target->clock_offset - copy->source->clock_offset;
    if (llabs(skew) > notable_skew && !copy->report->stopped)
        report_say("Warning: the destination's clock is %+.0f s off the source's. Keys keep their "
                   "times of expiry, so their lives change by as much.",
                   (double)skew / SECOND);
}

static void give_verdict(const struct copy *copy, size_t databases, size_t libraries,
                         int64_t elapsed)
{
    if (copy->report->stopped) {
        report_say("Incomplete: stopped after copying %" PRIu64 " keys. Run it again to go on.",
                   copy->copied);
        return;
    }
    report_say("Keys: %" PRIu64 " copied, %" PRIu64 " already there; %" PRIu64 " verified, %" PRIu64
               " missing or different. Databases: %zu. Libraries: %zu. Time: %.1f s.",
               copy->copied, copy->present, copy->verified, copy->wrong, databases, libraries,
               (double)elapsed / SECOND);
    if (copy->opaque > 0)
        report_say("For %" PRIu64 " keys of modules, only the dump's checksum, the type and the "
                   "expiry could be checked.",
                   copy->opaque);
    if (copy->report->problems == 0)
        report_say("Complete: the destination has everything that the source has.");
    else
        report_say("Incomplete: see the problems above.%s",
                   copy->wrong > 0 && !copy->overwrites
                       ? " With the writers stopped, --overwrite replaces the keys that differ."
                       : "");
}

static void copy_all(struct copy *copy, struct inventory *inventory)
{
    int64_t started_at = clock_now();
    long long changes = count_changes(copy->source);
    warn_of_skew(copy);
    keep_reachable(copy, inventory);
    run_pass(copy, inventory, "Copying", restore_database);
    /* After the keys: the proxy fits a library to the databases that it has served. */
    size_t libraries = libraries_copy(copy);
    run_pass(copy, inventory, "Verifying", verify_database);
    changes = count_changes(copy->source) - changes;
    if (changes > 0)
        report_say("Warning: the source took %lld writes meanwhile. The destination may lack the "
                   "last of them, and keeps the keys that they deleted.",
                   changes);
    give_verdict(copy, inventory->count, libraries, clock_now() - started_at);
}

bool copier_run(const struct copier *copier)
{
    const struct config *config = copier->config;
    struct peer cluster = {.report = copier->report, .name = "the cluster"};
    struct peer server = {.report = copier->report, .patience = config->transfer.timeout};
    struct copy copy = {.report = copier->report,
                        .source = copier->imports ? &server : &cluster,
                        .target = copier->imports ? &cluster : &server,
                        .overwrites = config->transfer.overwrite};
    address_format(&config->transfer.address, server.name);
    peer_adopt(&cluster, copier->descriptor);
    peer_dial(&server, &config->transfer.address, copier->tls);
    log_in(&server, config);
    greet(&server);
    greet(&cluster);
    copy.withholds_modules = !copy.target->restores_carefully && !restore_finds_modules(&copy);
    /* Where the server has it, this keeps reading from changing what it evicts first. */
    peer_ask(copy.source, ARGUMENTS(SLICE("CLIENT"), SLICE("NO-TOUCH"), SLICE("ON")));
    if (copier->imports) {
        refuse_stale_replica(&server);
        inventory_add_info(copier->inventory, ask_info(&server, "keyspace"), 0);
    }
    copy_all(&copy, copier->inventory);
    peer_close(&server);
    peer_close(&cluster);
    return copier->report->problems == 0;
}
