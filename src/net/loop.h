/* One thread's event loop. A turn polls, runs the callbacks of ready sockets and timers, and then
 * runs the deferred tasks, so each socket is written once however many messages it was given. */
#ifndef NET_LOOP_H
#define NET_LOOP_H

#include <stdint.h>

#include "base/clock.h"
#include "base/list.h"

struct event;
struct event_base;
struct mailbox;
struct ring;

/* A later phase runs only while the earlier ones have no task. */
enum loop_phase {
    LOOP_WORK,
    LOOP_WRITE,
    LOOP_FREE,
    LOOP_PHASES,
};

/* Embed one, zeroed, with `run` set. */
struct task {
    struct list entry;
    void (*run)(struct task *task);
};

/* Embed one, zeroed, with `run` set. Stop it before freeing it. */
struct timer {
    struct event *event;
    void (*run)(struct timer *timer);
};

/* What a module above keeps on a loop, and must let go of before the loop ends. */
struct loop_guest {
    void (*leave)(struct loop_guest *guest);
};

struct loop {
    struct event_base *base;
    struct loop_guest *resolver; /* made on the first look-up by net/resolver_files.h */
    struct mailbox *mailbox;
    struct ring *ring; /* optional, and freed with the loop; see net/writer.h */
    struct list tasks[LOOP_PHASES];
    int64_t now; /* 0 until someone asks in this turn */
    bool stopping;
    void (*before_poll)(void *context);
    void *before_poll_context;
};

/* NULL when descriptors have run out. */
struct loop *loop_new(void);

/* Runs what is still posted or deferred first. */
void loop_free(struct loop *loop);

/* Returns after the turn in which `stopping` is set. */
void loop_run(struct loop *loop);

/* Runs the deferred tasks now. For shutting down, outside loop_run. */
void loop_run_tasks(struct loop *loop);

/* Runs what is deferred or posted, and says whether anything was posted. For shutting down, while
 * no other thread runs this loop. */
bool loop_settle(struct loop *loop);

/* The clock, read once per turn. */
static inline int64_t loop_now(struct loop *loop)
{
    if (loop->now == 0)
        loop->now = clock_now();
    return loop->now;
}

/* Runs the task later in this turn, once however often it is deferred. */
static inline void loop_defer(struct loop *loop, enum loop_phase phase, struct task *task)
{
    if (!list_linked(&task->entry))
        list_append(&loop->tasks[phase], &task->entry);
}

static inline void loop_cancel(struct task *task)
{
    list_remove(&task->entry);
}

/* Runs `run(argument)` on the loop's thread, in the order posted. Any thread may call. */
void loop_post(struct loop *loop, void (*run)(void *argument), void *argument);

/* Fires once after `delay`; starting it again moves it. */
void loop_start_timer(struct loop *loop, struct timer *timer, int64_t delay);
void loop_stop_timer(struct timer *timer);
bool loop_timer_running(const struct timer *timer);

#endif
