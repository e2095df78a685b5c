#include "route/all_nodes/scan.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "cluster/identity.h"
#include "naming/database.h"
#include "naming/rename.h"
#include "route/all_nodes/locker.h"
#include "route/all_nodes/merge.h"
#include "route/keys/cursor.h"
#include "serve/claims.h"
#include "serve/dispute.h"
#include "serve/primaries.h"
#include "serve/step.h"

/* The walk takes the primaries in turn, and then once more those that are importing keys. A cursor
 * holds the place in that order, the node's own cursor, and a check of who owns which slot and of
 * the process that the node's cursor is from. When the check fails, the walk starts again.
 *
 * A node's cursor may be too wide for that. If it is only a few bits too wide, the page goes on
 * until the node gives one that fits. Otherwise it goes in a locker, and the client gets its
 * ticket with a check of 0. */

enum {
    CHECKS = 16381,
    USUAL_COUNT = 10,
    CURSOR_SIZE = 24,
    MOST_EXTRA_BITS = 8,
    MOST_EXTRA_PAGES = 4096,
    MOST_EXTRA_BYTES = 8 << 20,
};

/* Clients that keep it in a double must get it back whole. */
static const uint64_t cursor_limit = UINT64_C(1) << 53;

struct scan {
    struct request *request;
    struct slice pattern; /* set while the nodes get a wider one */
    struct slot_map *map;
    uint64_t *nodes;
    size_t node_count;
    uint64_t layout;
    uint64_t given;         /* the client's cursor, until its check has passed */
    uint64_t ticket;        /* that the client gave, or 0 */
    uint64_t stored_cursor; /* the node's cursor that it stood for */
    unsigned extra_pages;
    bool refreshed;
    size_t place;
    uint64_t node_cursor;
    uint64_t process;
    struct buffer keys;
    size_t key_count;
};

static void advance(struct scan *scan);
static void ask_node(struct scan *scan);

static int compare_keys(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static uint64_t layout_of(const struct slot_map *map)
{
    static const struct node nobody;
    uint64_t layout = primaries_fingerprint(map);
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        uint16_t owner = map->owner[slot];
        if (slot == 0 || owner != map->owner[slot - 1]) {
            const struct node *node = owner != NODE_NONE ? &map->nodes[owner] : &nobody;
            uint64_t run[] = {layout, slot, node->key, node->epoch};
            layout = slice_hash(SLICE_OF_OBJECT(run));
        }
    }
    return layout;
}

/* Never 0, so that no cursor of a walk under way is. */
static uint64_t check_of(const struct scan *scan)
{
    return (scan->layout + (scan->node_cursor != 0 ? scan->process : 0)) % (CHECKS - 1) + 1;
}

static void position(struct scan *scan)
{
    slot_map_release(scan->map);
    const struct slot_map *map = scan->map = slot_map_hold(route_map(scan->request));
    scan->nodes = memory_resize(scan->nodes, map->node_count * sizeof(uint64_t));
    scan->node_count = 0;
    for (size_t index = 0; index < map->node_count; index++) {
        if (primaries_include(&map->nodes[index]))
            scan->nodes[scan->node_count++] = map->nodes[index].key;
    }
    qsort(scan->nodes, scan->node_count, sizeof(uint64_t), compare_keys);
    scan->layout = layout_of(map);
    size_t places = scan->node_count > 0 ? 2 * scan->node_count : 1;
    scan->place = (size_t)(scan->given / CHECKS % places);
    scan->node_cursor = scan->given != 0 && scan->stored_cursor != 0
                            ? scan->stored_cursor
                            : scan->given / CHECKS / places;
}

static void finish(struct scan *scan, struct buffer *reply)
{
    struct request *request = scan->request;
    buffer_free(&scan->keys);
    slot_map_release(scan->map);
    memory_free(scan->nodes);
    memory_free(scan);
    request_reply_buffer(request, reply);
}

static void fail(struct scan *scan, struct slice error)
{
    struct buffer reply = {0};
    buffer_append(&reply, error);
    finish(scan, &reply);
}

static bool fits(const struct scan *scan, uint64_t node_cursor)
{
    return node_cursor < cursor_limit / CHECKS / (2 * scan->node_count);
}

static void reply_with_page(struct scan *scan)
{
    struct buffer reply = {0};
    size_t places = 2 * scan->node_count;
    uint64_t cursor = 0;
    if (scan->place < places) {
        cursor = scan->place * CHECKS + check_of(scan);
        if (fits(scan, scan->node_cursor))
            cursor += scan->node_cursor * places * CHECKS;
        else
            cursor =
                locker_put(scan->ticket, (struct locker_item){cursor, scan->node_cursor}) * CHECKS;
    }
    write_array(&reply, 2);
    write_bulk_integer(&reply, (long long)cursor);
    write_array(&reply, scan->key_count);
    buffer_move(&reply, &scan->keys);
    finish(scan, &reply);
}

static void resume(struct request *request)
{
    struct scan *scan = request->state;
    position(scan);
    advance(scan);
}

/* The map may be behind that of the proxy that gave the cursor, so it gets a second chance. */
static void go_back(struct scan *scan)
{
    buffer_free(&scan->keys);
    scan->key_count = 0;
    if (!scan->refreshed) {
        scan->refreshed = true;
        primaries_refresh(scan->request, resume);
        return;
    }
    bool was_at_start = scan->given == 0;
    scan->given = 0;
    position(scan);
    if (was_at_start || scan->node_count == 0)
        reply_with_page(scan);
    else
        ask_node(scan);
}

static bool passes_check(struct scan *scan)
{
    bool passes = scan->given == 0 || scan->given % CHECKS == check_of(scan);
    if (passes)
        scan->given = 0;
    else
        go_back(scan);
    return passes;
}

static bool page_is_full(const struct scan *scan)
{
    struct arguments arguments = scan->request->arguments;
    long long count = USUAL_COUNT;
    for (size_t index = 2; index + 1 < arguments.count; index += 2) {
        if (slice_is(arguments.items[index], "COUNT"))
            slice_to_integer(arguments.items[index + 1], &count);
    }
    return scan->key_count >= (size_t)count;
}

/* Returns whether the call was not answered, and the scan is dealt with. */
static bool take_failure(struct scan *scan, const struct step_call *call)
{
    if (call->outcome == CALL_ANSWERED)
        return false;
    if (layout_of(route_map(scan->request)) != scan->layout)
        go_back(scan);
    else
        fail(scan, call->last.raw);
    return true;
}

static bool may_come_to_fit(const struct scan *scan)
{
    int64_t left = scan->request->deadline - route_now(scan->request);
    return !fits(scan, scan->node_cursor) && fits(scan, scan->node_cursor >> MOST_EXTRA_BITS) &&
           scan->extra_pages < MOST_EXTRA_PAGES && scan->keys.length < MOST_EXTRA_BYTES &&
           left > route_worker(scan->request)->config->cluster.timeout / 2;
}

static void ask_for_extra_page(struct scan *scan)
{
    scan->extra_pages++;
    scan->stored_cursor = 0;
    /* So that the page is checked like the first. */
    scan->given = check_of(scan);
    ask_node(scan);
}

static void on_page(void *context, struct step *step)
{
    struct scan *scan = context;
    const struct step_call *call = step->calls[0];
    scan->process = call->call.process;
    if (take_failure(scan, call) || (call->last.kind == VALUE_ARRAY && !passes_check(scan)))
        return;
    if (call->last.kind != VALUE_ARRAY ||
        !cursor_read(value_element(call->last, 0).text, &scan->node_cursor)) {
        fail(scan, call->last.raw);
        return;
    }
    scan->key_count += merge_keys(scan->request->database, scan->pattern,
                                  value_element(call->last, 1), &scan->keys);
    scan->place += scan->node_cursor == 0;
    /* A small keyspace comes back in one page, as from one Redis. */
    if (scan->node_cursor == 0 && (!page_is_full(scan) || scan->place >= scan->node_count))
        advance(scan);
    else if (may_come_to_fit(scan))
        ask_for_extra_page(scan);
    else
        reply_with_page(scan);
}

static void ask_node(struct scan *scan)
{
    char cursor[CURSOR_SIZE];
    (void)snprintf(cursor, sizeof(cursor), "%" PRIu64, scan->node_cursor);
    struct step *step = step_new(scan->request);
    struct step_call *call =
        step_on_node(step, scan->nodes[scan->place % scan->node_count], CALL_READ_ONLY);
    struct arguments arguments = scan->request->arguments;
    struct slice prefix = database_prefix(scan->request->database);
    /* Of several patterns, the last counts. */
    step_begin_command(call, arguments.count + (prefix.length > 0 ? 2 : 0));
    step_add_word(call, arguments.items[0]);
    step_add_word(call, slice_of(cursor));
    if (prefix.length > 0) {
        step_add_word(call, SLICE("MATCH"));
        rename_write_joined(prefix, SLICE("*"), &call->commands);
    }
    bool widen = dispute_expects_marks();
    for (size_t at = 2; at < arguments.count; at++) {
        if (at % 2 == 0 || !slice_is(arguments.items[at - 1], "MATCH")) {
            step_add_word(call, arguments.items[at]);
            continue;
        }
        rename_write_pattern(scan->request->database, arguments.items[at], widen, &call->commands);
        scan->pattern = widen ? arguments.items[at] : (struct slice){0};
    }
    step_run(step, on_page, scan);
}

static void on_surveyed(void *context, struct step *step)
{
    struct scan *scan = context;
    size_t next = 2 * scan->node_count;
    for (size_t index = 0; index < step->count; index++) {
        struct slice line = claims_line(step->calls[index]);
        if (take_failure(scan, step->calls[index]))
            return;
        if (line.length == 0)
            continue;
        if (!identity_agrees(line, scan->map, scan->nodes[index])) {
            go_back(scan);
            return;
        }
        size_t place = scan->node_count + index;
        if (place >= scan->place && place < next && slice_contains(line, "-<-"))
            next = place;
    }
    scan->place = next;
    if (next < 2 * scan->node_count)
        ask_node(scan);
    else
        reply_with_page(scan);
}

/* Only a node itself knows that it is importing, or has just gained or lost a slot. */
static void survey(struct scan *scan)
{
    struct step *step = step_new_as_proxy(scan->request);
    for (size_t index = 0; index < scan->node_count && scan->node_count > 1; index++)
        step_write(step_on_node(step, scan->nodes[index], CALL_READ_ONLY),
                   ARGUMENTS(SLICE("CLUSTER"), SLICE("NODES")));
    step_run(step, on_surveyed, scan);
}

static void advance(struct scan *scan)
{
    if (scan->node_cursor == 0 && !passes_check(scan))
        return;
    if (scan->node_count == 0 || (scan->node_cursor == 0 && scan->place >= scan->node_count))
        survey(scan);
    else
        ask_node(scan);
}

static void begin(struct request *request)
{
    struct scan *scan = request->state = memory_new(sizeof(*scan));
    scan->request = request;
    cursor_read(request->arguments.items[1], &scan->given);
    if (scan->given % CHECKS == 0) {
        scan->ticket = scan->given / CHECKS;
        struct locker_item item = locker_get(scan->ticket);
        scan->given = item.rest;
        scan->stored_cursor = item.node_cursor;
    }
    resume(request);
}

static void start(struct request *request)
{
    uint64_t cursor = 0;
    if (!cursor_read(request->arguments.items[1], &cursor))
        request_reply_error(request, "ERR invalid cursor");
    else if (cursor != 0 && route_map(request) != NULL)
        begin(request);
    else
        primaries_confirm(request, begin);
}

const struct route scan_route = {.start = start};
