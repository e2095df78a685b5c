#include "across/stage/stage.h"

#include <stdlib.h>

#include "across/setback.h"
#include "across/sort/sort.h"
#include "across/stage/unmask.h"
#include "base/memory.h"
#include "base/random.h"
#include "command/keys.h"
#include "resp/write.h"
#include "route/script/script_use.h"
#include "serve/multi.h"
#include "serve/snapshot.h"
#include "serve/step.h"

enum {
    MOST_REHOMINGS = 3,
    REHOMING_REACH = 64, /* slots so near are most likely on the same node */
};

/* A RESTORE that fails does not stop the block, and the command must not then store a result as if
 * that source were empty. */
enum guard {
    GUARD_NONE,      /* nothing is written, or nothing without the source */
    GUARD_DECOY,     /* each copy replaces a hash, which no built-in staged command accepts */
    GUARD_REHEARSAL, /* the block first runs without the command */
};

struct use {
    struct slice key;
    size_t position;
};

struct copy {
    struct snapshot snapshot;
    struct bytes replies; /* which the snapshot points into */
};

struct stage {
    struct request *request;
    struct helper_id home;
    bool writes;
    enum guard guard;
    unsigned rehomings;
    struct script_use script;
    size_t count;
    struct measured *sources; /* each key once */
    struct copy *copies;      /* by source */
    uint32_t *source_at;      /* by argument: its source's index plus one, or 0 */
    struct buffer block;
    size_t command_at; /* among the block's results */
    struct task rehome;
};

struct survey {
    struct arguments arguments;
    struct use *uses;
    size_t count;
    int written_slot;
};

static void drop_copies(struct stage *stage)
{
    for (size_t index = 0; index < stage->count; index++) {
        bytes_release(&stage->copies[index].replies);
        stage->copies[index].snapshot = snapshot_blank(route_worker(stage->request));
    }
}

/* Frees the stage, and returns its request, which is still to be answered. */
static struct request *finish(struct stage *stage)
{
    struct request *request = stage->request;
    script_use_end(&stage->script, route_worker(request), SLICE(""), false);
    drop_copies(stage);
    buffer_free(&stage->block);
    memory_free(stage->sources);
    memory_free(stage->copies);
    memory_free(stage->source_at);
    memory_free(stage);
    return request;
}

static bool is_away(const struct stage *stage, size_t source)
{
    return stage->sources[source].slot != stage->home.slot;
}

static void write_helper(struct stage *stage, size_t source)
{
    char room[HELPER_KEY_SIZE];
    write_bulk(&stage->block, helper_key_staged(&stage->home, (uint32_t)source, room));
}

/* Returns how many copies there are, and counts their commands in `command_at`. */
static size_t write_restores(struct stage *stage)
{
    size_t restored = 0;
    for (uint32_t index = 0; index < stage->count; index++) {
        const struct snapshot *snapshot = &stage->copies[index].snapshot;
        if (snapshot->payload.length == 0)
            continue;
        char room[HELPER_KEY_SIZE];
        struct slice helper = helper_key_staged(&stage->home, index, room);
        if (stage->guard == GUARD_DECOY)
            write_command(&stage->block, ARGUMENTS(SLICE("HSET"), helper, SLICE(""), SLICE("")));
        snapshot_write_restore(snapshot, &stage->block, helper, true);
        restored++;
    }
    stage->command_at = stage->guard == GUARD_DECOY ? 2 * restored : restored;
    return restored;
}

static void write_renamed_command(struct stage *stage)
{
    struct arguments arguments = stage->request->arguments;
    write_array(&stage->block, arguments.count);
    size_t position = 0;
    /* The home may never have seen the script. */
    if (command_runs_script(stage->request->command)) {
        script_use_write_head(&stage->script, arguments, true, &stage->block);
        position = 2;
    }
    for (; position < arguments.count; position++) {
        uint32_t source = stage->source_at[position];
        if (source != 0 && is_away(stage, source - 1))
            write_helper(stage, source - 1);
        else
            write_bulk(&stage->block, arguments.items[position]);
    }
}

static void write_unlink(struct stage *stage, size_t restored)
{
    write_array(&stage->block, 1 + restored);
    write_bulk_string(&stage->block, "UNLINK");
    for (size_t index = 0; index < stage->count; index++) {
        if (stage->copies[index].snapshot.payload.length > 0)
            write_helper(stage, index);
    }
}

/* Returns the number of commands. */
static size_t write_block(struct stage *stage)
{
    buffer_free(&stage->block);
    buffer_append(&stage->block, MULTI_BEGIN);
    size_t restored = write_restores(stage);
    bool rehearsing = stage->guard == GUARD_REHEARSAL;
    if (!rehearsing)
        write_renamed_command(stage);
    if (restored > 0)
        write_unlink(stage, restored);
    buffer_append(&stage->block, MULTI_END);
    return 2 + stage->command_at + (size_t)!rehearsing + (size_t)(restored > 0);
}

static void answer(struct stage *stage, struct bytes reply, bool is_setback)
{
    struct unmask unmask = {&stage->home, stage->sources, stage->count};
    struct buffer named = {0};
    bool renamed = unmask_needed(&unmask, bytes_slice(reply));
    if (renamed)
        unmask_write(&unmask, &named, bytes_slice(reply));
    struct request *request = finish(stage);
    if (is_setback && !named.failed)
        setback_reply(request, value_first(renamed ? buffer_slice(&named) : bytes_slice(reply)));
    else if (renamed)
        request_reply_buffer(request, &named);
    else
        request_reply(request, reply);
    buffer_free(&named);
}

static void run(struct stage *stage);

static void on_run(struct call *call, enum call_outcome outcome, struct bytes replies)
{
    (void)outcome;
    struct stage *stage = CONTAINER_OF(call, struct request, call)->state;
    struct value last = value_last(bytes_slice(replies));
    struct value error =
        last.kind == VALUE_ARRAY ? value_first(SLICE("")) : failure_first(bytes_slice(replies));
    for (size_t index = 0; index < stage->command_at && error.kind != VALUE_ERROR; index++)
        error = value_next(&last.elements);
    if (error.kind == VALUE_ERROR) {
        answer(stage, bytes_part(replies, error.raw), true);
    } else if (stage->guard == GUARD_REHEARSAL) {
        stage->guard = GUARD_NONE;
        run(stage);
    } else {
        struct value result = value_first(last.elements);
        struct slice reply =
            script_use_end(&stage->script, route_worker(stage->request), result.raw, true);
        answer(stage, reply.data == result.raw.data ? bytes_part(replies, reply) : bytes_of(reply),
               result.kind == VALUE_NONE);
    }
}

/* With SLOT_NONE, of all the sources. */
static int64_t size_outside(const struct stage *stage, int slot)
{
    int64_t size = 0;
    for (size_t index = 0; index < stage->count; index++) {
        if (stage->sources[index].slot != slot && stage->sources[index].size > 0)
            size += stage->sources[index].size;
    }
    return size;
}

/* A slot that is being moved takes no new keys. A write must wait for it; a read can go elsewhere.
 */
static bool leave_moving_home(struct call *call)
{
    struct stage *stage = CONTAINER_OF(call, struct request, call)->state;
    if (stage->writes || stage->rehomings == MOST_REHOMINGS ||
        !measure_fits(stage->request, size_outside(stage, SLOT_NONE)))
        return false;
    loop_defer(route_worker(stage->request)->loop, LOOP_WORK, &stage->rehome);
    return true;
}

static void run(struct stage *stage)
{
    static const struct call_type type = {.done = on_run, .divide = leave_moving_home};
    struct request *request = stage->request;
    size_t count = write_block(stage);
    if (stage->block.failed) {
        request_reply_no_memory(finish(stage));
        return;
    }
    struct call *call = &request->call;
    call_init(call, &type, &request->client->caller, stage->home.slot, request->deadline);
    call->payload = buffer_bytes(&stage->block);
    call->count = (unsigned)count;
    if ((request->command->flags & COMMAND_READ_ONLY) != 0 || stage->guard == GUARD_REHEARSAL)
        call->flags = CALL_READ_ONLY;
    call->flags |= CALL_SLOW;
    call_submit(call);
}

static bool refuse_if_large(struct stage *stage, int64_t size)
{
    if (measure_fits(stage->request, size))
        return false;
    struct buffer reply = {0};
    measure_write_refusal(&reply, stage->request, size);
    request_reply_buffer(finish(stage), &reply);
    return true;
}

static void on_fetched(void *context, struct step *step)
{
    struct stage *stage = context;
    struct value error = setback_of_step(step);
    if (error.kind == VALUE_ERROR) {
        setback_reply(finish(stage), error);
        return;
    }
    size_t size = 0;
    for (size_t index = 0; index < step->count; index++) {
        struct step_call *call = step->calls[index];
        struct copy *copy = call->context;
        snapshot_read(&copy->snapshot, call->last.elements);
        copy->replies = step_take_replies(call);
        size += copy->snapshot.payload.length;
    }
    /* The measure was an estimate, and a key may have grown since. */
    if (!refuse_if_large(stage, (int64_t)size))
        run(stage);
}

/* A call per key, so that each is found wherever a move of its slot has got to. */
static void fetch(struct stage *stage, int home)
{
    stage->home = helper_key_new_id(home);
    int64_t size = size_outside(stage, home);
    if (refuse_if_large(stage, size))
        return;
    drop_copies(stage);
    struct step *step = step_new(stage->request);
    for (size_t index = 0; index < stage->count; index++) {
        const struct measured *source = &stage->sources[index];
        if (!is_away(stage, index) || source->size == MEASURE_ABSENT)
            continue;
        struct step_call *call = step_on_slot(step, source->slot, CALL_READ_ONLY);
        call->context = &stage->copies[index];
        multi_begin(call);
        snapshot_ask(&stage->copies[index].snapshot, call, source->key);
        multi_end(call);
    }
    step_run(step, on_fetched, stage);
}

static void rehome(struct task *task)
{
    struct stage *stage = CONTAINER_OF(task, struct stage, rehome);
    stage->rehomings++;
    fetch(stage, (stage->home.slot + 1 + (int)(random_next() % REHOMING_REACH)) % SLOT_COUNT);
}

static int slot_of_largest(const struct stage *stage)
{
    const struct measured *largest = &stage->sources[0];
    for (size_t index = 1; index < stage->count; index++) {
        if (stage->sources[index].size > largest->size)
            largest = &stage->sources[index];
    }
    return largest->slot;
}

static void on_measured(void *context, struct value error)
{
    struct stage *stage = context;
    if (error.kind == VALUE_ERROR)
        setback_reply(finish(stage), error);
    else
        fetch(stage, stage->writes ? stage->home.slot : slot_of_largest(stage));
}

static bool note_key(void *context, struct key key)
{
    struct survey *survey = context;
    struct slice name = survey->arguments.items[key.position];
    if (key.written)
        survey->written_slot = slot_of_key(name);
    else
        survey->uses[survey->count++] = (struct use){name, key.position};
    return true;
}

static int compare_uses(const void *left, const void *right)
{
    struct slice a = ((const struct use *)left)->key;
    struct slice b = ((const struct use *)right)->key;
    if (a.length != b.length)
        return a.length < b.length ? -1 : 1;
    return memcmp(a.data, b.data, a.length);
}

/* Lists the keys that may have to be copied. A repeated key is copied once. */
static bool list_sources(struct stage *stage, struct survey *survey)
{
    keys_visit(stage->request->command, survey->arguments, note_key, survey);
    stage->writes = survey->written_slot != SLOT_NONE;
    stage->home.slot = survey->written_slot;
    stage->sources = memory_try_zeroed(survey->count + 1, sizeof(*stage->sources));
    stage->copies = memory_try_zeroed(survey->count + 1, sizeof(*stage->copies));
    stage->source_at = memory_try_zeroed(survey->arguments.count, sizeof(*stage->source_at));
    if (stage->sources == NULL || stage->copies == NULL || stage->source_at == NULL)
        return false;
    qsort(survey->uses, survey->count, sizeof(*survey->uses), compare_uses);
    for (size_t index = 0; index < survey->count; index++) {
        struct use use = survey->uses[index];
        int slot = slot_of_key(use.key);
        if (slot == survey->written_slot)
            continue;
        if (stage->count == 0 || !slice_equal(use.key, stage->sources[stage->count - 1].key))
            stage->sources[stage->count++] = (struct measured){.key = use.key, .slot = slot};
        stage->source_at[use.position] = (uint32_t)stage->count;
    }
    return true;
}

static enum guard choose_guard(const struct stage *stage)
{
    const struct command *command = stage->request->command;
    if (!stage->writes || command_is(command, "copy"))
        return GUARD_NONE;
    return (command->flags & COMMAND_LEARNED) != 0 ? GUARD_REHEARSAL : GUARD_DECOY;
}

static void start(struct request *request)
{
    struct worker *worker = route_worker(request);
    if (sort_is_emulated(worker, request->database, request->command, request->arguments)) {
        sort_start(request);
        return;
    }
    struct stage *stage = memory_new(sizeof(*stage));
    if (command_runs_script(request->command))
        stage->script = script_use_begin(request->client, request->command, request->arguments);
    stage->request = request;
    stage->rehome.run = rehome;
    request->state = stage;
    struct survey survey = {.arguments = request->arguments,
                            .uses = memory_try(request->arguments.count * sizeof(struct use)),
                            .written_slot = SLOT_NONE};
    bool listed = survey.uses != NULL && list_sources(stage, &survey);
    memory_free(survey.uses);
    if (!listed) {
        request_reply_no_memory(finish(stage));
        return;
    }
    stage->guard = choose_guard(stage);
    measure_keys(request, stage->sources, stage->count, on_measured, stage);
}

const struct route stage_route = {.start = start, .argument_cost = (size_t)STEP_CALL_COST};
