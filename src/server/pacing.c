#include "server/pacing.h"

#include <sys/prctl.h>
#include <time.h>

enum {
    FEWEST_WAITING = 4,
    TURN_PER_CLIENT = 25, /* microseconds; about what one request costs without a pause */
    SHORTEST_PAUSE = 10,  /* a shorter one costs more than it saves */

    FEW_SHARDS = 6,
    DEEP_PIPELINE = 4,    /* requests in flight for each client that waits */
    DEEPEST_COUNTED = 40, /* each of them adds a microsecond, about what it costs */
    TURN_PER_SHARD = 50,
    LONGEST_TURN = 1500,
};

static int64_t least(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static int64_t choose_turn(const struct pacing *pacing, int64_t waiting)
{
    const struct config *config = pacing->worker->config;
    const struct slot_map *map = backend_map(pacing->worker->backend);
    if (waiting < FEWEST_WAITING)
        return 0;
    int64_t depth = (int64_t)pacing->most_in_flight / waiting;
    if (config->proxy.batch_delay_is_chosen || map == NULL || map->shard_count <= FEW_SHARDS ||
        depth < DEEP_PIPELINE)
        return least(waiting * TURN_PER_CLIENT, config->proxy.batch_delay);
    /* Spread over many links, even deep pipelines fill each write slowly. */
    return least(waiting * (TURN_PER_CLIENT + least(depth, DEEPEST_COUNTED)),
                 least((int64_t)map->shard_count * TURN_PER_SHARD, LONGEST_TURN));
}

static void measure(struct pacing *pacing, int64_t now)
{
    struct clients *clients = &pacing->worker->clients;
    int64_t waiting = clients->waiting_time / (now - pacing->measured_at);
    clients->turn = choose_turn(pacing, waiting);
    pacing->most_in_flight = 0;
    pacing->measured_at = now;
    clients->waiting_time = 0;
}

static void before_poll(void *context)
{
    struct pacing *pacing = context;
    struct worker *worker = pacing->worker;
    int64_t turn_start = loop_now(worker->loop);
    if (turn_start - pacing->measured_at >= CLIENTS_LOAD_PERIOD)
        measure(pacing, turn_start);
    size_t in_flight = backend_in_flight(worker->backend);
    pacing->most_in_flight =
        in_flight > pacing->most_in_flight ? in_flight : pacing->most_in_flight;
    if (worker->clients.turn == 0 || in_flight == 0)
        return;
    /* A worker that is short of CPU has long turns anyway. */
    int64_t pause = turn_start + worker->clients.turn - clock_now();
    if (pause >= SHORTEST_PAUSE)
        nanosleep(&(struct timespec){0, pause * 1000}, NULL);
}

void pacing_start(struct pacing *pacing, struct worker *worker)
{
    /* The usual slack would add 50 microseconds to each pause. */
    prctl(PR_SET_TIMERSLACK, 1000UL);
    pacing->worker = worker;
    worker->loop->before_poll = before_poll;
    worker->loop->before_poll_context = pacing;
}
