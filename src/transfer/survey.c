#include "transfer/survey.h"

#include "naming/helper_key.h"
#include "serve/primaries.h"

static void finish(struct survey *survey, struct slice error)
{
    survey->running = false;
    report_quote(error, survey->error);
    survey->done(survey);
}

static void on_keyspaces(void *context, struct step *step)
{
    struct survey *survey = context;
    struct slice error = SLICE("");
    survey->step = NULL;
    for (size_t index = 0; index < step->count; index++) {
        struct value reply = step->calls[index]->last;
        if (reply.kind == VALUE_ERROR)
            error = reply.text;
        else
            inventory_add_info(&survey->inventory, reply.text, 1);
    }
    finish(survey, error);
}

/* For the databases that the nodes have themselves. */
static void ask_for_keyspaces(struct survey *survey)
{
    struct worker *worker = survey->walk.worker;
    survey->step = step_new_for(&survey->walk.caller, worker_deadline(worker));
    primaries_ask(survey->step, backend_map(worker->backend), CALL_READ_ONLY,
                  ARGUMENTS(SLICE("INFO"), SLICE("keyspace")));
    step_run(survey->step, on_keyspaces, survey);
}

static void visit(struct walk *walk, struct slice key, struct step *work)
{
    struct survey *survey = CONTAINER_OF(walk, struct survey, walk);
    struct helper_transit transit;
    (void)work;
    if (!helper_key_is(key))
        survey->keys[database_split(&key)]++;
    else if (helper_key_read_transit(key, &transit))
        survey->unfinished = "a move across slots is unfinished; send PROXY RECOVER to a proxy";
    else if (slice_equal(key, SLICE(HELPER_KEY_SWAP)) || helper_key_read_swapping(&key) >= 0)
        survey->unfinished = "a SWAPDB is unfinished; send it to a proxy again";
    else if (slice_starts_with(key, HELPER_KEY_APPLYING))
        survey->unfinished = "a change of rules is unfinished; run --apply-rules again";
}

static void forget(struct walk *walk)
{
    struct survey *survey = CONTAINER_OF(walk, struct survey, walk);
    memset(survey->keys, 0, sizeof(survey->keys));
    survey->unfinished = NULL;
}

static void on_walked(struct walk *walk, struct slice error)
{
    struct survey *survey = CONTAINER_OF(walk, struct survey, walk);
    if (error.length > 0) {
        finish(survey, value_first(error).text);
        return;
    }
    for (unsigned database = 0; database < DATABASE_MOST; database++) {
        if (survey->keys[database] > 0)
            inventory_add(&survey->inventory, database, survey->keys[database]);
    }
    ask_for_keyspaces(survey);
}

void survey_start(struct survey *survey, struct worker *worker)
{
    static const struct walk_type type = {.visit = visit, .restarted = forget, .done = on_walked};
    survey->running = true;
    walk_start(&survey->walk, &type, worker, NULL, 0, "*");
}

void survey_stop(struct survey *survey)
{
    if (!survey->running)
        return;
    step_cancel(survey->step);
    walk_cancel(&survey->walk);
    finish(survey, SLICE("interrupted"));
}
