#include "route/blocking/stream_ids.h"

#include <stdlib.h>

#include "base/memory.h"
#include "resp/write.h"

struct pinning {
    struct request *request;
    struct form form;
    void (*next)(struct request *request);
};

struct stream_id stream_ids_parse(struct slice text)
{
    struct stream_id id = {0};
    uint64_t *number = &id.time;
    for (size_t at = 0; at < text.length; at++) {
        if (text.data[at] >= '0' && text.data[at] <= '9')
            *number = *number * 10 + (uint64_t)(text.data[at] - '0');
        else if (text.data[at] == '-' && number == &id.time)
            number = &id.sequence;
        else
            return (struct stream_id){0};
    }
    return id;
}

void stream_ids_ask_newest(struct step_call *call, struct slice key)
{
    step_write(call, ARGUMENTS(SLICE("XREVRANGE"), key, SLICE("+"), SLICE("-"), SLICE("COUNT"),
                               SLICE("1")));
}

struct slice stream_ids_newest(struct value reply)
{
    struct value id = value_element(value_element(reply, 0), 0);
    return id.kind == VALUE_STRING ? id.text : SLICE("0-0");
}

static bool is_from_now(const struct request *request, const struct form *form, size_t position)
{
    return form->kind == FORM_STREAM && form->key_count > 0 &&
           position >= form->first_key + form->key_count &&
           slice_is(request->arguments.items[position], "$");
}

static void on_newest(void *context, struct step *step)
{
    struct pinning pinning = *(struct pinning *)context;
    struct request *request = pinning.request;
    memory_free(context);
    struct buffer wire = {0};
    write_array(&wire, request->arguments.count);
    for (size_t at = 0, asked = 0; at < request->arguments.count; at++) {
        const struct step_call *call =
            is_from_now(request, &pinning.form, at) ? step->calls[asked++] : NULL;
        if (call != NULL && call->outcome != CALL_ANSWERED) {
            buffer_free(&wire);
            request_reply(request, call->replies);
            return;
        }
        bool known = call != NULL && call->last.kind == VALUE_ARRAY;
        write_bulk(&wire, known ? stream_ids_newest(call->last) : request->arguments.items[at]);
    }
    if (request_rewrite(request, &wire))
        pinning.next(request);
}

void stream_ids_pin(struct request *request, void (*next)(struct request *request))
{
    struct form form = form_of(request->command, request->arguments);
    struct step *step = NULL;
    for (size_t at = 0; at < request->arguments.count; at++) {
        if (!is_from_now(request, &form, at))
            continue;
        struct slice key = request->arguments.items[at - form.key_count];
        step = step != NULL ? step : step_new(request);
        stream_ids_ask_newest(step_on_slot(step, slot_of_key(key), CALL_READ_ONLY), key);
    }
    if (step == NULL) {
        next(request);
        return;
    }
    struct pinning *pinning = memory_new(sizeof(*pinning));
    *pinning = (struct pinning){request, form, next};
    step_run(step, on_newest, pinning);
}

bool stream_ids_disarm(struct request *request)
{
    struct arguments given = request->arguments;
    struct form form = form_of(request->command, given);
    if (!form_reads_streams(&form) || form.key_count > 0)
        return true;
    size_t first = form.kind == FORM_GROUP ? 5 : 2;
    while (first < given.count && !slice_is(given.items[first - 1], "STREAMS"))
        first++;
    size_t end = first + (given.count - first) / 2;
    bool across = false;
    for (size_t at = first; at < end; at++)
        across |= slot_of_key(given.items[at]) != slot_of_key(given.items[first]);
    if (!across)
        return true;
    struct buffer wire = {0};
    write_array(&wire, given.count);
    for (size_t at = 0; at < given.count; at++)
        write_bulk(&wire, at < end ? given.items[at < first ? at : first] : SLICE("no-id"));
    return request_rewrite(request, &wire);
}
