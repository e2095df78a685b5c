#include "route/all_nodes/broadcast.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"
#include "resp/write.h"
#include "route/all_nodes/merge.h"
#include "serve/claims.h"
#include "serve/primaries.h"
#include "serve/step.h"
#include "serve/version.h"

struct broadcast {
    struct request *request;
    uint64_t fingerprint; /* of the map that the last step went by */
    struct answer *answers;
    size_t count;
    uint64_t digest; /* of the survey before the last step */
};

static void send_to_the_rest(struct broadcast *broadcast);
static void go_on(struct request *request);

static void forget_answers(struct broadcast *broadcast)
{
    while (broadcast->count > 0)
        bytes_release(&broadcast->answers[--broadcast->count].bytes);
}

static void finish(struct broadcast *broadcast, struct buffer *reply)
{
    struct request *request = broadcast->request;
    forget_answers(broadcast);
    memory_free(broadcast->answers);
    memory_free(broadcast);
    request_reply_buffer(request, reply);
}

static void fail(struct broadcast *broadcast, const struct step_call *failure)
{
    struct buffer reply = {0};
    struct slice cause = failure->last.text;
    if (failure->outcome == CALL_NOT_RUN && broadcast->count > 0 &&
        (broadcast->request->command->flags & COMMAND_READ_ONLY) == 0)
        write_error(&reply, "UNKNOWN outcome, the command ran on some nodes only; on others: %.*s",
                    (int)cause.length, cause.data);
    else
        buffer_append(&reply, failure->last.raw);
    finish(broadcast, &reply);
}

/* Keeps the answers, and returns the worst failure that matters. */
static const struct step_call *take_answers(struct broadcast *broadcast, struct step *step)
{
    const struct step_call *failure = NULL;
    broadcast->answers =
        memory_resize(broadcast->answers, (broadcast->count + step->count) * sizeof(struct answer));
    for (size_t index = 0; index < step->count; index++) {
        struct step_call *call = step->calls[index];
        if (call->outcome == CALL_ANSWERED) {
            broadcast->answers[broadcast->count++] =
                (struct answer){call->call.node, step_take_replies(call), call->last};
        } else if ((call->call.flags & CALL_NO_WAIT) != 0) {
            log_warning("'%s' left out a node that holds no slot: %.*s",
                        broadcast->request->command->name, (int)call->last.text.length,
                        call->last.text.data);
        } else if (failure == NULL || call->outcome == CALL_UNKNOWN) {
            failure = call;
        }
    }
    return failure;
}

static void merge(struct broadcast *broadcast)
{
    struct buffer reply = {0};
    merge_answers(broadcast->request, (struct answers){broadcast->answers, broadcast->count},
                  &reply);
    finish(broadcast, &reply);
}

/* Whether the answer is wrong if a slot changes hands meanwhile; see serve/claims.h. */
static bool needs_surveys(const struct request *request)
{
    return request->command->route == ROUTE_DATABASE &&
           (request->command->flags & COMMAND_READ_ONLY) != 0 &&
           version_has(route_worker(request), FEATURE_ATOMIC_MIGRATION);
}

static void survey(struct broadcast *broadcast, int64_t deadline, step_callback *callback)
{
    struct step *step = step_new_as_proxy(broadcast->request);
    step->deadline = deadline;
    claims_ask(step, route_map(broadcast->request));
    step_run(step, callback, broadcast);
}

static void on_first_survey(void *context, struct step *step)
{
    struct broadcast *broadcast = context;
    broadcast->digest = claims_digest(step);
    /* With time left, the node may have been replaced. */
    if (claims_failure(step) != NULL &&
        route_now(broadcast->request) >= broadcast->request->deadline)
        fail(broadcast, claims_failure(step));
    else
        send_to_the_rest(broadcast);
}

static void on_last_survey(void *context, struct step *step)
{
    struct broadcast *broadcast = context;
    struct request *request = broadcast->request;
    if (broadcast->digest != 0 && broadcast->digest == claims_digest(step)) {
        merge(broadcast);
    } else if (route_now(request) < request->deadline) {
        forget_answers(broadcast);
        primaries_refresh(request, go_on);
    } else if (claims_failure(step) != NULL) {
        fail(broadcast, claims_failure(step));
    } else {
        struct buffer reply = {0};
        write_error(&reply, ERROR_NO_EFFECT "slots keep moving");
        finish(broadcast, &reply);
    }
}

static void on_replies(void *context, struct step *step)
{
    struct broadcast *broadcast = context;
    struct request *request = broadcast->request;
    struct worker *worker = route_worker(request);
    const struct step_call *failure = take_answers(broadcast, step);
    if (failure == NULL && needs_surveys(request)) {
        /* A slow KEYS may have outlasted the request's deadline. */
        survey(broadcast, worker_deadline(worker), on_last_survey);
    } else if (failure == NULL) {
        merge(broadcast);
    } else if (failure->outcome == CALL_UNKNOWN || loop_now(worker->loop) >= request->deadline) {
        fail(broadcast, failure);
    } else if (primaries_fingerprint(backend_map(worker->backend)) != broadcast->fingerprint) {
        /* A read starts afresh, lest a shard be counted twice. A write must not run twice. */
        if ((request->command->flags & COMMAND_READ_ONLY) != 0)
            forget_answers(broadcast);
        go_on(request);
    } else {
        fail(broadcast, failure);
    }
}

static bool has_answered(const struct broadcast *broadcast, uint64_t node)
{
    for (size_t index = 0; index < broadcast->count; index++) {
        if (broadcast->answers[index].node == node)
            return true;
    }
    return false;
}

static void send_to_the_rest(struct broadcast *broadcast)
{
    struct request *request = broadcast->request;
    const struct slot_map *map = route_map(request);
    bool everyone = (request->command->flags & COMMAND_ALL_NODES) != 0;
    unsigned flags = (request->command->flags & COMMAND_READ_ONLY) != 0 ? CALL_READ_ONLY : 0;
    flags |= route_pace(request->command);
    struct step *step = step_new(request);
    broadcast->fingerprint = primaries_fingerprint(map);
    for (const struct node *node = map->nodes; node != map->nodes + map->node_count; node++) {
        if ((primaries_include(node) || (everyone && !node->failed)) &&
            !has_answered(broadcast, node->key))
            step_write(
                step_on_node(step, node->key, node->slot_count > 0 ? flags : flags | CALL_NO_WAIT),
                request->arguments);
    }
    step_run(step, on_replies, broadcast);
}

static void go_on(struct request *request)
{
    if (needs_surveys(request))
        survey(request->state, request->deadline, on_first_survey);
    else
        send_to_the_rest(request->state);
}

static void begin(struct request *request)
{
    struct broadcast *broadcast = request->state = memory_new(sizeof(*broadcast));
    broadcast->request = request;
    go_on(request);
}

void broadcast_start(struct request *request)
{
    primaries_confirm(request, begin);
}

const struct route broadcast_route = {.start = broadcast_start};
