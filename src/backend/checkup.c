#include "backend/checkup.h"

#include "backend/call.h"
#include "backend/flight.h"
#include "resp/value.h"

static const int64_t period = 500 * MILLISECOND;

/* Redis 6.0 counts the seconds since 1970 where later ones say -1. */
static bool was_ever_linked(struct slice info)
{
    long long seconds = 0;
    return slice_to_integer(slice_field(info, "master_link_down_since_seconds"), &seconds) &&
           seconds >= 0 && seconds < 1000000000;
}

/* With its link down, a replica may have just been given another primary. That is ruled out only
 * when the primary itself is down, which is also when the replica is needed most. */
static bool holds_data(struct peer *peer, struct value info)
{
    const struct backend *backend = peer->backend;
    /* Where INFO is forbidden, the replica has to be trusted. */
    if (info.kind != VALUE_STRING)
        return !slice_starts_with(info.text, "BUSY");
    if (slice_is(slice_field(info.text, "master_link_status"), "up")) {
        peer->is_foreign = false;
        return true;
    }
    if (!peer->node->is_replica || peer->is_foreign || !was_ever_linked(info.text) ||
        slice_is(slice_field(info.text, "master_sync_in_progress"), "1"))
        return false;
    return peer->has_data || !state_reachable(backend->peers[peer->node->primary]);
}

static void on_answer(struct call *call, enum call_outcome outcome, struct bytes reply)
{
    struct peer *peer = CONTAINER_OF(call, struct peer, checkup);
    struct backend *backend = peer->backend;
    if (outcome != CALL_ANSWERED)
        return;
    /* Queueing only ever adds to a sample, so a low one counts for more. */
    int64_t sample = loop_now(backend->loop) - call->sent_at + 1;
    if (peer->round_trip == 0 || sample < peer->round_trip)
        peer->round_trip = sample;
    else
        peer->round_trip += (sample - peer->round_trip) / 4;

    if (call->sent_at >= peer->doubted_at)
        peer->has_data = holds_data(peer, value_first(bytes_slice(reply)));
    state_wake(backend);
}

void checkup_ask(struct peer *peer, struct call *call, const struct call_type *type,
                 int64_t deadline)
{
    call_init(call, type, &peer->backend->own_caller, SLOT_NONE, deadline);
    call->node = peer->key;
    call->flags = CALL_READ_ONLY | CALL_NO_WAIT;
    call->payload = bytes_of(SLICE("*2\r\n$4\r\nINFO\r\n$11\r\nreplication\r\n"));
    call_submit(call);
}

static void check(struct peer *peer)
{
    static const struct call_type type = {.done = on_answer};
    struct backend *backend = peer->backend;
    if (peer->checkup.state != CALL_IDLE || peer->node->failed)
        return;
    checkup_ask(peer, &peer->checkup, &type,
                loop_now(backend->loop) + backend->config->cluster.timeout);
}

void checkup_run(struct timer *timer)
{
    struct backend *backend = CONTAINER_OF(timer, struct backend, checkups);
    backend->checking = backend->read_since_checkup;
    backend->read_since_checkup = false;
    if (!backend->checking)
        return;
    for (size_t index = 0; index < backend->map->node_count; index++)
        check(backend->peers[index]);
    loop_start_timer(backend->loop, timer, period);
}
