#include "server/workers.h"

#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "server/pacing.h"

struct worker {
    pthread_t thread;
    bool started;
    struct loop *loop;
    struct router *router;
    struct pacing pacing;
    sem_t halted;
    sem_t dismissed;
};

struct arrival {
    struct router *router;
    uint64_t id;
    int descriptor;
    struct tls_context *tls;
};

struct refresh {
    struct router *router;
    struct slot_map *map;
    uint64_t round;
    char *problem;
};

struct change {
    struct router *router;
    struct settings settings;
};

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        continue;
}

static void *run(void *argument)
{
    struct worker *worker = argument;
    pacing_start(&worker->pacing, worker->router);
    loop_run(worker->loop);
    sem_post(&worker->halted);
    await(&worker->dismissed);
    router_free(worker->router);
    return NULL;
}

/* The thread inherits a full mask, which leaves signals to the main thread. */
static bool start_thread(struct worker *worker, size_t index)
{
    sigset_t all;
    sigset_t usual;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &usual);
    int error = pthread_create(&worker->thread, NULL, run, worker);
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
    if (error != 0) {
        log_error("cannot start a worker: %s; lower [proxy] threads", strerror(error));
        return false;
    }
    char name[16];
    (void)snprintf(name, sizeof(name), "worker-%u", (unsigned)(uint8_t)index);
    pthread_setname_np(worker->thread, name);
    worker->started = true;
    return true;
}

bool workers_start(struct workers *workers, size_t count, const struct settings *settings)
{
    struct fleet *fleet = &workers->fleet;
    workers->items = memory_new(count * sizeof(struct worker));
    fleet->routers = memory_new(count * sizeof(struct router *));
    for (struct worker *worker = workers->items; fleet->count < count; worker++) {
        worker->loop = loop_new();
        if (worker->loop == NULL) {
            log_error("too few descriptors for %zu workers; raise ulimit -n, or lower [proxy] "
                      "threads",
                      count);
            return false;
        }
        sem_init(&worker->halted, 0, 0);
        sem_init(&worker->dismissed, 0, 0);
        worker->router = router_new(fleet, worker->loop, settings->config, settings->link_tls);
        fleet->routers[fleet->count++] = worker->router;
    }
    for (size_t index = 0; index < count; index++) {
        if (!start_thread(&workers->items[index], index))
            return false;
    }
    return true;
}

static void on_arrival(void *argument)
{
    struct arrival *arrival = argument;
    struct tls_session *session =
        arrival->tls != NULL ? tls_session_new(arrival->tls, arrival->descriptor, NULL) : NULL;
    if (arrival->tls == NULL || session != NULL) {
        router_accept(arrival->router, arrival->id, arrival->descriptor, session);
    } else {
        close(arrival->descriptor);
        clients_depart();
    }
    tls_context_release(arrival->tls);
    free(arrival);
}

void workers_accept(struct workers *workers, int descriptor, struct tls_context *tls)
{
    struct worker *worker = &workers->items[workers->next++ % workers->fleet.count];
    struct arrival *arrival = memory_new(sizeof(*arrival));
    *arrival = (struct arrival){worker->router, clients_admit(), descriptor, tls_context_hold(tls)};
    loop_post(worker->loop, on_arrival, arrival);
}

static void on_refresh(void *argument)
{
    struct refresh *refresh = argument;
    backend_install(refresh->router->backend, refresh->map, refresh->round, refresh->problem);
    slot_map_release(refresh->map);
    free(refresh->problem);
    free(refresh);
}

void workers_install(struct workers *workers, struct slot_map *map, uint64_t round,
                     const char *problem)
{
    for (size_t index = 0; index < workers->fleet.count; index++) {
        struct refresh *refresh = memory_new(sizeof(*refresh));
        *refresh = (struct refresh){workers->items[index].router, slot_map_hold(map), round,
                                    memory_copy_string(problem)};
        loop_post(workers->items[index].loop, on_refresh, refresh);
    }
}

static void on_change(void *argument)
{
    struct change *change = argument;
    router_configure(change->router, change->settings.config, change->settings.link_tls);
    settings_close(&change->settings);
    free(change);
}

void workers_configure(struct workers *workers, const struct settings *settings)
{
    for (size_t index = 0; index < workers->fleet.count; index++) {
        struct change *change = memory_new(sizeof(*change));
        change->router = workers->items[index].router;
        change->settings.config = config_hold(settings->config);
        change->settings.link_tls = tls_context_hold(settings->link_tls);
        loop_post(workers->items[index].loop, on_change, change);
    }
}

static void on_drain(void *argument)
{
    struct router *router = argument;
    LIST_EACH (at, &router->clients.all)
        client_advance(CONTAINER_OF(at, struct client, entry), CLIENT_ENDING,
                       "the proxy is stopping");
}

void workers_drain(struct workers *workers)
{
    for (size_t index = 0; index < workers->fleet.count; index++)
        loop_post(workers->items[index].loop, on_drain, workers->items[index].router);
}

static void on_halt(void *argument)
{
    struct loop *loop = argument;
    loop->stopping = true;
}

static void halt(struct worker *worker)
{
    if (!worker->started)
        return;
    loop_post(worker->loop, on_halt, worker->loop);
    await(&worker->halted);
}

static void settle(struct workers *workers, struct loop *home)
{
    for (bool busy = true; busy;) {
        busy = loop_settle(home);
        for (size_t index = 0; index < workers->fleet.count; index++)
            busy |= loop_settle(workers->items[index].loop);
    }
}

static void dismiss(struct worker *worker)
{
    if (worker->started) {
        sem_post(&worker->dismissed);
        pthread_join(worker->thread, NULL);
    } else {
        router_free(worker->router);
    }
    sem_destroy(&worker->halted);
    sem_destroy(&worker->dismissed);
}

/* A post may name any router and lead to another post. So no router goes before every loop has
 * halted and run out of posts, and no loop goes before every router has. */
void workers_stop(struct workers *workers, struct loop *home)
{
    size_t count = workers->fleet.count;
    for (size_t index = 0; index < count; index++)
        halt(&workers->items[index]);
    settle(workers, home);
    for (size_t index = 0; index < count; index++)
        dismiss(&workers->items[index]);
    for (size_t index = 0; index < count; index++)
        loop_free(workers->items[index].loop);
    free(workers->items);
    free(workers->fleet.routers);
    *workers = (struct workers){0};
}
