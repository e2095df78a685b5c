/* Scans each primary in turn for keys in transit, and deals with them one at a time:
 *
 *   claim, waiting for a live or dead holder --> put it back in its source
 *
 * A renamed value whose source has been written again goes on to its destination, if that is free.
 */
#include "across/move/recover.h"

#include <stdlib.h>

#include "across/move/transit.h"
#include "across/setback.h"
#include "backend/backend.h"
#include "base/memory.h"
#include "resp/errors.h"
#include "resp/write.h"
#include "serve/failure.h"
#include "serve/multi.h"

enum {
    MOST_LISTED = 100
};

static const int64_t claim_poll = 20 * MILLISECOND;

struct recovery {
    struct request *request;
    struct slot_map *map;
    size_t shard;
    struct bytes page; /* of the scan */
    struct slice cursor;
    struct slice names; /* those of the page that are still to do */

    struct transit transit;
    struct bytes claimed; /* the replies that came with the claim */
    int64_t patience;     /* when to stop waiting for it */
    struct timer timer;

    long long restored;
    size_t stuck_count;
    struct buffer stuck;
    struct buffer error;
};

static struct recovery *recovery_of(struct transit *transit)
{
    return CONTAINER_OF(transit, struct recovery, transit);
}

static struct loop *loop_of(const struct recovery *recovery)
{
    return route_worker(recovery->request)->loop;
}

static void write_report(const struct recovery *recovery, struct buffer *reply)
{
    write_map(reply, request_protocol(recovery->request), 2);
    write_bulk_string(reply, "restored");
    write_integer(reply, recovery->restored);
    write_bulk_string(reply, "stuck");
    write_array(reply, recovery->stuck_count);
    buffer_append(reply, buffer_slice(&recovery->stuck));
    reply->failed |= recovery->stuck.failed;
}

static void finish(struct recovery *recovery)
{
    if (recovery->error.length == 0)
        write_report(recovery, &recovery->error);
    request_reply_buffer(recovery->request, &recovery->error);
    loop_stop_timer(&recovery->timer);
    transit_close(&recovery->transit);
    bytes_release(&recovery->page);
    bytes_release(&recovery->claimed);
    buffer_free(&recovery->stuck);
    slot_map_release(recovery->map);
    memory_free(recovery);
}

static void advance(struct recovery *recovery);

/* The other shards are still worth doing. */
static void abandon_shard(struct recovery *recovery, struct value error)
{
    if (recovery->error.length == 0)
        setback_write_partial(&recovery->error, "a shard was left out, so run it again", error);
    recovery->names = SLICE("");
    recovery->cursor = SLICE("0");
    advance(recovery);
}

static void tally(struct transit *transit)
{
    struct recovery *recovery = recovery_of(transit);
    recovery->restored += transit->fate == TRANSIT_RETURNED;
    if (transit->fate == TRANSIT_STUCK && recovery->stuck_count < MOST_LISTED) {
        recovery->stuck_count++;
        write_bulk(&recovery->stuck, transit_name(transit));
    }
    advance(recovery);
}

static void on_delivered(void *context, struct step *step)
{
    struct transit *transit = context;
    bool delivered = step->calls[0]->last.kind == VALUE_STATUS;
    transit->fate = delivered ? TRANSIT_RETURNED : TRANSIT_STUCK;
    if (delivered)
        transit_discard(transit, tally);
    else
        transit_release(transit, tally);
}

static void on_dumped(void *context, struct step *step)
{
    struct transit *transit = context;
    struct snapshot snapshot = snapshot_blank(route_worker(transit->request));
    snapshot_read(&snapshot, step->calls[0]->last.elements);
    struct step_call *call = transit_delivery(transit);
    snapshot_write_restore(&snapshot, &call->commands, transit->record.destination, false);
    call->call.count++;
    /* With nothing dumped, the node refuses this and the key is listed. */
    step_run(call->step, on_delivered, transit);
}

static void send_onward(struct transit *transit)
{
    struct snapshot snapshot = snapshot_blank(route_worker(transit->request));
    struct step_call *call = transit_call(transit, CALL_READ_ONLY);
    multi_begin(call);
    snapshot_ask(&snapshot, call, transit_name(transit));
    transit_commit(transit, call, on_dumped);
}

static void await_claim(struct recovery *recovery)
{
    if (loop_now(loop_of(recovery)) < recovery->patience && !request_is_orphan(recovery->request)) {
        loop_start_timer(loop_of(recovery), &recovery->timer, claim_poll);
        return;
    }
    recovery->transit.fate = TRANSIT_STUCK;
    tally(&recovery->transit);
}

static void on_claimed(void *context, struct step *step)
{
    struct transit *transit = context;
    struct recovery *recovery = recovery_of(transit);
    struct step_call *call = step->calls[0];
    if (call->last.kind != VALUE_ARRAY) {
        abandon_shard(recovery, failure_of_call(call));
        return;
    }
    bytes_release(&recovery->claimed);
    recovery->claimed = step_take_replies(call);
    struct slice results = call->last.elements;
    bool claimed = value_next(&results).kind == VALUE_STATUS;
    bool present = value_next(&results).number == 1;
    struct value detail = value_next(&results);
    transit->member = detail.text;
    if (!claimed)
        await_claim(recovery);
    else if (!present)
        transit_release(transit, tally);
    else if (transit->record.kind == HELPER_VALUE && detail.number == 1)
        send_onward(transit);
    else
        transit_put_back(transit, tally);
}

static void claim(struct timer *timer)
{
    struct transit *transit = &CONTAINER_OF(timer, struct recovery, timer)->transit;
    struct step_call *call = transit_claim(transit);
    step_write(call, ARGUMENTS(SLICE("EXISTS"), transit_name(transit)));
    if (transit->record.kind == HELPER_MEMBER)
        step_write(call, ARGUMENTS(SLICE("SRANDMEMBER"), transit_name(transit)));
    else
        step_write(call, ARGUMENTS(SLICE("EXISTS"), transit->record.source));
    transit_require_unlink(transit, call);
    transit_commit(transit, call, on_claimed);
}

static void on_page(void *context, struct step *step)
{
    struct recovery *recovery = context;
    struct step_call *call = step->calls[0];
    if (call->last.kind != VALUE_ARRAY || call->last.number != 2) {
        abandon_shard(recovery, call->last);
        return;
    }
    bytes_release(&recovery->page);
    recovery->page = step_take_replies(call);
    recovery->cursor = value_element(call->last, 0).text;
    recovery->names = value_element(call->last, 1).elements;
    advance(recovery);
}

static void scan(struct recovery *recovery)
{
    route_renew_deadline(recovery->request);
    struct step *step = step_new(recovery->request);
    step_write(step_on_node(step, recovery->map->nodes[recovery->shard].key, CALL_READ_ONLY),
               ARGUMENTS(SLICE("SCAN"), recovery->cursor, SLICE("MATCH"),
                         SLICE(HELPER_KEY_PREFIX "*"), SLICE("COUNT"), SLICE("1000")));
    step_run(step, on_page, recovery);
}

static void advance(struct recovery *recovery)
{
    struct request *request = recovery->request;
    bool wanted = !request_is_orphan(request);
    while (wanted && recovery->names.length > 0) {
        struct helper_transit record;
        if (!helper_key_read_transit(value_next(&recovery->names).text, &record))
            continue;
        if (transit_open(&recovery->transit, request, record)) {
            recovery->patience =
                loop_now(loop_of(recovery)) + transit_claim_lifetime(request) + SECOND;
            claim(&recovery->timer);
            return;
        }
        recovery->error.failed = true;
    }
    if (slice_equal(recovery->cursor, SLICE("0")))
        recovery->shard++;
    if (wanted && recovery->shard < recovery->map->shard_count)
        scan(recovery);
    else
        finish(recovery);
}

static void start(struct request *request)
{
    struct slot_map *map = route_map(request);
    if (map == NULL || map->shard_count == 0) {
        request_reply_error(request, ERROR_NO_EFFECT "the cluster has not been found");
        return;
    }
    struct recovery *recovery = memory_new(sizeof(*recovery));
    recovery->request = request;
    recovery->map = slot_map_hold(map);
    recovery->cursor = SLICE("0");
    recovery->timer.run = claim;
    request->waited = true;
    scan(recovery);
}

const struct route recover_route = {.start = start};
