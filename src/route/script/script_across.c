#include "route/script/script_across.h"

#include <stdlib.h>

#include "route/script/script_use.h"

/* Whether the reply is the script's own, as far as its text can tell. */
static bool has_run(struct slice reply)
{
    static const char *const refusals[] = {"-UNAVAILABLE", "-UNKNOWN", "-NOPERM", "-CROSSSLOT"};
    for (size_t index = 0; index < ARRAY_LENGTH(refusals); index++) {
        if (slice_starts_with(reply, refusals[index]))
            return false;
    }
    return true;
}

static void on_staged(void *context, struct bytes staged)
{
    struct request *request = context;
    struct slice text = bytes_slice(staged);
    struct slice reply =
        script_use_end(request->state, router_of(request->client), text, has_run(text));
    free(request->state);
    request_reply(request, reply.data == text.data ? staged : bytes_of(reply));
}

static void start(struct request *request)
{
    size_t count = request->arguments.count;
    struct slice *items = malloc(count * sizeof(*items));
    if (items == NULL) {
        request_reply_no_memory(request);
        return;
    }
    memcpy(items, request->arguments.items, count * sizeof(*items));
    struct script_use *use = memory_new(sizeof(*use));
    *use = script_use_begin(router_of(request->client), request->command, request->arguments);
    request->state = use;
    if (use->by_hash) {
        items[0] = SLICE("EVAL_RO");
        items[1] = script_cache_body(use->script);
    }
    struct arguments arguments = {items, count};
    struct request *inner =
        request_new_inside(request, command_find(arguments), arguments, on_staged, request);
    free(items);
    if (inner == NULL)
        return;
    inner->slot = SLOT_MANY;
    stage_route.start(inner);
}

const struct route script_across_route = {start, NULL};
