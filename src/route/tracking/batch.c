#include "route/tracking/batch.h"

#include "base/memory.h"
#include "client/spread.h"
#include "resp/write.h"
#include <stdlib.h>

enum {
    MOST_HELD = 1 << 20
};

static const int64_t period = MILLISECOND;
static const int64_t longest_hold = 50 * MILLISECOND;

static void on_timer(struct timer *timer)
{
    struct batch *batch = CONTAINER_OF(timer, struct batch, timer);
    if (batch->complete || loop_now(batch->loop) >= batch->deadline) {
        batch_release(batch);
        return;
    }
    /* One more turn reads what the nodes sent along with their replies. */
    batch->complete = spread_ended() >= batch->awaited;
    loop_start_timer(batch->loop, timer, period);
}

void batch_init(struct batch *batch, struct loop *loop,
                void (*send)(struct batch *batch, struct slice keys, bool all))
{
    *batch =
        (struct batch){.loop = loop, .send = send, .seen = spread_ended(), .timer.run = on_timer};
    spread_add_listeners(1);
}

bool batch_take(struct batch *batch, struct value keys)
{
    if (!batch->holding) {
        batch->awaited = spread_begun();
        if (batch->awaited == batch->seen)
            return false;
        batch->holding = true;
        batch->complete = spread_ended() >= batch->awaited;
        batch->deadline = loop_now(batch->loop) + longest_hold;
        loop_start_timer(batch->loop, &batch->timer, period);
    }
    batch->all |= keys.kind != VALUE_ARRAY;
    if (keys.kind == VALUE_ARRAY)
        buffer_append(&batch->keys, keys.elements);
    if (batch->keys.failed || batch->keys.length > MOST_HELD)
        batch_release(batch);
    return true;
}

static void write_sorted(struct slice keys, struct buffer *out)
{
    size_t count = value_count(keys);
    struct slice *names = memory_try_zeroed(count + 1, sizeof(*names));
    out->failed |= names == NULL;
    if (names == NULL)
        return;
    for (size_t index = 0; index < count; index++)
        names[index] = value_next(&keys).text;
    qsort(names, count, sizeof(*names), slice_compare_items);
    for (size_t index = 0; index < count; index++) {
        if (index == 0 || !slice_equal(names[index], names[index - 1]))
            write_bulk(out, names[index]);
    }
    memory_free(names);
}

void batch_release(struct batch *batch)
{
    if (!batch->holding)
        return;
    loop_stop_timer(&batch->timer);
    batch->seen = spread_ended();
    batch->holding = false;
    struct buffer sorted = {.failed = batch->keys.failed};
    write_sorted(buffer_slice(&batch->keys), &sorted);
    batch->send(batch, sorted.failed ? SLICE("") : buffer_slice(&sorted),
                batch->all || sorted.failed);
    buffer_free(&sorted);
    buffer_free(&batch->keys);
    batch->all = false;
}

void batch_free(struct batch *batch)
{
    loop_stop_timer(&batch->timer);
    buffer_free(&batch->keys);
    spread_add_listeners(-1);
}
