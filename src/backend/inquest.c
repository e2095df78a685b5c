#include "backend/inquest.h"

#include "backend/checkup.h"
#include "backend/flight.h"
#include "backend/lineage.h"
#include "resp/value.h"

static const int64_t period = 20 * MILLISECOND;

static void conclude(struct peer *peer, bool kept)
{
    peer->disowned = !kept;
    lineage_close(peer, kept);
}

static void on_answer(struct call *call, enum call_outcome outcome, struct bytes reply)
{
    struct peer *peer = CONTAINER_OF(call, struct peer, inquest);
    struct value info = value_first(bytes_slice(reply));
    if (outcome != CALL_ANSWERED || peer->inquest_until == 0)
        return;
    /* A full resynchronisation forgets the earlier history, and a partial one records its end. */
    if (info.kind != VALUE_STRING)
        conclude(peer, false);
    else if (slice_is(slice_field(info.text, "master_link_status"), "up"))
        conclude(peer, !slice_is(slice_field(info.text, "second_repl_offset"), "-1"));
}

void inquest_run(struct timer *timer)
{
    static const struct call_type type = {.done = on_answer};
    struct backend *backend = CONTAINER_OF(timer, struct backend, inquests);
    for (size_t index = 0; index < backend->map->node_count; index++) {
        struct peer *peer = backend->peers[index];
        if (peer->inquest_until == 0)
            continue;
        if (peer->node->failed || loop_now(backend->loop) >= peer->inquest_until)
            conclude(peer, false);
        else if (peer->inquest.state == CALL_IDLE)
            checkup_ask(peer, &peer->inquest, &type, peer->inquest_until);
        loop_start_timer(backend->loop, timer, period);
    }
}
