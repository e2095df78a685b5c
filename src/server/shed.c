/* Two tours of the workers: one weighs the clients, and the next closes those that were chosen. */
#include "server/shed.h"

#include <stdlib.h>

#include "base/buffer.h"
#include "base/memory.h"
#include "serve/worker.h"

struct weight {
    size_t bytes;
    uint64_t id;
};

struct shedding {
    struct worker *home;
    struct buffer weights;
    size_t leaving; /* held by closed clients, and so about to be freed */
    size_t held;    /* by the others */
    size_t chosen;  /* how many of the weights, from the first */
};

enum {
    LIGHTEST = 2 * BLOCK_PAGE
};

static const int64_t rest = 5 * MILLISECOND;
/* NEVER while one is under way. */
static atomic_int_least64_t allowed_at;

static int heaviest_first(const void *a, const void *b)
{
    const struct weight *left = a;
    const struct weight *right = b;
    return (left->bytes < right->bytes) - (left->bytes > right->bytes);
}

static int by_id(const void *a, const void *b)
{
    const struct weight *left = a;
    const struct weight *right = b;
    return (left->id > right->id) - (left->id < right->id);
}

static void weigh(void *context, struct worker *worker)
{
    struct shedding *shedding = context;
    block_drain_pool();
    LIST_EACH (at, &worker->clients.all) {
        const struct client *client = CONTAINER_OF(at, struct client, entry);
        struct weight weight = {client_memory(client), client->id};
        if (client->state == CLIENT_CLOSED) {
            shedding->leaving += weight.bytes;
        } else if (weight.bytes >= LIGHTEST) {
            shedding->held += weight.bytes;
            buffer_append(&shedding->weights, SLICE_OF_OBJECT(weight));
        }
    }
}

static void drop_chosen(void *context, struct worker *worker)
{
    const struct shedding *shedding = context;
    LIST_EACH (at, &worker->clients.all) {
        struct client *client = CONTAINER_OF(at, struct client, entry);
        struct weight key = {.id = client->id};
        if (bsearch(&key, shedding->weights.data, shedding->chosen, sizeof(key), by_id) != NULL)
            client_drop(client, "memory");
    }
}

static void finish(void *context)
{
    struct shedding *shedding = context;
    atomic_store(&allowed_at, loop_now(shedding->home->loop) + rest);
    buffer_free(&shedding->weights);
    memory_free(shedding);
    clients_depart();
}

static void choose(void *context)
{
    struct shedding *shedding = context;
    struct worker *home = shedding->home;
    struct weight *weights = (void *)shedding->weights.data;
    size_t count = shedding->weights.length / sizeof(*weights);
    size_t room = shedding->leaving;
    size_t total = memory_excess();
    size_t refused = memory_take_refusal();
    if (count > 0)
        qsort(weights, count, sizeof(*weights), heaviest_first);
    /* A client that keeps a far lighter one out goes, even under the limit. */
    if (count > 0 && refused > 0 && weights[0].bytes / 2 > refused && total <= room &&
        room < refused)
        total = room + 1;
    /* What the proxy itself holds is no client's fault. */
    if (count == 0 || total <= room || shedding->held < total - room) {
        finish(shedding);
        return;
    }
    /* Far lighter clients wait for the next weighing, which will show whether this was enough. */
    while (total > room && shedding->chosen < count &&
           weights[shedding->chosen].bytes >= weights[0].bytes / 2)
        room += weights[shedding->chosen++].bytes;
    qsort(weights, shedding->chosen, sizeof(*weights), by_id);
    worker_visit_all(home->fleet, home->loop, drop_chosen, finish, shedding);
}

void shed_start(struct clients *clients)
{
    int_least64_t allowed = atomic_load(&allowed_at);
    if (loop_now(clients->loop) < allowed ||
        !atomic_compare_exchange_strong(&allowed_at, &allowed, NEVER))
        return;
    /* It counts as a client, so that no worker stops in the middle of a tour. */
    clients_admit();
    struct shedding *shedding = memory_new(sizeof(*shedding));
    memory_transfer(shedding, NULL);
    shedding->home = CONTAINER_OF(clients, struct worker, clients);
    worker_visit_all(shedding->home->fleet, clients->loop, weigh, choose, shedding);
}
