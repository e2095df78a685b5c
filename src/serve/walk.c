#include "serve/walk.h"

#include <stdio.h>

#include "base/memory.h"
#include "cluster/identity.h"
#include "resp/errors.h"
#include "serve/claims.h"
#include "serve/failure.h"
#include "serve/primaries.h"

enum {
    CURSOR_SIZE = 24,
    MOST_PASSES = 50,
    PASSES_IN_MIGRATION = 2,
};

static const int64_t pause_before_pass = 50 * MILLISECOND;

struct walk_place {
    char cursor[CURSOR_SIZE]; /* empty once the node is done */
    uint64_t process;
};

void walk_cancel(struct walk *walk)
{
    step_cancel(walk->step);
    loop_stop_timer(&walk->pause);
    slot_map_release(walk->map);
    memory_free(walk->places);
    walk->step = NULL;
    walk->map = NULL;
    walk->places = NULL;
}

static void finish(struct walk *walk, struct slice error)
{
    walk_cancel(walk);
    walk->type->done(walk, error);
}

static void ask_for_pages(struct walk *walk);
static void on_first_survey(void *context, struct step *step);

static void begin_pass(struct timer *timer)
{
    struct walk *walk = CONTAINER_OF(timer, struct walk, pause);
    slot_map_release(walk->map);
    walk->map = slot_map_hold(backend_map(walk->worker->backend));
    walk->places = memory_resize(walk->places, walk->map->node_count * sizeof(*walk->places));
    for (size_t index = 0; index < walk->map->node_count; index++)
        walk->places[index] =
            (struct walk_place){{primaries_include(&walk->map->nodes[index]) ? '0' : '\0'}, 0};
    if (walk->passes++ > 0 && walk->type->restarted != NULL)
        walk->type->restarted(walk);
    if (walk->type->is_partial) {
        ask_for_pages(walk);
        return;
    }
    walk->step = step_new_for(&walk->caller, worker_deadline(walk->worker));
    claims_ask(walk->step, walk->map);
    step_run(walk->step, on_first_survey, walk);
}

static void start_again(struct walk *walk)
{
    backend_refresh(walk->worker->backend);
    if (walk->passes == MOST_PASSES)
        finish(walk, ERROR_REPLY(ERROR_NO_EFFECT "slots keep moving"));
    else
        loop_start_timer(walk->worker->loop, &walk->pause, pause_before_pass);
}

/* A node that has been replaced fails its calls at once, and its successor can go on. */
static void take_error(struct walk *walk, struct slice error)
{
    if (slice_contains(error, "NOPERM") && walk->client != NULL &&
        walk->caller.user != walk->client->caller.user) {
        walk->caller.user = walk->client->caller.user;
        start_again(walk);
    } else if (slice_starts_with(error, "-UN") &&
               primaries_fingerprint(walk->map) !=
                   primaries_fingerprint(backend_map(walk->worker->backend))) {
        start_again(walk);
    } else {
        finish(walk, error);
    }
}

static void on_worked(void *context, struct step *work)
{
    struct walk *walk = context;
    const struct step_call *failure = failure_of_step(work);
    struct slice error =
        failure != NULL ? failure_first(bytes_slice(failure->replies)).raw : SLICE("");
    walk->step = step_new_for(&walk->caller, worker_deadline(walk->worker));
    if (walk->type->worked != NULL)
        error = walk->type->worked(walk, work, walk->step);
    if (error.length == 0 && walk->step->count > 0) {
        step_run(walk->step, on_worked, walk);
        return;
    }
    step_cancel(walk->step);
    walk->step = NULL;
    if (error.length > 0)
        take_error(walk, error);
    else if (walk->enough)
        finish(walk, SLICE(""));
    else
        ask_for_pages(walk);
}

static void on_pages(void *context, struct step *step)
{
    struct walk *walk = context;
    walk->step = NULL;
    for (size_t index = 0; index < step->count; index++) {
        const struct step_call *call = step->calls[index];
        struct walk_place *place = call->context;
        struct slice cursor = value_element(call->last, 0).text;
        if (call->last.kind == VALUE_ERROR && walk->type->is_partial) {
            place->cursor[0] = '\0';
            continue;
        }
        if (call->last.kind != VALUE_ARRAY || cursor.length == 0 || cursor.length >= CURSOR_SIZE) {
            take_error(walk, call->last.kind == VALUE_ERROR
                                 ? call->last.raw
                                 : SLICE("-ERR a node sent a reply of the wrong shape\r\n"));
            return;
        }
        if (place->process != 0 && place->process != call->call.process) {
            start_again(walk);
            return;
        }
        *place = (struct walk_place){.process = call->call.process};
        memcpy(place->cursor, cursor.data, slice_is(cursor, "0") ? 0 : cursor.length);
    }
    walk->step = step_new_for(&walk->caller, worker_deadline(walk->worker));
    for (size_t index = 0; index < step->count; index++) {
        for (struct slice keys = value_element(step->calls[index]->last, 1).elements;
             keys.length > 0;)
            walk->type->visit(walk, value_next(&keys).text, walk->step);
    }
    step_run(walk->step, on_worked, walk);
}

static void take_unsteady(struct walk *walk, const struct step *survey)
{
    const struct step_call *failure = claims_failure(survey);
    if (failure != NULL)
        take_error(walk, failure->last.raw);
    else
        start_again(walk);
}

static void on_first_survey(void *context, struct step *step)
{
    struct walk *walk = context;
    walk->step = NULL;
    walk->digest = claims_digest(step);
    if (walk->digest != 0)
        ask_for_pages(walk);
    else
        take_unsteady(walk, step);
}

/* A key that migrated may have gone to where the walk had already been. */
static void on_surveyed(void *context, struct step *step)
{
    struct walk *walk = context;
    bool steady = claims_digest(step) == walk->digest;
    walk->step = NULL;
    for (size_t index = 0; index < step->count; index++) {
        struct slice line = claims_line(step->calls[index]);
        if (line.length > 0)
            steady &= identity_agrees(line, walk->map, step->calls[index]->call.node) &&
                      (walk->passes >= PASSES_IN_MIGRATION || !slice_contains(line, "-<-"));
    }
    if (steady || walk->type->is_partial)
        finish(walk, SLICE(""));
    else
        take_unsteady(walk, step);
}

static void ask_for_pages(struct walk *walk)
{
    const struct slot_map *map = walk->map;
    walk->step = step_new_for(&walk->caller, worker_deadline(walk->worker));
    for (size_t index = 0; index < map->node_count; index++) {
        struct walk_place *place = &walk->places[index];
        if (place->cursor[0] == '\0')
            continue;
        struct step_call *call = step_on_node(walk->step, map->nodes[index].key, CALL_READ_ONLY);
        call->context = place;
        step_write(call, ARGUMENTS(SLICE("SCAN"), slice_of(place->cursor), SLICE("MATCH"),
                                   slice_of(walk->pattern), SLICE("COUNT"),
                                   walk->type->reads_values ? SLICE("200") : SLICE("1000")));
    }
    bool walked = walk->step->count == 0;
    if (walked && !walk->type->is_partial)
        claims_ask(walk->step, map);
    step_run(walk->step, walked ? on_surveyed : on_pages, walk);
}

void walk_start(struct walk *walk, const struct walk_type *type, struct worker *worker,
                const struct client *client, unsigned home, const char *pattern)
{
    uint64_t wrote = walk->caller.wrote;
    bool is_upkeep = walk->caller.is_upkeep;
    *walk =
        (struct walk){.type = type, .worker = worker, .client = client, .pause.run = begin_pass};
    call_caller_init(&walk->caller, worker->backend);
    walk->caller.database = home;
    walk->caller.wrote = wrote;
    walk->caller.is_upkeep = is_upkeep;
    walk->caller.account = client != NULL ? client->caller.account : NULL;
    (void)snprintf(walk->pattern, sizeof(walk->pattern), "%s", pattern);
    begin_pass(&walk->pause);
}
