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
struct sentry {
    struct worker *worker;
    struct list runs;
    struct timer timer;
    struct caller caller;
    struct step *step;
    uint64_t node;
    atomic_uint *raised; /* the count that it has added one to, or NULL */
    bool outdated;       /* the script ended after the PING was sent */
};

static void raise_count(struct sentry *sentry, atomic_uint *count)
{
    if (count != NULL)
        atomic_fetch_add(count, 1);
    if (sentry->raised != NULL)
        atomic_fetch_sub(sentry->raised, 1);
    sentry->raised = count;
}

static void look_later(struct sentry *sentry)
{
    if (sentry->step == NULL && (sentry->raised != NULL || !list_empty(&sentry->runs)) &&
        !loop_timer_running(&sentry->timer))
        loop_start_timer(sentry->worker->loop, &sentry->timer, period);
}

static void on_reply(void *context, struct step *step)
{
    struct sentry *sentry = context;
    struct slice reply = step->calls[0]->last.raw;
    if (sentry->outdated || !slice_starts_with(reply, "-BUSY "))
        raise_count(sentry, NULL);
    else if (slice_contains(reply, "FUNCTION KILL")) /* the words before it name the server */
        raise_count(sentry, &busy_functions);
    else
        raise_count(sentry, &busy_scripts);
    lease_release(sentry->caller.lease, true);
    sentry->step = NULL;
    look_later(sentry);
}

/* The node of a run that is taking long, or 0. */
static uint64_t find_suspect(const struct sentry *sentry)
{
    if (list_empty(&sentry->runs))
        return 0;
    const struct call *call = CONTAINER_OF(sentry->runs.next, struct script_run, entry)->call;
    return call->served_by != 0 && loop_now(sentry->worker->loop) - call->sent_at >= period
               ? call->served_by
               : 0;
}

static void look(struct timer *timer)
{
    struct sentry *sentry = CONTAINER_OF(timer, struct sentry, timer);

    /* A busy node is followed even after the script's call has timed out. */
    if (sentry->raised == NULL)
        sentry->node = find_suspect(sentry);
    if (sentry->node == 0) {
        look_later(sentry);
        return;
    }
    sentry->outdated = false;
    sentry->caller.lease = lease_new_reserved(&sentry->caller, 2);
    sentry->step = step_new_for(&sentry->caller, worker_deadline(sentry->worker));
    step_write(step_on_node(sentry->step, sentry->node, CALL_READ_ONLY), ARGUMENTS(SLICE("PING")));
    step_run(sentry->step, on_reply, sentry);
}

static void start(void *service, struct worker *worker)
{
    struct sentry *sentry = service;
    sentry->worker = worker;
    sentry->timer.run = look;
    list_init(&sentry->runs);
    call_caller_init(&sentry->caller, worker->backend);
}

static void stop(void *service)
{
    struct sentry *sentry = service;
    if (sentry->step != NULL) {
        step_cancel(sentry->step);
        lease_release(sentry->caller.lease, false);
    }
    loop_stop_timer(&sentry->timer);
    raise_count(sentry, NULL);
}

static const struct service_type sentry_type = {sizeof(struct sentry), start, stop};

void script_busy_enter(struct worker *worker, struct script_run *run, const struct call *call)
{
    struct sentry *sentry = worker_service(worker, &sentry_type);
    run->call = call;
    list_append(&sentry->runs, &run->entry);
    look_later(sentry);
}

void script_busy_leave(struct worker *worker, struct script_run *run, bool ran)
{
    struct sentry *sentry = worker_service(worker, &sentry_type);
    list_remove(&run->entry);
    if (ran && run->call->served_by == sentry->node) {
        sentry->outdated = true;
        raise_count(sentry, NULL);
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
