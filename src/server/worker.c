#include "server/worker.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "server/pacing.h"

struct worker {
    pthread_t thread;
    bool started;
    struct loop *loop;
    struct router *router;
    struct pacing pacing;
};

struct arrival {
    struct worker *worker;
    uint64_t id;
    int descriptor;
    struct tls_context *tls;
};

struct refresh {
    struct worker *worker;
    struct slot_map *map;
    uint64_t round;
    char *problem;
};

struct worker *worker_new(struct fleet *fleet, struct config *config, struct tls_context *tls)
{
    struct loop *loop = loop_new();
    if (loop == NULL)
        return NULL;
    struct worker *worker = memory_new(sizeof(*worker));
    worker->loop = loop;
    worker->router = router_new(fleet, loop, config, tls);
    return worker;
}

struct router *worker_router(struct worker *worker)
{
    return worker->router;
}

static void *run(void *argument)
{
    struct worker *worker = argument;
    pacing_start(&worker->pacing, worker->router);
    loop_run(worker->loop);
    router_free(worker->router);
    return NULL;
}

bool worker_start(struct worker *worker)
{
    worker->started = pthread_create(&worker->thread, NULL, run, worker) == 0;
    return worker->started;
}

static void on_arrival(void *argument)
{
    struct arrival *arrival = argument;
    struct tls_session *session =
        arrival->tls != NULL ? tls_session_new(arrival->tls, arrival->descriptor, NULL) : NULL;
    if (arrival->tls == NULL || session != NULL) {
        router_accept(arrival->worker->router, arrival->id, arrival->descriptor, session);
    } else {
        close(arrival->descriptor);
        clients_depart();
    }
    tls_context_release(arrival->tls);
    free(arrival);
}

void worker_accept(struct worker *worker, int descriptor, struct tls_context *tls)
{
    struct arrival *arrival = memory_new(sizeof(*arrival));
    *arrival = (struct arrival){worker, clients_admit(), descriptor, tls_context_hold(tls)};
    loop_post(worker->loop, on_arrival, arrival);
}

static void on_refresh(void *argument)
{
    struct refresh *refresh = argument;
    backend_install(refresh->worker->router->backend, refresh->map, refresh->round,
                    refresh->problem);
    slot_map_release(refresh->map);
    free(refresh->problem);
    free(refresh);
}

void worker_install(struct worker *worker, struct slot_map *map, uint64_t round,
                    const char *problem)
{
    struct refresh *refresh = memory_new(sizeof(*refresh));
    *refresh = (struct refresh){worker, slot_map_hold(map), round, memory_copy_string(problem)};
    loop_post(worker->loop, on_refresh, refresh);
}

static void on_drain(void *argument)
{
    struct worker *worker = argument;
    LIST_EACH (at, &worker->router->clients.all)
        client_advance(CONTAINER_OF(at, struct client, entry), CLIENT_ENDING,
                       "the proxy is stopping");
}

void worker_drain(struct worker *worker)
{
    loop_post(worker->loop, on_drain, worker);
}

static void on_stop(void *argument)
{
    struct loop *loop = argument;
    loop->stopping = true;
}

void worker_stop(struct worker *worker)
{
    if (worker->started) {
        loop_post(worker->loop, on_stop, worker->loop);
        pthread_join(worker->thread, NULL);
    } else {
        router_free(worker->router);
    }
    loop_free(worker->loop);
    free(worker);
}
