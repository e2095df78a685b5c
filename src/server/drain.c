#include "server/drain.h"

#include <unistd.h>

#include "server/signals.h"

static const int64_t check_interval = 5 * MILLISECOND;

static void check_clients(struct timer *timer)
{
    struct drain *drain = CONTAINER_OF(timer, struct drain, step);
    if (clients_total() > 0) {
        loop_start_timer(drain->loop, timer, check_interval);
        return;
    }
    loop_stop_timer(&drain->step);
    loop_stop_timer(&drain->deadline);
    drain->loop->stopping = true;
}

static void end_clients(struct timer *timer)
{
    struct drain *drain = CONTAINER_OF(timer, struct drain, step);
    admission_close(drain->admission);
    workers_drain(drain->admission->workers);
    timer->run = check_clients;
    check_clients(timer);
}

static void give_up(struct timer *timer)
{
    admission_close(CONTAINER_OF(timer, struct drain, deadline)->admission);
    log_warning("[proxy] drain_timeout has run out; exiting with %zu clients unfinished",
                clients_total());
    _exit(0);
}

void drain_start(struct drain *drain, struct loop *loop, struct admission *admission,
                 bool with_delay)
{
    const struct config *config = admission->settings->config;
    int64_t timeout = config->proxy.drain_timeout;
    /* A little early, so that the line is logged before the alarm that covers a stuck thread. */
    int64_t deadline = timeout - timeout / 20;
    int64_t delay = with_delay ? config->proxy.drain_delay : 0;
    if (delay >= deadline)
        delay = deadline / 2;
    *drain = (struct drain){loop, admission, {.run = end_clients}, {.run = give_up}};
    admission->status->draining = true;
    log_info("draining: serving for %g s more, and exiting within %g s", (double)delay / SECOND,
             (double)timeout / SECOND);
    signals_exit_after(timeout);
    loop_start_timer(loop, &drain->step, delay);
    loop_start_timer(loop, &drain->deadline, deadline);
}
