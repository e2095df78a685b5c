#include "server/pacing.h"

#include <sys/prctl.h>
#include <time.h>

enum {
    BUSY_CALLS = 4
};

static void before_poll(void *context)
{
    struct pacing *pacing = context;
    struct router *router = pacing->router;
    int64_t delay = router->config->proxy.batch_delay;
    if (delay == 0 || backend_in_flight(router->backend) < BUSY_CALLS)
        return;
    struct timespec pause = {0, delay * 1000};
    nanosleep(&pause, NULL);
}

void pacing_start(struct pacing *pacing, struct router *router)
{
    /* The usual slack would double the pause. */
    prctl(PR_SET_TIMERSLACK, 1000UL);
    pacing->router = router;
    router->loop->before_poll = before_poll;
    router->loop->before_poll_context = pacing;
}
