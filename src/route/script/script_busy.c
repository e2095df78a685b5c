#include "route/script/script_busy.h"

#include <stdatomic.h>

#include "backend/lease.h"
#include "serve/step.h"
#include "serve/version.h"

#define ADVICE(verb) "You can only call " verb " KILL or SHUTDOWN NOSAVE."
#define BUSY(server, verb) "BUSY " server " is busy running a script. " ADVICE(verb)

static const int64_t period = 25 * MILLISECOND;

static atomic_uint busy_scripts;
static atomic_uint busy_functions;

/* Pings the node of the worker's oldest run, on a link that is not waiting for that run. */
struct lookout {
    struct worker *worker;
    struct list runs;
    struct timer timer;
    struct caller caller;
    struct step *step;
    uint64_t node;
    atomic_uint *raised; /* the count that it has added one to, or NULL */
    bool outdated;       /* the script ended after the PING was sent */
};

static void raise_count(struct lookout *lookout, atomic_uint *count)
{
    if (count != NULL)
        atomic_fetch_add(count, 1);
    if (lookout->raised != NULL)
        atomic_fetch_sub(lookout->raised, 1);
    lookout->raised = count;
}

static void look_later(struct lookout *lookout)
{
    if (lookout->step == NULL && (lookout->raised != NULL || !list_empty(&lookout->runs)) &&
        !loop_timer_running(&lookout->timer))
        loop_start_timer(lookout->worker->loop, &lookout->timer, period);
}

static void on_reply(void *context, struct step *step)
{
    struct lookout *lookout = context;
    struct slice reply = step->calls[0]->last.raw;
    if (lookout->outdated || !slice_starts_with(reply, "-BUSY "))
        raise_count(lookout, NULL);
    else if (slice_contains(reply, "FUNCTION KILL")) /* the words before it name the server */
        raise_count(lookout, &busy_functions);
    else
        raise_count(lookout, &busy_scripts);
    lease_release(lookout->caller.lease, true);
    lookout->step = NULL;
    look_later(lookout);
}

/* The node of a run that is taking long, or 0. */
static uint64_t find_suspect(const struct lookout *lookout)
{
    if (list_empty(&lookout->runs))
        return 0;
    const struct call *call = CONTAINER_OF(lookout->runs.next, struct script_run, entry)->call;
    return call->served_by != 0 && loop_now(lookout->worker->loop) - call->sent_at >= period
               ? call->served_by
               : 0;
}

static void look(struct timer *timer)
{
    struct lookout *lookout = CONTAINER_OF(timer, struct lookout, timer);

    /* A busy node is followed even after the script's call has timed out. */
    if (lookout->raised == NULL)
        lookout->node = find_suspect(lookout);
    if (lookout->node == 0) {
        look_later(lookout);
        return;
    }
    lookout->outdated = false;
    lookout->caller.lease = lease_new_reserved(&lookout->caller, 2);
    lookout->step = step_new_for(&lookout->caller, worker_deadline(lookout->worker));
    step_write(step_on_node(lookout->step, lookout->node, CALL_READ_ONLY),
               ARGUMENTS(SLICE("PING")));
    step_run(lookout->step, on_reply, lookout);
}

static void start(void *service, struct worker *worker)
{
    struct lookout *lookout = service;
    lookout->worker = worker;
    lookout->timer.run = look;
    list_init(&lookout->runs);
    call_caller_init(&lookout->caller, worker->backend);
}

static void stop(void *service)
{
    struct lookout *lookout = service;
    if (lookout->step != NULL) {
        step_cancel(lookout->step);
        lease_release(lookout->caller.lease, false);
    }
    loop_stop_timer(&lookout->timer);
    raise_count(lookout, NULL);
}

static const struct service_type lookout_type = {sizeof(struct lookout), start, stop};

void script_busy_enter(struct worker *worker, struct script_run *run, const struct call *call)
{
    struct lookout *lookout = worker_service(worker, &lookout_type);
    run->call = call;
    list_append(&lookout->runs, &run->entry);
    look_later(lookout);
}

void script_busy_leave(struct worker *worker, struct script_run *run, bool ran)
{
    struct lookout *lookout = worker_service(worker, &lookout_type);
    list_remove(&run->entry);
    if (ran && run->call->served_by == lookout->node) {
        lookout->outdated = true;
        raise_count(lookout, NULL);
    }
}

const char *script_busy_error(const struct worker *worker)
{
    bool script = atomic_load_explicit(&busy_scripts, memory_order_relaxed) > 0;
    if (!script && atomic_load_explicit(&busy_functions, memory_order_relaxed) == 0)
        return NULL;
    if (version_edition(worker)->says_valkey)
        return script ? BUSY("Valkey", "SCRIPT") : BUSY("Valkey", "FUNCTION");
    return script ? BUSY("Redis", "SCRIPT") : BUSY("Redis", "FUNCTION");
}
