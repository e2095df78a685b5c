#include "route/session/pause.h"

#include "base/memory.h"
#include "serve/timeout.h"

static const int64_t longest = SECOND * 60 * 60 * 24 * 365;

struct pause {
    struct worker *worker;
    int64_t until;
    struct timer end;
    struct list held;
};

struct held {
    struct list entry;
    struct request *request;
    permit_callback *callback;
    bool may_block; /* as the request had it */
};

/* One of the two commands, on its way round the workers. */
struct order {
    struct request *request;
    uint64_t sender;
    enum worker_pause kind;
    int64_t until;
    bool writes_remain;
    struct timer again;
};

static void let_go(struct held *held, struct slice denial)
{
    struct held copy = *held;
    list_remove(&held->entry);
    memory_free(held);
    request_block(copy.request, NULL);
    copy.request->may_block = copy.may_block;
    copy.request->state = NULL;
    route_renew_deadline(copy.request);
    struct account *payer = memory_charge_to(copy.request->client->caller.account);
    copy.callback(copy.request, bytes_of(denial));
    memory_charge_to(payer);
}

static void lift(struct timer *timer)
{
    struct pause *pause = CONTAINER_OF(timer, struct pause, end);
    struct list held;
    loop_stop_timer(timer);
    pause->worker->pause = PAUSE_NONE;
    pause->until = 0;
    list_move(&held, &pause->held);
    for (struct list *entry; (entry = list_shift(&held)) != NULL;)
        let_go(CONTAINER_OF(entry, struct held, entry), SLICE(""));
}

static void start(void *service, struct worker *worker)
{
    struct pause *pause = service;
    pause->worker = worker;
    pause->end.run = lift;
    list_init(&pause->held);
}

static void stop(void *service)
{
    loop_stop_timer(&((struct pause *)service)->end);
}

static struct pause *pause_of(struct worker *worker)
{
    static const struct service_type type = {sizeof(struct pause), start, stop};
    return worker_service(worker, &type);
}

static void interrupt(struct request *request, enum interruption why)
{
    (void)why;
    let_go(request->state, ERROR_REPLY(ERROR_NO_EFFECT "it was interrupted in a CLIENT PAUSE"));
}

bool pause_holds(const struct client *client)
{
    return client->first != NULL && client->first->interrupt == interrupt;
}

void pause_hold(struct request *request, permit_callback *callback)
{
    struct held *held = request->state = memory_new(sizeof(*held));
    *held =
        (struct held){.request = request, .callback = callback, .may_block = request->may_block};
    list_append(&pause_of(route_worker(request))->held, &held->entry);
    request_block(request, interrupt);
}

static bool is_writing(const struct client *client)
{
    for (const struct request *request = client->first; request != NULL; request = request->next) {
        if (!request->finished && request->interrupt == NULL && request->command != NULL &&
            ((request->command->flags & COMMAND_WRITE) != 0 ||
             request->command->route == ROUTE_TRANSACTION))
            return true;
    }
    return false;
}

static void look(void *context, struct worker *worker)
{
    struct order *order = context;
    LIST_EACH (at, &worker->clients.all) {
        const struct client *client = CONTAINER_OF(at, struct client, entry);
        order->writes_remain |=
            worker->pause != PAUSE_NONE && client->id != order->sender && is_writing(client);
    }
}

/* As in Redis, a pause only ever grows longer and stricter. */
static void apply(void *context, struct worker *worker)
{
    struct order *order = context;
    struct pause *pause = pause_of(worker);
    int64_t now = loop_now(worker->loop);
    worker->pause = order->kind > worker->pause ? order->kind : worker->pause;
    pause->until = order->until > pause->until ? order->until : pause->until;
    if (order->kind == PAUSE_NONE || pause->until <= now)
        lift(&pause->end);
    else
        loop_start_timer(worker->loop, &pause->end, pause->until - now);
    look(order, worker);
}

/* No write takes effect after the reply, so that waits for those under way. */
static void on_visited(void *context)
{
    struct order *order = context;
    struct request *request = order->request;
    if (order->writes_remain && route_now(request) < request->deadline) {
        loop_start_timer(route_worker(request)->loop, &order->again, MILLISECOND);
        return;
    }
    if (order->writes_remain)
        request_reply_error(
            request, "UNKNOWN outcome, clients are paused, but an earlier write has not ended");
    else
        request_reply_ok(request);
    loop_stop_timer(&order->again);
    memory_free(order);
}

static void look_again(struct timer *timer)
{
    struct order *order = CONTAINER_OF(timer, struct order, again);
    struct worker *worker = route_worker(order->request);
    order->writes_remain = false;
    worker_visit_all(worker->fleet, worker->loop, look, on_visited, order);
}

static void send_round(struct request *request, enum worker_pause kind, int64_t duration)
{
    struct worker *worker = route_worker(request);
    struct order *order = memory_new(sizeof(*order));
    *order = (struct order){.request = request,
                            .sender = request->client->id,
                            .kind = kind,
                            .until = route_now(request) + duration,
                            .again.run = look_again};
    worker_visit_all(worker->fleet, worker->loop, apply, on_visited, order);
}

/* Here 0 is not for ever. */
static int64_t duration_of(struct slice timeout)
{
    long long milliseconds = 0;
    slice_to_integer(timeout, &milliseconds);
    return milliseconds < longest / MILLISECOND ? milliseconds * MILLISECOND : longest;
}

void pause_begin(struct request *request)
{
    struct arguments arguments = request->arguments;
    bool writes_only = arguments.count == 4 && slice_is(arguments.items[3], "WRITE");
    int64_t until = 0;
    if (arguments.count > 4)
        request_reply_error(
            request,
            "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try CLIENT HELP.",
            (int)arguments.items[1].length, arguments.items[1].data);
    else if (arguments.count == 4 && !writes_only && !slice_is(arguments.items[3], "ALL"))
        request_reply_error(request, "ERR CLIENT PAUSE mode must be WRITE or ALL");
    else if (timeout_read(request, arguments.items[2], TIMEOUT_MILLISECONDS, &until))
        send_round(request, writes_only ? PAUSE_WRITES : PAUSE_ALL,
                   duration_of(arguments.items[2]));
}

void pause_end(struct request *request)
{
    send_round(request, PAUSE_NONE, 0);
}
