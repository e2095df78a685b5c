#include "serve/primaries.h"

#include <stdlib.h>

#include "base/memory.h"
#include "serve/step.h"

struct confirmation {
    struct request *request;
    void (*next)(struct request *request);
    struct map_watcher watcher;
    struct timer timeout;
    uint64_t round;
    uint64_t shape;
};

void primaries_ask(struct step *step, const struct slot_map *map, unsigned flags,
                   struct arguments command)
{
    for (size_t index = 0; index < map->node_count; index++) {
        if (primaries_include(&map->nodes[index]))
            step_write(step_on_node(step, map->nodes[index].key, flags), command);
    }
}

uint64_t primaries_fingerprint(const struct slot_map *map)
{
    uint64_t sum = 0;
    for (size_t index = 0; index < map->node_count; index++)
        sum += primaries_include(&map->nodes[index]) ? map->nodes[index].key : 0;
    return sum;
}

/* What CLUSTER INFO said before this worker's map was last known to be fresh. */
static uint64_t *known_shape(struct worker *worker)
{
    static const struct service_type type = {.size = sizeof(uint64_t)};
    return worker_service(worker, &type);
}

static uint64_t shape_of(struct slice info)
{
    uint64_t shape = 0;
    while (info.length > 0) {
        struct slice line = slice_take_line(&info);
        if (slice_starts_with(line, "cluster_known_nodes:") ||
            slice_starts_with(line, "cluster_current_epoch:"))
            shape += slice_hash(line);
    }
    return shape;
}

static void proceed(struct confirmation *confirmation)
{
    struct confirmation copy = *confirmation;
    list_remove(&confirmation->watcher.entry);
    loop_stop_timer(&confirmation->timeout);
    memory_free(confirmation);
    struct account *payer = memory_charge_to(copy.request->client->caller.account);
    copy.next(copy.request);
    memory_charge_to(payer);
}

static void on_timeout(struct timer *timer)
{
    proceed(CONTAINER_OF(timer, struct confirmation, timeout));
}

static void on_refresh(struct map_watcher *watcher, const struct slot_map *before)
{
    struct confirmation *confirmation = CONTAINER_OF(watcher, struct confirmation, watcher);
    struct worker *worker = route_worker(confirmation->request);
    (void)before;
    if (backend_round(worker->backend) < confirmation->round)
        return;
    if (confirmation->shape != 0 && backend_problem(worker->backend)[0] == '\0')
        *known_shape(worker) = confirmation->shape;
    proceed(confirmation);
}

static void await_refresh(struct confirmation *confirmation)
{
    struct worker *worker = route_worker(confirmation->request);
    int64_t left = confirmation->request->deadline - loop_now(worker->loop);
    confirmation->round = backend_refresh(worker->backend);
    backend_watch(worker->backend, &confirmation->watcher);
    loop_start_timer(worker->loop, &confirmation->timeout, left > 0 ? left : 0);
}

static void on_info(void *context, struct step *step)
{
    struct confirmation *confirmation = context;
    struct request *request = confirmation->request;
    const struct step_call *call = step->calls[0];
    if (call->outcome != CALL_ANSWERED) {
        memory_free(confirmation);
        request_reply(request, call->replies);
        return;
    }
    /* Where CLUSTER INFO is forbidden, only a refresh can tell. */
    confirmation->shape = shape_of(call->last.text);
    if (confirmation->shape != 0 && confirmation->shape == *known_shape(route_worker(request)))
        proceed(confirmation);
    else
        await_refresh(confirmation);
}

static struct confirmation *confirmation_new(struct request *request,
                                             void (*next)(struct request *request))
{
    struct confirmation *confirmation = memory_new(sizeof(*confirmation));
    confirmation->request = request;
    confirmation->next = next;
    confirmation->watcher.run = on_refresh;
    confirmation->timeout.run = on_timeout;
    return confirmation;
}

void primaries_confirm(struct request *request, void (*next)(struct request *request))
{
    struct confirmation *confirmation = confirmation_new(request, next);
    struct step *step = step_new_as_proxy(request);
    step_write(step_on_slot(step, SLOT_NONE, CALL_READ_ONLY),
               ARGUMENTS(SLICE("CLUSTER"), SLICE("INFO")));
    step_run(step, on_info, confirmation);
}

void primaries_refresh(struct request *request, void (*next)(struct request *request))
{
    await_refresh(confirmation_new(request, next));
}
