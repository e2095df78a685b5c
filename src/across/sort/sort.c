/* The patterns' keys are read one by one, as the client's user.
 *
 *   measure --> fetch the elements --> look up weights --> order --> look up values --> store
 *
 * With no weights the node orders and limits the elements as it hands them over. */
#include "across/sort/sort.h"

#include <stdlib.h>

#include "across/measure.h"
#include "across/setback.h"
#include "across/sort/sort_order.h"
#include "base/memory.h"
#include "base/random.h"
#include "naming/database.h"
#include "naming/helper_key.h"
#include "naming/rename.h"
#include "resp/write.h"
#include "serve/dispute.h"
#include "serve/failure.h"
#include "serve/multi.h"
#include "serve/permit.h"
#include "serve/version.h"

enum {
    LOOKUP_BATCH = 256,
    PUSH_BATCH = 1024,
};

struct sort {
    struct request *request;
    struct sort_plan plan;
    struct measured source;
    struct bytes fetched;
    struct sort_item *items; /* these point into `fetched` and `weights` */
    size_t count;
    struct buffer weights;

    /* A pass over the items, which appends a bulk string or nil for each item and pattern. */
    const struct sort_pattern *patterns;
    size_t width;
    size_t done;
    size_t batch_end;
    struct buffer found;
    void (*after_pass)(struct sort *sort);

    struct sort_pattern gets[];
};

/* Frees the sort, and returns its request, which is still to be answered. */
static struct request *finish(struct sort *sort)
{
    struct request *request = sort->request;
    bytes_release(&sort->fetched);
    buffer_free(&sort->weights);
    buffer_free(&sort->found);
    memory_free(sort->items);
    memory_free(sort);
    return request;
}

static bool refuse_if_large(struct sort *sort, size_t size)
{
    if (measure_fits(sort->request, (int64_t)size))
        return false;
    request_reply_error(finish(sort),
                        "ERR BY or GET option of SORT denied in Cluster mode, as it would read "
                        "more than [limits] staged_bytes; add a LIMIT, or raise that limit");
    return true;
}

static const struct sort_pattern *pattern_at(const struct sort *sort, size_t cell)
{
    return &sort->patterns[cell % sort->width];
}

static struct slice element_at(const struct sort *sort, size_t cell)
{
    return sort->items[cell / sort->width].element;
}

static void ask(struct step *step, unsigned database, const struct sort_pattern *pattern,
                struct slice element, struct buffer *refusal)
{
    struct buffer name = {0};
    struct buffer key = {0};
    buffer_append(&name, pattern->before);
    buffer_append(&name, element);
    buffer_append(&name, pattern->after);
    /* For this client there is no such key. */
    if (rename_is_reserved(buffer_slice(&name)))
        buffer_append(&key, SLICE(HELPER_KEY_ABSENT));
    else
        rename_append_key(database, buffer_slice(&name), &key);
    if (refusal->length == 0)
        dispute_covers(database, buffer_slice(&name), refusal);
    struct step_call *call = step_on_slot(step, slot_of_key(buffer_slice(&key)), CALL_READ_ONLY);
    if (pattern->kind == SORT_PATTERN_FIELD)
        step_write(call, ARGUMENTS(SLICE("HGET"), buffer_slice(&key), pattern->field));
    else
        step_write(call, ARGUMENTS(SLICE("GET"), buffer_slice(&key)));
    call->commands.failed |= name.failed || key.failed;
    buffer_free(&name);
    buffer_free(&key);
}

static void look_up(struct sort *sort);

static void on_looked_up(void *context, struct step *step)
{
    struct sort *sort = context;
    size_t held = sort->fetched.length + sort->weights.length;
    for (size_t calls = 0; sort->done < sort->batch_end; sort->done++) {
        enum sort_pattern_kind kind = pattern_at(sort, sort->done)->kind;
        struct value value = {.kind = kind == SORT_PATTERN_SELF ? VALUE_STRING : VALUE_NIL,
                              .text = element_at(sort, sort->done)};
        if (kind >= SORT_PATTERN_STRING)
            value = step->calls[calls++]->last;
        if (value.kind == VALUE_ERROR && !slice_starts_with(value.text, "WRONGTYPE ")) {
            setback_reply(finish(sort), value);
            return;
        }
        if (value.kind == VALUE_STRING)
            write_bulk(&sort->found, value.text);
        else
            write_nil(&sort->found, request_protocol(sort->request));
        if (refuse_if_large(sort, held + sort->found.length))
            return;
    }
    if (sort->found.failed)
        request_reply_no_memory(finish(sort));
    else if (sort->done < sort->count * sort->width)
        look_up(sort);
    else
        sort->after_pass(sort);
}

static void look_up(struct sort *sort)
{
    size_t left = sort->count * sort->width - sort->done;
    sort->batch_end = sort->done + (left < LOOKUP_BATCH ? left : LOOKUP_BATCH);
    struct buffer refusal = {0};
    struct step *step = step_new(sort->request);
    for (size_t cell = sort->done; cell < sort->batch_end; cell++) {
        if (pattern_at(sort, cell)->kind >= SORT_PATTERN_STRING)
            ask(step, sort->request->database, pattern_at(sort, cell), element_at(sort, cell),
                &refusal);
    }
    if (refusal.length == 0 && !refusal.failed) {
        step_run(step, on_looked_up, sort);
        return;
    }
    step_cancel(step);
    request_reply_error(finish(sort), "%s",
                        refusal.failed ? ERROR_NO_MEMORY : buffer_string(&refusal));
    buffer_free(&refusal);
}

static void start_pass(struct sort *sort, const struct sort_pattern *patterns, size_t width,
                       void (*after_pass)(struct sort *sort))
{
    sort->patterns = patterns;
    sort->width = width;
    sort->done = 0;
    sort->after_pass = after_pass;
    look_up(sort);
}

static void on_stored(void *context, struct step *step)
{
    struct sort *sort = context;
    struct value error = setback_of_step(step);
    long long length = (long long)sort->done;
    if (error.kind == VALUE_ERROR)
        setback_reply(finish(sort), error);
    else
        request_reply_integer(finish(sort), length);
}

static void store(struct sort *sort)
{
    struct slice destination = sort->plan.destination;
    struct step *step = step_new(sort->request);
    struct step_call *call = step_on_slot(step, slot_of_key(destination), 0);
    multi_begin(call);
    step_write(call, ARGUMENTS(SLICE("DEL"), destination));
    struct slice values = buffer_slice(&sort->found);
    for (size_t left = sort->done; left > 0;) {
        size_t count = left < PUSH_BATCH ? left : PUSH_BATCH;
        left -= count;
        step_begin_command(call, 2 + count);
        write_bulk_string(&call->commands, "RPUSH");
        step_add_word(call, destination);
        for (; count > 0; count--)
            step_add_word(call, value_next(&values).text);
    }
    multi_end(call);
    step_run(step, on_stored, sort);
}

static void answer(struct sort *sort)
{
    struct buffer reply = {0};
    write_array(&reply, sort->done);
    buffer_append(&reply, buffer_slice(&sort->found));
    request_reply_buffer(finish(sort), &reply);
}

static void gather_values(struct sort *sort)
{
    static const struct sort_pattern self = {.kind = SORT_PATTERN_SELF};
    size_t gets = sort->plan.get_count;
    start_pass(sort, gets > 0 ? sort->gets : &self, gets > 0 ? gets : 1,
               sort->plan.stores ? store : answer);
}

static void order(struct sort *sort)
{
    if (!sort_order_apply(route_worker(sort->request), &sort->plan, sort->items, sort->count)) {
        request_reply_error(finish(sort), "ERR One or more scores can't be converted into double");
        return;
    }
    sort->count = sort_order_limit(&sort->plan, sort->items, sort->count);
    gather_values(sort);
}

static void take_weights(struct sort *sort)
{
    sort->weights = sort->found;
    sort->found = (struct buffer){0};
    struct slice weights = buffer_slice(&sort->weights);
    for (size_t index = 0; index < sort->count; index++) {
        struct value weight = value_next(&weights);
        sort->items[index].weight = weight.kind == VALUE_STRING ? weight.text : (struct slice){0};
    }
    order(sort);
}

/* To store, Redis orders by bytes rather than by its locale, and sorts a set even if told not to.
 */
static bool node_can_order(const struct sort_plan *plan)
{
    return plan->by.kind == SORT_PATTERN_NOTHING &&
           !(plan->stores && (plan->alpha || plan->unsorted));
}

static void arrange(struct sort *sort, bool is_set)
{
    struct sort_plan *plan = &sort->plan;
    if (node_can_order(plan)) {
        gather_values(sort);
    } else if (plan->by.kind != SORT_PATTERN_NOTHING) {
        start_pass(sort, &plan->by, 1, take_weights);
    } else if (!plan->unsorted || is_set) {
        plan->alpha = true;
        order(sort);
    } else {
        if (plan->descending)
            sort_order_reverse(sort->items, sort->count);
        sort->count = sort_order_limit(plan, sort->items, sort->count);
        gather_values(sort);
    }
}

static void on_fetched(void *context, struct step *step)
{
    struct sort *sort = context;
    struct step_call *call = step->calls[0];
    struct value error = failure_of_call(call);
    struct value list = value_element(call->last, 1);
    if (list.kind != VALUE_ARRAY) {
        setback_reply(finish(sort), error);
        return;
    }
    if (refuse_if_large(sort, call->replies.length))
        return;
    sort->items = memory_try_zeroed((size_t)list.number + 1, sizeof(*sort->items));
    if (sort->items == NULL) {
        request_reply_no_memory(finish(sort));
        return;
    }
    sort->fetched = step_take_replies(call);
    sort->count = (size_t)list.number;
    for (size_t index = 0; index < sort->count; index++) {
        struct slice element = value_next(&list.elements).text;
        sort->items[index] = (struct sort_item){.element = element, .weight = element};
    }
    arrange(sort, slice_is(value_first(call->last.elements).text, "set"));
}

static void write_plain_sort(const struct sort *sort, struct buffer *out)
{
    const struct sort_plan *plan = &sort->plan;
    bool orders = node_can_order(plan);
    bool unsorted = !orders || plan->unsorted;
    write_array(out, 2 + (unsorted ? 2 : 0) + (orders ? 4 + (size_t)plan->alpha : 0));
    write_bulk(out, sort->request->arguments.items[0]);
    write_bulk(out, sort->source.key);
    if (unsorted) {
        write_bulk_string(out, "BY");
        write_bulk_string(out, "nosort");
    }
    if (!orders)
        return;
    write_bulk_string(out, "LIMIT");
    write_bulk_integer(out, plan->offset);
    write_bulk_integer(out, plan->count);
    write_bulk_string(out, plan->descending ? "DESC" : "ASC");
    if (plan->alpha)
        write_bulk_string(out, "ALPHA");
}

static void on_measured(void *context, struct value error)
{
    struct sort *sort = context;
    if (error.kind == VALUE_ERROR) {
        setback_reply(finish(sort), error);
        return;
    }
    bool whole = !node_can_order(&sort->plan) || sort->plan.count < 0;
    if (whole && sort->source.size > 0 && refuse_if_large(sort, (size_t)sort->source.size))
        return;
    struct step *step = step_new(sort->request);
    struct step_call *call = step_on_slot(step, sort->source.slot, CALL_READ_ONLY | CALL_SLOW);
    multi_begin(call);
    step_write(call, ARGUMENTS(SLICE("TYPE"), sort->source.key));
    write_plain_sort(sort, &call->commands);
    call->call.count++;
    multi_end(call);
    step_run(step, on_fetched, sort);
}

static void begin(struct sort *sort)
{
    const char *error = sort->plan.error;
    if (error != NULL)
        request_reply_error(finish(sort), "%s", error);
    else
        measure_keys(sort->request, &sort->source, 1, on_measured, sort);
}

static void on_judged(void *context, struct step *step)
{
    struct sort *sort = context;
    const struct step_call *call = step->calls[0];
    const char *option = sort->plan.first_option;
    if (call->outcome != CALL_ANSWERED || slice_starts_with(call->last.raw, "-NOPERM"))
        request_reply(finish(sort), call->replies);
    else
        request_reply_error(finish(sort),
                            "ERR %s option of SORT denied due to insufficient ACL permissions.",
                            option);
}

/* A denial of the command or its own keys comes first. No node runs it for this user. */
static void on_probed(void *context, struct step *step)
{
    struct sort *sort = context;
    const struct step_call *call = step->calls[0];
    if (slice_starts_with(call->last.raw, "-NOPERM"))
        step_ask(sort->request, sort->source.slot, 0, sort->request->arguments, on_judged, sort);
    else if (call->last.kind == VALUE_ERROR)
        request_reply(finish(sort), call->replies);
    else
        begin(sort);
}

/* Patterns are only for a user who may read every key, but a cluster node refuses them before it
 * looks at that. A key that no rule can have foreseen stands for all. */
static void probe(struct sort *sort)
{
    uint64_t noise[] = {0, random_next(), 0};
    struct slice key = {(const char *)noise, sizeof(noise)};
    const struct slot_map *map = route_map(sort->request);
    /* On the node that the command needs anyway. */
    for (size_t tries = 0;
         tries < SLOT_COUNT && map->owner[slot_of_key(key)] != map->owner[sort->source.slot];
         tries++)
        noise[1] = random_next();
    step_ask(sort->request, slot_of_key(key), CALL_READ_ONLY,
             ARGUMENTS(sort->request->arguments.items[0], key), on_probed, sort);
}

void sort_start(struct request *request)
{
    struct sort_plan plan = sort_plan_read(request->command, request->arguments, NULL);
    struct sort *sort =
        memory_try_zeroed(1, sizeof(*sort) + plan.get_count * sizeof(struct sort_pattern));
    if (sort == NULL) {
        request_reply_no_memory(request);
        return;
    }
    struct slice key = request->arguments.items[1];
    sort->request = request;
    sort->plan = sort_plan_read(request->command, request->arguments, sort->gets);
    sort->source = (struct measured){.key = key, .slot = slot_of_key(key)};
    if (permit_is_restricted(request->client) &&
        version_has(route_worker(request), FEATURE_SORT_NEEDS_ALL_KEYS))
        probe(sort);
    else
        begin(sort);
}

bool sort_is_emulated(const struct worker *worker, unsigned database, const struct command *command,
                      struct arguments arguments)
{
    /* A node would look a pattern's keys up under the client's names. */
    bool prefixed = database_kind(database) == DATABASE_PREFIXED || dispute_expects_marks();
    if (command->across != ACROSS_STAGE ||
        (worker->config->cluster.cross_slot != CROSS_SLOT_EMULATE && !prefixed) ||
        (!command_is(command, "sort") && !command_is(command, "sort_ro")))
        return false;
    struct sort_plan plan = sort_plan_read(command, arguments, NULL);
    return plan.has_patterns &&
           (prefixed || !plan.is_local || !version_has(worker, FEATURE_LOCAL_SORT_PATTERNS));
}
