#include "net/loop.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "net/mailbox.h"
#include "net/ring.h"

/* Far enough to mean never, near enough not to overflow. */
#define LONGEST_DELAY (SECOND * 3600 * 24 * 365 * 10)

enum {
    BASE_DESCRIPTORS = 3, /* epoll, and a pipe for signals */
};

/* What a started timer's `event` points into. */
struct alarm {
    struct event event;
    struct loop *loop;
    struct timer *timer;
    int64_t due;
};

static void on_libevent_message(int severity, const char *message)
{
    if (severity >= EVENT_LOG_ERR)
        log_error("libevent failed: %s", message);
    else if (severity == EVENT_LOG_WARN)
        log_warning("libevent warns: %s", message);
    else
        log_debug("libevent says: %s", message);
}

static void capture_libevent_messages(void)
{
    event_set_log_callback(on_libevent_message);
}

/* libevent ends the process when it cannot make its pipe, so find out beforehand. */
static bool has_descriptors_for_base(void)
{
    int held[BASE_DESCRIPTORS];
    size_t count = 0;
    for (; count < BASE_DESCRIPTORS; count++) {
        held[count] = eventfd(0, EFD_CLOEXEC);
        if (held[count] < 0)
            break;
    }
    for (size_t i = 0; i < count; i++)
        close(held[i]);
    return count == BASE_DESCRIPTORS;
}

static struct event_base *new_base(void)
{
    struct event_config *config = has_descriptors_for_base() ? event_config_new() : NULL;
    if (config == NULL)
        return NULL;
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
    struct event_base *base = event_base_new_with_config(config);
    event_config_free(config);
    return base;
}

struct loop *loop_new(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, capture_libevent_messages);

    struct event_base *base = new_base();
    if (base == NULL)
        return NULL;
    struct mailbox *mailbox = mailbox_new(base);
    if (mailbox == NULL) {
        event_base_free(base);
        return NULL;
    }
    struct loop *loop = memory_new(sizeof *loop);
    loop->base = base;
    loop->mailbox = mailbox;
    for (size_t phase = 0; phase < LOOP_PHASES; phase++)
        list_init(&loop->tasks[phase]);
    return loop;
}

bool loop_settle(struct loop *loop)
{
    loop_run_tasks(loop);
    return mailbox_deliver(loop->mailbox);
}

void loop_free(struct loop *loop)
{
    if (loop == NULL)
        return;
    while (loop_settle(loop))
        continue;
    if (loop->resolver != NULL)
        loop->resolver->leave(loop->resolver);
    ring_free(loop->ring);
    mailbox_free(loop->mailbox);
    event_base_free(loop->base);
    memory_free(loop);
}

void loop_run_tasks(struct loop *loop)
{
    size_t phase = 0;
    while (phase < LOOP_PHASES) {
        struct list *entry = list_shift(&loop->tasks[phase]);
        if (entry == NULL) {
            phase++;
            continue;
        }
        struct task *task = CONTAINER_OF(entry, struct task, entry);
        task->run(task);
        phase = 0;
    }
}

static void poll_once(struct loop *loop)
{
    loop->now = 0;
    if (event_base_loop(loop->base, EVLOOP_ONCE) < 0) {
        log_error("the event loop cannot poll its sockets");
        abort();
    }
}

void loop_run(struct loop *loop)
{
    loop_run_tasks(loop);
    while (!loop->stopping) {
        if (loop->before_poll != NULL) {
            loop->before_poll(loop->before_poll_context);
            loop_run_tasks(loop);
            if (loop->stopping)
                return;
        }
        poll_once(loop);
        loop_run_tasks(loop);
    }
}

void loop_post(struct loop *loop, void (*run)(void *argument), void *argument)
{
    mailbox_post(loop->mailbox, run, argument);
}

static void set_alarm(struct alarm *alarm, int64_t delay)
{
    struct timeval wait = {.tv_sec = delay / SECOND, .tv_usec = delay % SECOND};
    event_add(&alarm->event, &wait);
}

/* libevent's clock is coarse, and its precise one costs a system call per turn. So an alarm may
 * ring a tick early, and is then set again for the rest. */
static void on_alarm(evutil_socket_t descriptor, short what, void *argument)
{
    (void)descriptor;
    (void)what;
    struct alarm *alarm = argument;
    struct loop *loop = alarm->loop;
    if (loop->now < alarm->due)
        loop->now = clock_now();
    if (loop->now < alarm->due)
        set_alarm(alarm, alarm->due - loop->now);
    else
        alarm->timer->run(alarm->timer);
}

void loop_start_timer(struct loop *loop, struct timer *timer, int64_t delay)
{
    if (timer->event == NULL) {
        struct alarm *fresh = memory_new(sizeof *fresh);
        fresh->loop = loop;
        fresh->timer = timer;
        event_assign(&fresh->event, loop->base, -1, 0, on_alarm, fresh);
        timer->event = &fresh->event;
    }
    if (delay < 0)
        delay = 0;
    if (delay > LONGEST_DELAY)
        delay = LONGEST_DELAY;
    struct alarm *alarm = CONTAINER_OF(timer->event, struct alarm, event);
    alarm->due = clock_now() + delay;
    set_alarm(alarm, delay);
}

void loop_stop_timer(struct timer *timer)
{
    if (timer->event == NULL)
        return;
    event_del(timer->event);
    memory_free(CONTAINER_OF(timer->event, struct alarm, event));
    timer->event = NULL;
}

bool loop_timer_running(const struct timer *timer)
{
    return timer->event != NULL && event_pending(timer->event, EV_TIMEOUT, NULL) != 0;
}
