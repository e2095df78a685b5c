#include "route/blocking/one_slot.h"

#include "route/blocking/delivery.h"
#include "route/blocking/stream_ids.h"
#include "route/keys/forward.h"
#include "serve/step.h"

/* After an option that the proxy does not know, any word may be BLOCK. */
static bool never_blocks(const struct command *command, struct arguments arguments)
{
    struct form form = form_of(command, arguments);
    for (size_t at = 1; form.key_count == 0 && at < arguments.count; at++) {
        if (slice_is(arguments.items[at], "BLOCK"))
            return false;
    }
    return (form_reads_streams(&form) && form.timeout_position == 0) ||
           command_is(command, "ts.read");
}

static void on_end(void *context, enum blocking_end end, struct bytes reply)
{
    (void)end;
    struct request *request = context;
    struct form form = form_of(request->command, request->arguments);
    delivery_make(request, &form, reply);
}

/* While a slot moves, its keys may be on two nodes, as if in two slots. */
static void go_across(void *request)
{
    route_worker(request)->fleet->hooks->serve_across(request);
}

static void block(struct request *request)
{
    struct form form = form_of(request->command, request->arguments);
    struct blocking blocking = {
        .slot = request->slot,
        .arguments = request->arguments,
        .unit = form.unit,
        .until = NEVER,
        .read_only = form.kind == FORM_STREAM,
        .put_back = form_put_back(&form),
    };
    for (size_t key = 0; form.kind == FORM_STREAM && key < form.key_count; key++)
        blocking.in_one_turn |=
            slice_is(request->arguments.items[form.first_key + form.key_count + key], "$");
    if (form.kind != FORM_OTHER && form.key_count > 1 &&
        route_allows_across(route_worker(request)->config, request->command))
        blocking.divide = go_across;
    /* A bad timeout goes as it is, since the node knows which error comes first. */
    if (form_until(&form, request, &blocking.until))
        blocking.timeout_position = form.timeout_position;
    blocking_run(request, &blocking, on_end, request);
}

static void start(struct request *request)
{
    if (never_blocks(request->command, request->arguments))
        forward_start(request);
    else if (request->nesting != NULL)
        block(request);
    else
        stream_ids_pin(request, block);
}

const struct route blocking_route = {
    .start = start, .pipelined = never_blocks, .argument_cost = (size_t)STEP_CALL_COST / 2};
