#include "server/workers.h"

#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/thread.h"
#include "client/client_io.h"
#include "dispatch/dispatch.h"
#include "dispatch/translate.h"
#include "dispatch/truce.h"
#include "net/ring.h"
#include "route/cache/cache.h"
#include "route/proxy/slowlog.h"
#include "route/session/auth.h"
#include "server/pacing.h"
#include "server/shed.h"

struct thread {
    pthread_t id;
    bool started;
    struct loop *loop;
    struct worker *worker;
    struct pacing pacing;
    sem_t halted;
    sem_t dismissed;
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

struct change {
    struct worker *worker;
    struct settings settings;
};

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        continue;
}

static void *run(void *argument)
{
    struct thread *thread = argument;
    pacing_start(&thread->pacing, thread->worker);
    loop_run(thread->loop);
    sem_post(&thread->halted);
    await(&thread->dismissed);
    worker_free(thread->worker);
    return NULL;
}

static bool start_thread(struct thread *thread, size_t index)
{
    int error = thread_start(&thread->id, run, thread);
    if (error != 0) {
        log_error("cannot start a worker: %s; lower [proxy] threads", strerror(error));
        return false;
    }
    char name[16];
    (void)snprintf(name, sizeof(name), "worker-%u", (unsigned)(uint8_t)index);
    pthread_setname_np(thread->id, name);
    thread->started = true;
    return true;
}

bool workers_start(struct workers *workers, size_t count, const struct settings *settings)
{
    static const struct clients_hooks hooks = {dispatch_command, slowlog_record, translate_reply,
                                               shed_start};
    struct fleet *fleet = &workers->fleet;
    fleet->hooks = &dispatch_hooks;
    fleet->client_hooks = &hooks;
    workers->items = memory_new(count * sizeof(struct thread));
    fleet->workers = memory_new(count * sizeof(struct worker *));
    for (struct thread *thread = workers->items; fleet->count < count; thread++) {
        thread->loop = loop_new();
        if (thread->loop == NULL) {
            log_error("too few descriptors for %zu workers; raise ulimit -n, or lower [proxy] "
                      "threads",
                      count);
            return false;
        }
        thread->loop->ring = settings->config->proxy.io_uring ? ring_new() : NULL;
        log_debug("worker %zu %s io_uring", fleet->count,
                  thread->loop->ring != NULL ? "uses" : "does not use");
        sem_init(&thread->halted, 0, 0);
        sem_init(&thread->dismissed, 0, 0);
        thread->worker = worker_new(fleet, thread->loop, settings->config, settings->link_tls);
        fleet->workers[fleet->count++] = thread->worker;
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
        auth_reset(
            client_io_open(&arrival->worker->clients, arrival->id, arrival->descriptor, session));
    } else {
        close(arrival->descriptor);
        clients_depart();
    }
    tls_context_release(arrival->tls);
    memory_free(arrival);
}

void workers_accept(struct workers *workers, int descriptor, struct tls_context *tls)
{
    struct thread *thread = &workers->items[workers->next++ % workers->fleet.count];
    struct arrival *arrival = memory_new(sizeof(*arrival));
    *arrival = (struct arrival){thread->worker, clients_admit(), descriptor, tls_context_hold(tls)};
    loop_post(thread->loop, on_arrival, arrival);
}

static void on_refresh(void *argument)
{
    struct refresh *refresh = argument;
    backend_install(refresh->worker->backend, refresh->map, refresh->round, refresh->problem);
    if (refresh->map != NULL && refresh->worker == refresh->worker->fleet->workers[0])
        truce_keep_record(refresh->worker);
    cache_start(refresh->worker);
    slot_map_release(refresh->map);
    memory_free(refresh->problem);
    memory_free(refresh);
}

void workers_install(struct workers *workers, struct slot_map *map, uint64_t round,
                     const char *problem)
{
    for (size_t index = 0; index < workers->fleet.count; index++) {
        struct refresh *refresh = memory_new(sizeof(*refresh));
        *refresh = (struct refresh){workers->items[index].worker, slot_map_hold(map), round,
                                    memory_copy_string(problem)};
        loop_post(workers->items[index].loop, on_refresh, refresh);
    }
}

static void on_change(void *argument)
{
    struct change *change = argument;
    worker_configure(change->worker, change->settings.config, change->settings.link_tls);
    settings_close(&change->settings);
    memory_free(change);
}

void workers_configure(struct workers *workers, const struct settings *settings)
{
    for (size_t index = 0; index < workers->fleet.count; index++) {
        struct change *change = memory_new(sizeof(*change));
        change->worker = workers->items[index].worker;
        change->settings.config = config_hold(settings->config);
        change->settings.link_tls = tls_context_hold(settings->link_tls);
        loop_post(workers->items[index].loop, on_change, change);
    }
}

static void on_drain(void *argument)
{
    struct worker *worker = argument;
    LIST_EACH (at, &worker->clients.all)
        client_advance(CONTAINER_OF(at, struct client, entry), CLIENT_ENDING,
                       "the proxy is stopping");
}

void workers_drain(struct workers *workers)
{
    for (size_t index = 0; index < workers->fleet.count; index++)
        loop_post(workers->items[index].loop, on_drain, workers->items[index].worker);
}

static void on_halt(void *argument)
{
    struct loop *loop = argument;
    loop->stopping = true;
}

static void halt(struct thread *thread)
{
    if (!thread->started)
        return;
    loop_post(thread->loop, on_halt, thread->loop);
    await(&thread->halted);
}

static void settle(struct workers *workers, struct loop *home)
{
    for (bool busy = true; busy;) {
        busy = loop_settle(home);
        for (size_t index = 0; index < workers->fleet.count; index++)
            busy |= loop_settle(workers->items[index].loop);
    }
}

static void dismiss(struct thread *thread)
{
    if (thread->started) {
        sem_post(&thread->dismissed);
        pthread_join(thread->id, NULL);
    } else {
        worker_free(thread->worker);
    }
    sem_destroy(&thread->halted);
    sem_destroy(&thread->dismissed);
}

/* A post may name any worker and lead to another post. So no worker goes before every loop has
 * halted and run out of posts, and no loop goes before every worker has. */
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
    memory_free(workers->items);
    memory_free(workers->fleet.workers);
    *workers = (struct workers){0};
}
