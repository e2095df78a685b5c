#include "backend/lane.h"

#include <stdlib.h>

#include "backend/flight.h"
#include "backend/overlap.h"
#include "base/memory.h"
#include "resp/errors.h"
#include "resp/write.h"

struct lane {
    struct list calls;
    struct list waiting_entry;
    struct caller *caller;
    struct pool_link *link; /* of the calls in flight */
    size_t flying;
    size_t waiting;
    bool settling;             /* a call was refused while later ones are in flight */
    bool pinned;               /* is being walked, so must not be freed */
    struct table refused_keys; /* while settling */
    uint64_t key;
};

static struct lane *lane_for(const struct call *call)
{
    struct caller *caller = call->caller;
    uint64_t key = call->node != 0 ? call->node : (uint64_t)call->slot;
    struct lane *lane = table_get(&caller->lanes, SLICE_OF_OBJECT(key));
    if (lane != NULL)
        return lane;
    lane = memory_new(sizeof(*lane));
    list_init(&lane->calls);
    lane->caller = caller;
    lane->key = key;
    table_set(&caller->lanes, SLICE_OF_OBJECT(key), lane);
    return lane;
}

/* Moves the calls that went straight to their links into lanes. */
static void adopt_straight_calls(struct caller *caller)
{
    for (struct list *entry; (entry = list_shift(&caller->calls)) != NULL;) {
        struct call *call = CONTAINER_OF(entry, struct call, entry);
        call->lane = lane_for(call);
        call->lane->link = call->link;
        call->lane->flying++;
        list_append(&call->lane->calls, &call->entry);
    }
}

/* Brings the backend's lists into line with the lane, which this may free. */
static void tidy(struct lane *lane)
{
    struct caller *caller = lane->caller;
    if (lane->flying == 0) {
        lane->link = NULL;
        lane->settling = false;
        table_free(&lane->refused_keys, NULL);
    }
    if (lane->pinned)
        return;
    if (lane->waiting == 0) {
        list_remove(&lane->waiting_entry);
    } else if (!list_linked(&lane->waiting_entry)) {
        list_append(&caller->backend->waiting, &lane->waiting_entry);
        state_watch(caller->backend, true);
    }
    if (!list_empty(&lane->calls))
        return;
    table_remove(&caller->lanes, SLICE_OF_OBJECT(lane->key));
    memory_free(lane);
}

/* Returns whether the call has stopped waiting. */
static bool attempt(struct lane *lane, struct call *call, lane_sender *send)
{
    if (lane->settling && loop_now(lane->caller->backend->loop) < call->deadline)
        return false;
    send(call, lane->link);
    if (call->state == CALL_FLYING) {
        lane->waiting--;
        lane->flying++;
        lane->link = call->link;
    }
    return call->state != CALL_WAITING;
}

static void advance(struct lane *lane, lane_sender *send)
{
    lane->pinned = true;
    LIST_EACH (at, &lane->calls) {
        struct call *call = CONTAINER_OF(at, struct call, entry);
        if (call->state == CALL_WAITING && !attempt(lane, call, send))
            break;
    }
    lane->pinned = false;
    tidy(lane);
}

/* Lanes are only advanced from a task, never while a link's calls are being walked. */
static void advance_soon(struct lane *lane)
{
    struct backend *backend = lane->caller->backend;
    if (lane->waiting == 0 || lane->flying > 0 || lane->pinned)
        return;
    list_remove(&lane->waiting_entry);
    list_append(&backend->settled, &lane->waiting_entry);
    loop_defer(backend->loop, LOOP_WORK, &backend->advance);
}

void lane_submit(struct call *call, struct call *before, lane_sender *send)
{
    adopt_straight_calls(call->caller);
    struct lane *lane = before != NULL ? before->lane : lane_for(call);
    call->lane = lane;
    call->state = CALL_WAITING;
    list_append(before != NULL ? &before->entry : &lane->calls, &call->entry);
    if (lane->waiting++ == 0) {
        lane->pinned = true;
        attempt(lane, call, send);
        lane->pinned = false;
    }
    tidy(lane);
}

void lane_return(struct call *call)
{
    adopt_straight_calls(call->caller);
    struct lane *lane = call->lane;
    call->state = CALL_WAITING;
    lane->flying--;
    lane->waiting++;
    lane->settling = true;
    if (lane->flying > 0)
        overlap_note(&lane->refused_keys, call);
    advance_soon(lane);
    tidy(lane);
}

static void fail_overtaken(struct lane *lane, struct call *winner)
{
    LIST_EACH (at, &lane->calls) {
        struct call *call = CONTAINER_OF(at, struct call, entry);
        if (call == winner)
            return;
        if (call->state == CALL_WAITING && overlap_exists(call, winner)) {
            lane->caller->backend->counters->overtaken++;
            lane_fail(call, CALL_NOT_RUN,
                      "it was held up, and a later command on the same key went first");
        }
    }
}

static void leave_lane(struct call *call, bool ran)
{
    struct lane *lane = call->lane;
    if (ran && lane->settling && overlap_is_possible(&lane->refused_keys, call)) {
        bool pinned = lane->pinned;
        lane->pinned = true;
        fail_overtaken(lane, call);
        lane->pinned = pinned;
    }
    if (call->state == CALL_FLYING)
        lane->flying--;
    else
        lane->waiting--;
    list_remove(&call->entry);
    call->lane = NULL;
    advance_soon(lane);
    tidy(lane);
}

static void postpone(struct call *call, int64_t time)
{
    if (call->deadline < NEVER - time)
        call->deadline += time;
}

void lane_allow(const struct pool_link *link, int64_t time)
{
    for (uint64_t ticket = link_first_ticket(link->link); ticket != link_end_ticket(link->link);
         ticket++) {
        struct call *call = link_token(link->link, ticket);
        if (call == NULL)
            continue;
        postpone(call, time);
        for (struct list *at = call->entry.next; call->lane != NULL && at != &call->lane->calls;
             at = at->next) {
            struct call *later = CONTAINER_OF(at, struct call, entry);
            if (later->state != CALL_WAITING)
                break;
            postpone(later, time);
        }
    }
}

void lane_advance(struct list *lanes, lane_sender *send)
{
    struct list batch;
    list_move(&batch, lanes);
    for (struct list *entry; (entry = list_shift(&batch)) != NULL;)
        advance(CONTAINER_OF(entry, struct lane, waiting_entry), send);
}

void lane_leave(struct call *call, bool ran)
{
    if (call->lane != NULL)
        leave_lane(call, ran);
    else
        list_remove(&call->entry);
    call->state = CALL_IDLE;
}

void lane_cancel(struct call *call)
{
    if (call->state == CALL_FLYING)
        flight_abandon(call);
    if (call->state != CALL_IDLE)
        lane_leave(call, false);
    flight_free_trouble(call);
}

void lane_fail(struct call *call, enum call_outcome outcome, const char *format, ...)
{
    struct backend *backend = call->caller->backend;
    struct buffer cause = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_format_list(&cause, format, arguments);
    va_end(arguments);
    write_error(&flight_trouble(call)->error,
                outcome == CALL_UNKNOWN ? ERROR_MAY_HAVE_RUN "%s" : ERROR_NO_EFFECT "%s",
                buffer_string(&cause));
    buffer_free(&cause);
    if (outcome == CALL_UNKNOWN) {
        backend->counters->unknown_outcomes++;
        call->caller->wrote |= call->link->peer->bit;
    }

    lane_leave(call, outcome == CALL_UNKNOWN);
    call->state = CALL_FAILED;
    call->outcome = (uint8_t)outcome;
    list_append(&backend->failed, &call->entry);
    loop_defer(backend->loop, LOOP_WORK, &backend->report);
}

bool lane_report_failure(struct backend *backend)
{
    struct list *entry = list_shift(&backend->failed);
    if (entry == NULL)
        return false;
    struct call *call = CONTAINER_OF(entry, struct call, entry);
    bool whole = !call->trouble->error.failed;
    struct bytes error = buffer_take(&call->trouble->error);
    flight_free_trouble(call);
    call->state = CALL_IDLE;
    flight_finish(call, (enum call_outcome)call->outcome,
                  whole ? error : bytes_of(ERROR_REPLY(ERROR_NO_MEMORY_AFTERWARDS)));
    bytes_release(&error);
    return true;
}
