#include "backend/patience.h"
#include "discovery/own_link.h"

static const int64_t first_pulse = SECOND;
static const int64_t pulse_interval = 500 * MILLISECOND;
static const int64_t pulse_timeout = SECOND;
static const int64_t sign_lifetime = 2 * SECOND;
static const int64_t longest_silence = 60 * SECOND;

void patience_stop(struct peer *peer)
{
    if (peer->pulse != NULL)
        link_close(peer->pulse);
    peer->pulse = NULL;
    peer->pulse_at = loop_now(peer->backend->loop);
}

static void on_idle(void *peer, struct slice answers)
{
    (void)answers;
    patience_stop(peer);
}

static void on_ended(void *owner, enum link_end end, const char *reason)
{
    struct peer *peer = owner;
    const struct backend *backend = peer->backend;
    int64_t until = loop_now(backend->loop) + sign_lifetime;
    (void)end;
    if (slice_starts_with(slice_of(reason), "BUSY"))
        peer->busy_until = until;
    else if (strcmp(reason, LINK_NO_ANSWER) == 0 && backend->map->has_epochs &&
             backend->problem[0] == '\0' && !peer->node->failed && !peer->node->suspected)
        peer->vouched_until = until;
    patience_stop(peer);
}

static void take_pulse(struct peer *peer)
{
    static const struct link_type type = {.ready = on_idle, .ended = on_ended};
    struct link_options options =
        own_link_options(peer->backend->config, peer->backend->tls, &peer->node->address);
    options.setup = SLICE("*1\r\n$4\r\nPING\r\n");
    options.setup_count = 1;
    options.timeout = pulse_timeout;
    peer->pulse = link_open(peer->backend->loop, &options, &type, peer);
}

void patience_extend(struct pool_link *link, int64_t now)
{
    struct peer *peer = link->peer;
    const struct caller *slow = NULL;
    int64_t until = peer->busy_until;
    if (now - link->progress_at < longest_silence && peer->vouched_until > until)
        until = peer->vouched_until;
    for (uint64_t ticket = link_first_ticket(link->link); ticket != link_end_ticket(link->link);
         ticket++) {
        struct call *call = link_token(link->link, ticket);
        if (call != NULL && patience_applies(call))
            slow = call->caller;
        if (call != NULL && call->caller == slow && call->deadline < until)
            call->deadline = until;
    }
    if (slow != NULL && peer->pulse == NULL && now - link->progress_at >= first_pulse &&
        now - peer->pulse_at >= pulse_interval)
        take_pulse(peer);
}
