#include "across/move/rename.h"

#include <stdlib.h>

#include "across/measure.h"
#include "across/move/transit.h"
#include "across/setback.h"
#include "base/memory.h"
#include "resp/write.h"

struct rename {
    struct transit transit;
    bool replaces;
    struct measured keys[2];
};

static struct rename *rename_of(struct transit *transit)
{
    return CONTAINER_OF(transit, struct rename, transit);
}

static void finish(struct transit *transit)
{
    transit_answer(transit);
    memory_free(rename_of(transit));
}

static void on_delivered(void *context, struct step *step)
{
    struct transit *transit = context;
    struct value reply = step->calls[0]->last;
    bool delivered = reply.kind == VALUE_STATUS;
    if (!rename_of(transit)->replaces && (delivered || slice_starts_with(reply.text, "BUSYKEY ")))
        write_integer(&transit->reply, delivered);
    else if (delivered)
        write_status(&transit->reply, "OK");
    else
        setback_write(&transit->reply, reply);
    if (delivered)
        transit_discard(transit, finish);
    else
        transit_put_back(transit, finish);
}

static void on_taken(void *context, struct step *step)
{
    struct transit *transit = context;
    struct slice results;
    if (!transit_taken(transit, step, &results, finish))
        return;
    value_next(&results);
    struct snapshot snapshot = snapshot_blank(route_worker(transit->request));
    snapshot_read(&snapshot, results);
    int64_t size = (int64_t)snapshot.payload.length;
    if (!measure_fits(transit->request, size)) {
        measure_write_refusal(&transit->reply, transit->request, size);
        transit_put_back(transit, finish);
        return;
    }
    struct step_call *call = transit_delivery(transit);
    snapshot_write_restore(&snapshot, &call->commands, transit->record.destination,
                           rename_of(transit)->replaces);
    call->call.count++;
    step_run(call->step, on_delivered, transit);
}

static void take(struct transit *transit)
{
    struct slice helper = transit_name(transit);
    struct snapshot snapshot = snapshot_blank(route_worker(transit->request));
    struct step_call *call = transit_take(transit);
    step_write(call,
               ARGUMENTS(transit->request->arguments.items[0], transit->record.source, helper));
    snapshot_ask(&snapshot, call, helper);
    transit_commit(transit, call, on_taken);
}

static void on_measured(void *context, struct value error)
{
    struct rename *rename = context;
    struct transit *transit = &rename->transit;
    if (error.kind == VALUE_ERROR) {
        setback_write(&transit->reply, error);
    } else if (rename->keys[0].size == MEASURE_ABSENT) {
        write_error(&transit->reply, "ERR no such key");
    } else if (!rename->replaces && rename->keys[1].size != MEASURE_ABSENT) {
        write_integer(&transit->reply, 0);
    } else if (!measure_fits(transit->request, rename->keys[0].size)) {
        measure_write_refusal(&transit->reply, transit->request, rename->keys[0].size);
    } else {
        take(transit);
        return;
    }
    finish(transit);
}

static void start(struct request *request)
{
    struct rename *rename = memory_new(sizeof(*rename));
    rename->replaces = command_is(request->command, "rename");
    for (size_t index = 0; index < ARRAY_LENGTH(rename->keys); index++) {
        struct slice key = request->arguments.items[1 + index];
        rename->keys[index] = (struct measured){.key = key, .slot = slot_of_key(key)};
    }
    if (transit_begin(&rename->transit, request, HELPER_VALUE))
        measure_keys(request, rename->keys, ARRAY_LENGTH(rename->keys), on_measured, rename);
    else
        finish(&rename->transit);
}

const struct route rename_route = {.start = start};
