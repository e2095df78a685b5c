#include "route/pubsub/handover.h"

#include <stdlib.h>

#include "base/memory.h"
#include "resp/value.h"

/* Past either of these, the overlap is cut short. */
enum {
    MOST_NOTED = 64 * 1024,
    MOST_WAITING = 8 * 1024 * 1024,
};

static const int64_t joining_time = SECOND;
/* The most that is allowed for. Even on loopback the bus takes 40 ms, waiting for an ACK. */
static const int64_t bus_delay = 200 * MILLISECOND;

/* Returns the balance that the message had. */
static long long enter(struct handover *handover, struct slice message, int amount)
{
    uint64_t hash = slice_hash(message);
    struct slice key = SLICE_OF_OBJECT(hash);
    long long *balance = table_obtain(&handover->ledger, key, sizeof(*balance));
    long long before = *balance;
    *balance += amount;
    if (*balance == 0)
        memory_free(table_remove(&handover->ledger, key));
    return before;
}

/* Returns whether the source has given this message already. */
static bool strike_out(struct handover *handover, struct slice message)
{
    if (handover->ledger.count == 0)
        return false;
    if (enter(handover, message, -1) > 0)
        return true;
    enter(handover, message, 1);
    return false;
}

static void switch_over(struct handover *handover)
{
    struct buffer fresh = {0};
    struct slice rest = buffer_slice(&handover->waiting);
    for (struct value message; (message = value_next(&rest)).kind != VALUE_NONE;) {
        if (!strike_out(handover, message.raw))
            buffer_append(&fresh, message.raw);
    }
    buffer_free(&handover->waiting);
    handover->source = handover->target;
    /* What is left in the ledger may still be on its way to the target. */
    loop_start_timer(handover->loop, &handover->timer, bus_delay);
    handover->switched(handover, buffer_slice(&fresh));
    buffer_free(&fresh);
}

static void on_timer(struct timer *timer)
{
    struct handover *handover = CONTAINER_OF(timer, struct handover, timer);
    if (handover->source != handover->target)
        switch_over(handover);
    else
        handover_free(handover);
}

void handover_init(struct handover *handover, struct loop *loop, handover_callback *switched)
{
    *handover = (struct handover){.loop = loop, .switched = switched, .timer.run = on_timer};
}

void handover_free(struct handover *handover)
{
    loop_stop_timer(&handover->timer);
    table_free(&handover->ledger, memory_free);
    buffer_free(&handover->waiting);
}

void handover_aim(struct handover *handover, uint64_t target, bool overlap)
{
    handover_free(handover);
    handover->target = target;
    handover->started_at = loop_now(handover->loop);
    if (overlap && target != handover->source)
        loop_start_timer(handover->loop, &handover->timer, joining_time);
    else
        handover->source = target;
}

void handover_note_joined(struct handover *handover, uint64_t node)
{
    /* The early messages end after one delay, and the source has them all after another. */
    if (node == handover->target && node != handover->source)
        loop_start_timer(handover->loop, &handover->timer, 2 * bus_delay);
}

void handover_note_lost(struct handover *handover, uint64_t node)
{
    if (node == handover->source && node != handover->target)
        switch_over(handover);
}

static void keep_waiting(struct handover *handover, struct slice message, bool on_source)
{
    /* So early, it may be a copy of one that the source gave before the ledger was begun. */
    if (on_source && loop_now(handover->loop) - handover->started_at < bus_delay)
        enter(handover, message, -1);
    else
        buffer_append(&handover->waiting, message);
}

bool handover_admits(struct handover *handover, uint64_t node, struct slice message, bool on_source)
{
    if (handover->source != handover->target &&
        (handover->ledger.count >= MOST_NOTED || handover->waiting.length >= MOST_WAITING))
        switch_over(handover);
    if (handover->source == handover->target)
        return node == handover->source && !strike_out(handover, message);
    if (node == handover->source)
        enter(handover, message, 1);
    else if (node == handover->target)
        keep_waiting(handover, message, on_source);
    return node == handover->source;
}
