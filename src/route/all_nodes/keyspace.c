#include "route/all_nodes/keyspace.h"

#include <inttypes.h>
#include <pthread.h>

#include "base/memory.h"
#include "naming/database.h"
#include "naming/helper_key.h"
#include "serve/record.h"
#include "serve/walk.h"

enum {
    FEW_KEYS = 2000,
    MOST_SAMPLED = 2000, /* keys of a database whose expiry is read */
    REST_FACTOR = 100,   /* times as long as a walk took, before the next */
};

static const int64_t shortest_rest = 60 * SECOND;
static const int64_t patience = SECOND;

struct figures {
    uint64_t keys;
    uint64_t sampled;
    uint64_t expiring;
    uint64_t lifetimes;
};

struct count {
    struct walk walk;
    int64_t started_at;
    keyspace_callback *callback; /* NULL in the background */
    void *context;
    struct timer overdue;
    struct figures figures[DATABASE_MOST];
};

struct inquiry {
    struct request *request;
    long long total;
    keyspace_callback *callback;
    void *context;
};

/* The latest background count of the process. */
static struct {
    pthread_mutex_t lock;
    struct figures figures[DATABASE_MOST];
    int64_t counted_at;
    int64_t next_at;
} latest = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void write_lines(const struct figures *all, struct buffer *out)
{
    for (unsigned database = 0; database < DATABASE_MOST; database++) {
        const struct figures *figures = &all[database];
        if (figures->keys > 0)
            buffer_format(
                out, "db%u:keys=%" PRIu64 ",expires=%" PRIu64 ",avg_ttl=%" PRIu64 "\n", database,
                figures->keys,
                figures->sampled > 0 ? figures->keys * figures->expiring / figures->sampled : 0,
                figures->expiring > 0 ? figures->lifetimes / figures->expiring : 0);
    }
}

static void report(struct buffer *lines, long long age, keyspace_callback *callback, void *context)
{
    struct slice text = buffer_slice(lines);
    callback(context, lines->failed || age < 0 ? NULL : &text, lines->failed ? -1 : age);
    buffer_free(lines);
}

static void stop(void *service)
{
    struct count **running = service;
    if (*running != NULL)
        walk_cancel(&(*running)->walk);
    memory_free(*running);
    *running = NULL;
}

static struct count **background_of(struct worker *worker)
{
    static const struct service_type type = {.size = sizeof(struct count *), .stop = stop};
    return worker_service(worker, &type);
}

static void visit(struct walk *walk, struct slice key, struct step *work)
{
    struct slice name = key;
    struct figures *figures =
        &CONTAINER_OF(walk, struct count, walk)->figures[database_split(&name)];
    if (helper_key_is(key) || figures->keys++ >= MOST_SAMPLED)
        return;
    struct step_call *call = step_on_slot(work, slot_of_key(key), CALL_READ_ONLY);
    call->context = figures;
    step_write(call, ARGUMENTS(SLICE("PTTL"), key));
}

static struct slice take_lifetimes(struct walk *walk, const struct step *work, struct step *more)
{
    (void)walk;
    (void)more;
    for (size_t index = 0; index < work->count; index++) {
        struct figures *figures = work->calls[index]->context;
        struct value reply = work->calls[index]->last;
        figures->sampled++;
        if (reply.kind == VALUE_INTEGER && reply.number >= 0) {
            figures->expiring++;
            figures->lifetimes += (uint64_t)reply.number;
        }
    }
    return SLICE("");
}

static void forget(struct walk *walk)
{
    memset(CONTAINER_OF(walk, struct count, walk)->figures, 0, sizeof(latest.figures));
}

static void on_counted(struct walk *walk, struct slice error)
{
    struct count *count = CONTAINER_OF(walk, struct count, walk);
    int64_t now = loop_now(walk->worker->loop);
    if (count->callback != NULL) {
        struct buffer lines = {0};
        write_lines(count->figures, &lines);
        report(&lines, error.length > 0 ? -1 : 0, count->callback, count->context);
        loop_stop_timer(&count->overdue);
        memory_free(count);
        return;
    }
    int64_t rest = (now - count->started_at) * REST_FACTOR;
    pthread_mutex_lock(&latest.lock);
    latest.next_at = now + (rest > shortest_rest && error.length == 0 ? rest : shortest_rest);
    if (error.length == 0) {
        memcpy(latest.figures, count->figures, sizeof(latest.figures));
        latest.counted_at = now;
    }
    pthread_mutex_unlock(&latest.lock);
    stop(background_of(walk->worker));
}

static void on_overdue(struct timer *timer)
{
    struct walk *walk = &CONTAINER_OF(timer, struct count, overdue)->walk;
    walk_cancel(walk);
    on_counted(walk, SLICE("it took too long"));
}

static struct count *start_count(struct worker *worker, const struct client *client)
{
    static const struct walk_type type = {
        .visit = visit, .worked = take_lifetimes, .restarted = forget, .done = on_counted};
    struct count *count = memory_new(sizeof(*count));
    count->started_at = loop_now(worker->loop);
    walk_start(&count->walk, &type, worker, client, 0, "*");
    return count;
}

static void report_latest(struct worker *worker, keyspace_callback *callback, void *context)
{
    struct buffer lines = {0};
    int64_t now = loop_now(worker->loop);
    pthread_mutex_lock(&latest.lock);
    bool due = now >= latest.next_at;
    latest.next_at = due ? NEVER : latest.next_at;
    long long age = latest.counted_at != 0 ? (now - latest.counted_at) / SECOND : -1;
    write_lines(latest.figures, &lines);
    pthread_mutex_unlock(&latest.lock);
    if (due) {
        struct account *payer = memory_charge_to(NULL);
        *background_of(worker) = start_count(worker, NULL);
        memory_charge_to(payer);
    }
    report(&lines, age, callback, context);
}

static void on_evidence(void *context, struct step *step)
{
    struct inquiry inquiry = *(struct inquiry *)context;
    struct worker *worker = route_worker(inquiry.request);
    bool used = record_shows_use(worker, step) ||
                (record_count_helpers(step) > 0 && inquiry.total <= FEW_KEYS);
    memory_free(context);
    if (!used) {
        inquiry.callback(inquiry.context, NULL, 0);
    } else if (inquiry.total > FEW_KEYS) {
        report_latest(worker, inquiry.callback, inquiry.context);
    } else {
        struct count *count = start_count(worker, inquiry.request->client);
        count->callback = inquiry.callback;
        count->context = inquiry.context;
        count->overdue.run = on_overdue;
        loop_start_timer(worker->loop, &count->overdue, patience);
    }
}

void keyspace_count(struct request *request, long long total, keyspace_callback *callback,
                    void *context)
{
    struct inquiry *inquiry = memory_new(sizeof(*inquiry));
    *inquiry = (struct inquiry){
        .request = request, .total = total, .callback = callback, .context = context};
    struct step *step = step_new_as_proxy(request);
    step->deadline = route_now(request) + patience;
    record_ask(step, route_map(request));
    step_run(step, on_evidence, inquiry);
}
