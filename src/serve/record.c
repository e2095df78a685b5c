#include "serve/record.h"

#include <stdio.h>

#include "base/memory.h"
#include "naming/database.h"
#include "naming/helper_key.h"

#define RECORD SLICE(HELPER_KEY_RECORD)

struct recorder {
    struct worker *worker;
    struct caller caller;
    struct step *step;
    int64_t due[DATABASE_MOST];
};

static void start(void *service, struct worker *worker)
{
    struct recorder *recorder = service;
    recorder->worker = worker;
    call_caller_init(&recorder->caller, worker->backend);
}

static void stop(void *service)
{
    struct recorder *recorder = service;
    step_cancel(recorder->step);
}

static void on_recorded(void *recorder, struct step *step)
{
    (void)step;
    ((struct recorder *)recorder)->step = NULL;
}

static struct slice field_of(unsigned database, char room[WRITE_HEADER_SIZE])
{
    (void)snprintf(room, WRITE_HEADER_SIZE, "db:%u", database);
    return slice_of(room);
}

void record_note_use(struct worker *worker, unsigned database)
{
    static const struct service_type type = {sizeof(struct recorder), start, stop};
    struct recorder *recorder = worker_service(worker, &type);
    char room[WRITE_HEADER_SIZE];
    if (recorder->step != NULL || loop_now(worker->loop) < recorder->due[database])
        return;
    struct account *payer = memory_charge_to(NULL);
    recorder->due[database] = loop_now(worker->loop) + SECOND;
    recorder->step = step_new_for(&recorder->caller, worker_deadline(worker));
    /* It does nothing the second time, so it is retried as a read is. */
    step_write(step_on_slot(recorder->step, slot_of_key(RECORD), CALL_READ_ONLY),
               ARGUMENTS(SLICE("HSETNX"), RECORD, field_of(database, room), SLICE("1")));
    step_run(recorder->step, on_recorded, recorder);
    memory_charge_to(payer);
}

void record_ask(struct step *step, const struct slot_map *map)
{
    uint16_t owner = map->owner[slot_of_key(RECORD)];
    uint16_t keeper = map->owner[slot_of_key(SLICE(HELPER_KEY_RULES))];
    struct step_call *first = step_on_node(step, keeper != NODE_NONE ? map->nodes[keeper].key : 0,
                                           CALL_READ_ONLY | CALL_NO_WAIT);
    if (keeper != NODE_NONE)
        step_write(first, ARGUMENTS(SLICE("EXISTS"), SLICE(HELPER_KEY_RULES),
                                    SLICE(HELPER_KEY_RULES_LOCK)));
    for (size_t index = 0; index < map->shard_count; index++) {
        uint64_t node = map->nodes[index].key;
        if (index == owner)
            step_write(step_on_node(step, node, CALL_READ_ONLY | CALL_NO_WAIT),
                       ARGUMENTS(SLICE("EXISTS"), RECORD));
        step_write(step_on_node(step, node, CALL_READ_ONLY | CALL_NO_WAIT),
                   ARGUMENTS(SLICE("SCAN"), SLICE("0"), SLICE("MATCH"), SLICE("~*"), SLICE("COUNT"),
                             SLICE("200")));
    }
}

bool record_shows_use(struct worker *worker, const struct step *step)
{
    bool used = false;
    for (size_t index = 1; index < step->count; index++) {
        struct value reply = step->calls[index]->last;
        used |= reply.kind == VALUE_INTEGER && reply.number > 0;
        for (struct slice keys = value_element(reply, 1).elements; keys.length > 0 && !used;) {
            struct slice key = value_next(&keys).text;
            unsigned database = database_split(&key);
            used = database != 0;
            if (used)
                record_note_use(worker, database);
        }
    }
    return used;
}

long long record_count_helpers(const struct step *step)
{
    return step->calls[0]->last.kind == VALUE_INTEGER ? step->calls[0]->last.number : 0;
}
