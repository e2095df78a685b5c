#include "across/move/transit.h"

#include <inttypes.h>
#include <stdio.h>

#include "across/setback.h"
#include "base/log.h"
#include "resp/write.h"
#include "serve/failure.h"
#include "serve/multi.h"
#include "serve/version.h"

bool transit_open(struct transit *transit, struct request *request, struct helper_transit record)
{
    transit_close(transit);
    *transit = (struct transit){.request = request,
                                .record = record,
                                .emptied_source = snapshot_blank(route_worker(request))};
    transit->claim = helper_key_claim(&record.id, transit->claim_room);
    helper_key_write_transit(&transit->name, &record);
    transit->reply.failed = transit->name.failed;
    return !transit->name.failed;
}

bool transit_begin(struct transit *transit, struct request *request, enum helper_kind kind)
{
    const struct slice *words = request->arguments.items;
    struct helper_id id = helper_key_new_id(slot_of_key(words[1]));
    return transit_open(transit, request, (struct helper_transit){id, kind, words[1], words[2]});
}

void transit_close(struct transit *transit)
{
    buffer_free(&transit->name);
    buffer_free(&transit->reply);
}

void transit_answer(struct transit *transit)
{
    request_reply_buffer(transit->request, &transit->reply);
    transit_close(transit);
}

/* One timeout to take and deliver, and one to discard. */
int64_t transit_claim_lifetime(const struct request *request)
{
    return 2 * route_worker(request)->config->cluster.timeout + SECOND;
}

struct step_call *transit_call(struct transit *transit, unsigned flags)
{
    struct request *request = transit->request;
    struct step *step =
        step_new_for(&request->client->caller, worker_deadline(route_worker(request)));
    return step_on_slot(step, transit->record.id.slot, flags);
}

struct step_call *transit_claim(struct transit *transit)
{
    char lifetime[WRITE_HEADER_SIZE];
    (void)snprintf(lifetime, sizeof(lifetime), "%" PRId64,
                   transit_claim_lifetime(transit->request) / MILLISECOND);
    transit->deliver_by = worker_deadline(route_worker(transit->request));
    struct step_call *call = transit_call(transit, 0);
    multi_begin(call);
    step_write(call, ARGUMENTS(SLICE("SET"), transit->claim, SLICE(""), SLICE("NX"), SLICE("PX"),
                               slice_of(lifetime)));
    return call;
}

struct step_call *transit_take(struct transit *transit)
{
    struct step_call *call = transit_claim(transit);
    /* A user who could not discard the helper key is refused before anything is taken. */
    step_write(call, ARGUMENTS(SLICE("UNLINK"), transit_name(transit)));
    return call;
}

void transit_require_unlink(struct transit *transit, struct step_call *call)
{
    char room[HELPER_KEY_SIZE];
    step_write(call, ARGUMENTS(SLICE("UNLINK"), helper_key_staged(&transit->record.id, 0, room)));
}

void transit_commit(struct transit *transit, struct step_call *call, step_callback *callback)
{
    multi_end(call);
    step_run(call->step, callback, transit);
}

bool transit_taken(struct transit *transit, const struct step *step, struct slice *results,
                   transit_callback *failed)
{
    const struct step_call *call = step->calls[0];
    struct value error = failure_of_call(call);
    if (error.kind != VALUE_ERROR && call->last.kind == VALUE_ARRAY) {
        *results = call->last.elements;
        value_next(results);
        value_next(results);
        return true;
    }
    setback_write(&transit->reply, error);
    if (call->outcome == CALL_UNKNOWN || call->last.kind == VALUE_ARRAY)
        transit_put_back(transit, failed);
    else
        failed(transit);
    return false;
}

struct step_call *transit_delivery(struct transit *transit)
{
    struct step *step = step_new_for(&transit->request->client->caller, transit->deliver_by);
    return step_on_slot(step, slot_of_key(transit->record.destination), 0);
}

static void on_ended(void *context, struct step *step)
{
    (void)step;
    struct transit *transit = context;
    transit->next(transit);
}

static void on_discarded(void *context, struct step *step)
{
    if (failure_of_step(step) != NULL)
        log_warning("a move across slots was done, but its helper key may remain; PROXY RECOVER "
                    "would then put a second copy in the source");
    on_ended(context, step);
}

/* This and the calls below do nothing the second time, so they are retried as reads are. */
void transit_discard(struct transit *transit, transit_callback *next)
{
    transit->next = next;
    struct step_call *call = transit_call(transit, CALL_READ_ONLY);
    step_write(call, ARGUMENTS(SLICE("UNLINK"), transit_name(transit), transit->claim));
    step_run(call->step, on_discarded, transit);
}

void transit_release(struct transit *transit, transit_callback *next)
{
    transit->next = next;
    struct step_call *call = transit_call(transit, CALL_READ_ONLY);
    step_write(call, ARGUMENTS(SLICE("UNLINK"), transit->claim));
    if (transit->fate == TRANSIT_RETURNED && transit->emptied_source.expiry != 0) {
        struct step_call *expire = step_on_slot(call->step, transit->record.id.slot, 0);
        snapshot_write_expire(&transit->emptied_source, &expire->commands, transit->record.source);
        expire->call.count++;
    }
    step_run(call->step, on_ended, transit);
}

static enum transit_fate read_fate(const struct transit *transit, struct value reply)
{
    if (reply.kind == VALUE_ERROR)
        return slice_equal(reply.text, SLICE("ERR no such key")) ? TRANSIT_EMPTY : TRANSIT_STUCK;
    if (reply.kind == VALUE_STRING || reply.number == 1)
        return TRANSIT_RETURNED;
    return transit->record.kind == HELPER_VALUE ? TRANSIT_STUCK : TRANSIT_EMPTY;
}

static void on_put_back(void *context, struct step *step)
{
    struct transit *transit = context;
    const struct step_call *call = step->calls[0];
    transit->fate = read_fate(transit, call->last);
    if (transit->fate == TRANSIT_STUCK) {
        struct value cause = call->last;
        if (cause.kind != VALUE_ERROR)
            cause.text = SLICE("the source has been written again");
        buffer_free(&transit->reply);
        setback_write_partial(&transit->reply,
                              "what it took may wait in a helper key for PROXY RECOVER", cause);
        log_warning("a helper key of a move across slots could not be put back; see PROXY RECOVER");
    }
    if (call->outcome == CALL_ANSWERED)
        transit_release(transit, transit->next);
    else
        transit->next(transit);
}

void transit_put_back(struct transit *transit, transit_callback *next)
{
    transit->next = next;
    struct step_call *call = transit_call(transit, CALL_READ_ONLY);
    struct slice name = transit_name(transit);
    struct slice source = transit->record.source;
    enum helper_kind kind = transit->record.kind;
    if (kind == HELPER_VALUE)
        step_write(call, ARGUMENTS(SLICE("RENAMENX"), name, source));
    else if (kind == HELPER_MEMBER)
        step_write(call, ARGUMENTS(SLICE("SMOVE"), name, source, transit->member));
    else if (version_has(route_worker(transit->request), FEATURE_LMOVE))
        step_write(call, ARGUMENTS(SLICE("LMOVE"), name, source, SLICE("LEFT"),
                                   slice_of(kind == HELPER_LEFT ? "LEFT" : "RIGHT")));
    else
        step_write(call, ARGUMENTS(SLICE("RPOPLPUSH"), name, source));
    step_run(call->step, on_put_back, transit);
}
