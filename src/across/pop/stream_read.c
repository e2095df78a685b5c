/* Each stream gets the client's own command without BLOCK, and the replies are joined. XREADGROUP
 * consumes, so its streams are checked first, and one that looks wrong is read before the rest: its
 * node then gives Redis's own error while nothing has been taken. MAXCOUNT and MAXSIZE bound the
 * whole reply, so under them the streams are read in turn, each with what is left. */
#include "across/pop/stream_read.h"

#include <ctype.h>
#include <limits.h>
#include <stdlib.h>

#include "across/pop/waiter.h"
#include "base/memory.h"
#include "resp/write.h"
#include "route/blocking/stream_ids.h"
#include "serve/permit.h"
#include "serve/version.h"

struct part {
    bool suspect;
    bool asked;
    enum call_outcome outcome;
    struct bytes reply;
};

struct reading {
    struct waiter waiter;
    size_t rung;
    size_t next_suspect;
    long long entries; /* that have been read, and their size */
    long long bytes;
    struct part parts[];
};

static void release(struct waiter *waiter)
{
    struct reading *reading = CONTAINER_OF(waiter, struct reading, waiter);
    for (size_t key = 0; key < waiter->form.key_count; key++)
        bytes_release(&reading->parts[key].reply);
    memory_free(reading);
}

/* A bad BLOCK stays, for the node to refuse. */
static bool is_good_block(const struct request *request, size_t at)
{
    const struct slice *words = request->arguments.items;
    int64_t until = 0;
    return slice_is(words[at], "BLOCK") &&
           timeout_parse(request, words[at + 1], TIMEOUT_MILLISECONDS, &until) == NULL;
}

/* What is left of the limit at that position. LLONG_MAX for none, or for one that a node refuses.
 */
static long long left_of(const struct reading *reading, size_t position, long long used)
{
    long long limit = 0;
    return position != 0 &&
                   slice_to_integer(reading->waiter.request->arguments.items[position], &limit) &&
                   limit > 0
               ? limit - used
               : LLONG_MAX;
}

static long long entries_left(const struct reading *reading)
{
    return left_of(reading, reading->waiter.form.most_entries_position, reading->entries);
}

static long long bytes_left(const struct reading *reading)
{
    return left_of(reading, reading->waiter.form.most_bytes_position, reading->bytes);
}

/* COUNT may not be above MAXCOUNT. */
static void write_option_value(const struct reading *reading, size_t at, struct buffer *out)
{
    const struct slice *words = reading->waiter.request->arguments.items;
    long long most = slice_is(words[at - 1], "COUNT") || slice_is(words[at - 1], "MAXCOUNT")
                         ? entries_left(reading)
                     : slice_is(words[at - 1], "MAXSIZE") ? bytes_left(reading)
                                                          : LLONG_MAX;
    long long value = 0;
    if (reading->entries > 0 && slice_to_integer(words[at], &value) && value > most)
        write_bulk_integer(out, most);
    else
        write_bulk(out, words[at]);
}

static struct step_call *add_read(const struct reading *reading, struct step *step, size_t key)
{
    const struct waiter *waiter = &reading->waiter;
    struct arguments arguments = waiter->request->arguments;
    size_t end = waiter->form.first_key;
    struct buffer words = {0};
    size_t count = 0;
    for (size_t at = 0, option = 1, value = 0; at < end; at++) {
        if (at == option) {
            value = form_option_length(arguments.items[at]) == 2 ? at + 1 : 0;
            option += form_option_length(arguments.items[at]);
            if (is_good_block(waiter->request, at)) {
                at++;
                continue;
            }
        }
        if (at > 0 && at == value)
            write_option_value(reading, at, &words);
        else
            write_bulk(&words, arguments.items[at]);
        count++;
    }
    struct step_call *call =
        waiter_call(waiter, step, key, waiter->form.kind == FORM_STREAM ? CALL_READ_ONLY : 0);
    step_begin_command(call, count + 2);
    buffer_move(&call->commands, &words);
    step_add_word(call, waiter_key(waiter, key));
    step_add_word(call, waiter_id(waiter, key));

    return call;
}

static bool has_entries(const struct part *part)
{
    return part->reply.length > 0 && value_first(bytes_slice(part->reply)).kind == VALUE_ARRAY;
}

/* The part whose error is the reply, if any. Entries that have been consumed go to the client
 * though another stream failed, unless that one may have consumed some too. */
static const struct part *find_failure(const struct reading *reading)
{
    const struct waiter *waiter = &reading->waiter;
    const struct part *failure = NULL;
    bool consumed = false;
    for (size_t key = 0; key < waiter->form.key_count; key++) {
        const struct part *part = &reading->parts[key];
        if (part->outcome == CALL_UNKNOWN)
            return part;
        if (failure == NULL && value_is_error(bytes_slice(part->reply)))
            failure = part;
        consumed |= slice_is(waiter_id(waiter, key), ">") && has_entries(part);
    }
    return consumed ? NULL : failure;
}

static void reply_joined(struct reading *reading, size_t filled)
{
    struct buffer reply = {0};
    if (request_protocol(reading->waiter.request) == 3)
        write_map(&reply, 3, filled);
    else
        write_array(&reply, filled);
    for (size_t key = 0; key < reading->waiter.form.key_count; key++) {
        const struct part *part = &reading->parts[key];
        if (has_entries(part))
            buffer_append(&reply, value_first(bytes_slice(part->reply)).elements);
    }
    if (reply.failed)
        waiter_finish_no_memory(&reading->waiter);
    else
        waiter_finish(&reading->waiter, buffer_bytes(&reply));
    buffer_free(&reply);
}

static void conclude(struct reading *reading)
{
    struct waiter *waiter = &reading->waiter;
    const struct part *failure = find_failure(reading);
    size_t filled = 0;
    bool unpinned = false;
    for (size_t key = 0; key < waiter->form.key_count; key++) {
        filled += has_entries(&reading->parts[key]) ? 1 : 0;
        unpinned |= slice_is(waiter_id(waiter, key), "$");
    }
    if (failure != NULL)
        waiter_finish(waiter, failure->reply);
    else if (filled > 0)
        reply_joined(reading, filled);
    else if (unpinned && waiter_may_block(waiter))
        waiter_finish(waiter, bytes_of(SLICE("-NOPERM to wait with the $ ID on streams in several "
                                             "slots, the user must be allowed XREVRANGE\r\n")));
    else
        waiter_miss(waiter);
}

static void on_read(void *context, struct step *step);

static void ask(struct reading *reading, struct step *step, size_t key)
{
    reading->parts[key].asked = true;
    add_read(reading, step, key)->context = &reading->parts[key];
}

static bool is_limited(const struct reading *reading)
{
    return entries_left(reading) != LLONG_MAX || bytes_left(reading) != LLONG_MAX;
}

/* Reads the next suspect alone, or else the next or all that are left. */
static void read_more(struct reading *reading)
{
    size_t count = reading->waiter.form.key_count;
    struct step *step = step_new(reading->waiter.request);
    for (; reading->next_suspect < count && step->count == 0; reading->next_suspect++) {
        if (reading->parts[reading->next_suspect].suspect)
            ask(reading, step, reading->next_suspect);
    }
    bool alone = step->count > 0;
    for (size_t key = 0; key < count && !alone; key++) {
        if (!reading->parts[key].asked)
            ask(reading, step, key);
        alone = step->count > 0 && is_limited(reading);
    }
    step_run(step, on_read, reading);
}

static void count_entries(struct reading *reading, struct value reply)
{
    struct value stream = reply.raw.data[0] == '%' ? reply : value_first(reply.elements);
    long long entries = value_element(stream, 1).number;
    reading->entries += entries;
    reading->bytes += entries > 0 ? (long long)reply.elements.length : 0;
}

static void on_read(void *context, struct step *step)
{
    struct reading *reading = context;
    bool more = false;
    for (size_t index = 0; index < step->count; index++) {
        struct step_call *call = step->calls[index];
        struct part *part = call->context;
        part->outcome = call->outcome;
        part->reply = step_take_replies(call);
        more = (part->suspect || is_limited(reading)) && call->last.kind != VALUE_ERROR;
        if (is_limited(reading) && call->last.kind == VALUE_ARRAY)
            count_entries(reading, call->last);
    }
    if (more && entries_left(reading) > 0 && bytes_left(reading) > 0)
        read_more(reading);
    else
        conclude(reading);
}

static bool is_new_or_numeric(struct slice id)
{
    return slice_is(id, ">") || (id.length > 0 && isdigit((unsigned char)id.data[0]));
}

static void on_checked(void *context, struct step *step)
{
    struct reading *reading = context;
    for (size_t key = 0; key < step->count; key++) {
        const struct step_call *call = step->calls[key];
        if (call->outcome != CALL_ANSWERED) {
            waiter_finish(&reading->waiter, call->replies);
            return;
        }
        reading->parts[key].suspect =
            call->last.kind == VALUE_ERROR || !is_new_or_numeric(waiter_id(&reading->waiter, key));
    }
    read_more(reading);
}

/* XPENDING objects to the same keys, groups and numeric ids, and changes nothing. */
static void check_groups(struct reading *reading)
{
    const struct waiter *waiter = &reading->waiter;
    struct step *step = step_new(waiter->request);
    for (size_t key = 0; key < waiter->form.key_count; key++) {
        struct slice id = waiter_id(waiter, key);
        step_write(waiter_call(waiter, step, key, CALL_READ_ONLY),
                   ARGUMENTS(SLICE("XPENDING"), waiter_key(waiter, key), waiter->form.group,
                             slice_is(id, ">") ? SLICE("-") : id, SLICE("+"), SLICE("0")));
    }
    step_run(step, on_checked, reading);
}

static void on_typed(void *context, struct step *step)
{
    struct value type = step->calls[0]->last;
    bool gone = type.kind == VALUE_STATUS && !slice_is(type.text, "stream");
    waiter_finish(context, bytes_of(gone ? SLICE("-UNBLOCKED the stream key no longer exists\r\n")
                                         : SLICE("-NOGROUP the consumer group this client was "
                                                 "blocked on no longer exists\r\n")));
}

/* Before 7.2, Redis has errors of its own for a client that was already blocked. */
static void explain_lost_group(struct reading *reading)
{
    struct waiter *waiter = &reading->waiter;
    struct slice key = waiter_key(waiter, reading->rung);
    step_ask(waiter->request, slot_of_key(key), CALL_READ_ONLY, ARGUMENTS(SLICE("TYPE"), key),
             on_typed, waiter);
}

static void on_read_again(void *context, struct step *step)
{
    struct reading *reading = context;
    const struct step_call *call = step->calls[0];
    bool lost = call->last.kind == VALUE_ERROR && (slice_starts_with(call->last.text, "NOGROUP") ||
                                                   slice_starts_with(call->last.text, "WRONGTYPE"));
    bool grouped = reading->waiter.form.kind == FORM_GROUP;
    if (lost && grouped &&
        !version_has(route_worker(reading->waiter.request), FEATURE_RERUN_ON_WAKING))
        explain_lost_group(reading);
    else if ((lost && !grouped) || call->last.kind == VALUE_NIL ||
             (call->outcome == CALL_NOT_RUN && !permit_is_lost(step->caller, call->last.raw)))
        waiter_miss(&reading->waiter);
    else
        waiter_finish(&reading->waiter, call->replies);
}

/* As in Redis, a client that wakes gets just the stream that woke it. */
static void retry(struct waiter *waiter, size_t key)
{
    struct reading *reading = CONTAINER_OF(waiter, struct reading, waiter);
    struct step *step = step_new(waiter->request);
    reading->rung = key;
    add_read(reading, step, key);
    step_run(step, on_read_again, reading);
}

static void begin(struct request *request)
{
    static const struct waiter_type type = {retry, release};
    size_t count = form_of(request->command, request->arguments).key_count;
    struct reading *reading = memory_try_zeroed(1, sizeof(*reading) + count * sizeof(struct part));
    if (reading == NULL) {
        request_reply_no_memory(request);
        return;
    }
    waiter_init(&reading->waiter, &type, request);
    if (reading->waiter.form.kind == FORM_GROUP)
        check_groups(reading);
    else
        read_more(reading);
}

/* Every stream gets a copy of the options, so a small command could ask for a lot of memory. */
static bool fits(const struct request *request, const struct form *form)
{
    size_t options = (size_t)(request->arguments.items[form->first_key].data - request->wire.data);
    return options <= (size_t)route_worker(request)->config->limits.input / form->key_count;
}

void stream_read_start(struct request *request)
{
    struct form form = form_of(request->command, request->arguments);
    if (!fits(request, &form))
        request_reply_error(request, "ERR the options are too long to repeat for so many streams "
                                     "(see [limits] input)");
    else if (request->nesting == NULL && form.timeout_position != 0)
        stream_ids_pin(request, begin);
    else
        begin(request);
}
