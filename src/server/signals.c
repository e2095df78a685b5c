#include "server/signals.h"

#include <event2/event.h>
#include <signal.h>
#include <sys/time.h>
#include <unistd.h>

static volatile sig_atomic_t exit_status;

static void exit_at_once(int number)
{
    (void)number;
    _exit(exit_status);
}

void signals_setup(int status)
{
    exit_status = status;
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGHUP, SIG_IGN);
    (void)signal(SIGTERM, exit_at_once);
    (void)signal(SIGINT, exit_at_once);
}

/* libevent puts exit_at_once back. Deleting is not enough: in the callback of a signal that came
 * twice, it leaves the event pointing into the stack, and a later event_free writes there. */
static void unwatch_stop(struct signals *signals)
{
    if (signals->terminate == NULL)
        return;
    event_free(signals->terminate);
    event_free(signals->interrupt);
    signals->terminate = NULL;
    signals->interrupt = NULL;
}

static void on_signal(evutil_socket_t number, short events, void *context)
{
    struct signals *signals = context;
    (void)events;
    if (number == SIGHUP) {
        signals->reload(signals);
        return;
    }
    unwatch_stop(signals);
    signals->stop(signals, number == SIGINT);
}

static struct event *watch(struct signals *signals, struct loop *loop, int number)
{
    struct event *event = evsignal_new(loop->base, number, on_signal, signals);
    if (event == NULL || event_add(event, NULL) != 0)
        memory_exhausted();
    return event;
}

void signals_watch(struct signals *signals, struct loop *loop)
{
    signals->hang_up = watch(signals, loop, SIGHUP);
    signals->terminate = watch(signals, loop, SIGTERM);
    signals->interrupt = watch(signals, loop, SIGINT);
}

void signals_exit_after(int64_t delay)
{
    (void)signal(SIGALRM, exit_at_once);
    struct itimerval timer = {.it_value = {delay / SECOND, delay % SECOND}};
    (void)setitimer(ITIMER_REAL, &timer, NULL);
}

void signals_free(struct signals *signals)
{
    event_free(signals->hang_up);
    unwatch_stop(signals);
}
