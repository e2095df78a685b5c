#include "route/blocking/blocking.h"

#include <inttypes.h>
#include <stdio.h>

#include "backend/lease.h"
#include "backend/user.h"
#include "base/memory.h"
#include "resp/errors.h"
#include "serve/multi.h"

enum {
    TIMEOUT_SIZE = 32,
    TIMEOUT_ROOM = 2 * TIMEOUT_SIZE,
};

static const int64_t short_turn = 500 * MILLISECOND;
static const int64_t longest_afterlife = 60 * SECOND;

/* When its node does not answer in time, the request is answered and the wait lives on without it,
 * to put back whatever the node still hands over. So it has a caller of its own. */
struct wait {
    struct attachment attachment; /* leads from an interrupted request back here */
    struct request *request;      /* NULL once it lives on */
    struct worker *worker;
    struct blocking blocking; /* without its arguments */
    blocking_callback *callback;
    void *context;
    struct caller caller;
    struct call call;
    struct step *putting_back;
    struct buffer payload; /* the words up to the timeout, then room for the rest */
    struct buffer tail;    /* the words after the timeout */
    size_t head_length;
    int64_t turn_ends;
    struct map_watcher watcher;
    struct timer overdue;
    struct task end_early;
    bool interrupted; /* by its client, for the reason in `why` */
    bool stopping;    /* the call has been interrupted */
    bool on_last_look;
    enum interruption why;
};

static const struct attachment_type attachment_type = {NULL};

static void free_wait(struct wait *wait)
{
    call_cancel(&wait->call);
    step_cancel(wait->putting_back);
    lease_release(wait->caller.lease, true);
    user_release(wait->caller.user);
    list_remove(&wait->attachment.entry);
    loop_stop_timer(&wait->overdue);
    buffer_free(&wait->payload);
    buffer_free(&wait->tail);
    memory_free(wait);
}

static void start_service(void *waits, struct worker *worker)
{
    (void)worker;
    list_init(waits);
}

static void stop_service(void *service)
{
    struct list *waits = service;
    LIST_EACH (at, waits)
        free_wait(CONTAINER_OF(at, struct wait, attachment.entry));
}

static void leave_request(struct wait *wait)
{
    struct request *request = wait->request;
    if (request->nesting == NULL)
        request_block(request, NULL);
    route_renew_deadline(request);
    call_caller_inherit(&request->client->caller, &wait->caller);
    list_remove(&wait->attachment.entry);
    list_remove(&wait->watcher.entry);
    wait->request = NULL;
}

/* The reply may lie in the link's input, so the lease is the last to go. */
static void finish(struct wait *wait, enum blocking_end end, struct bytes reply)
{
    leave_request(wait);
    wait->callback(wait->context, end, reply);
    free_wait(wait);
}

static void live_on(struct wait *wait)
{
    static const struct service_type service = {sizeof(struct list), start_service, stop_service};
    const struct node *node =
        slot_map_find(backend_map(wait->worker->backend), wait->call.served_by);
    struct buffer error = {0};
    write_error(&error, ERROR_MAY_HAVE_RUN "node %s: timed out waiting for its reply",
                node != NULL ? node->name : "?");
    wait->worker->clients.counters.timeouts++;
    wait->worker->clients.counters.unknown_outcomes++;
    leave_request(wait);
    list_append(worker_service(wait->worker, &service), &wait->attachment.entry);
    loop_start_timer(wait->worker->loop, &wait->overdue, longest_afterlife);
    wait->callback(
        wait->context, BLOCKING_UNKNOWN,
        bytes_of(error.failed ? ERROR_REPLY(ERROR_NO_MEMORY_AFTERWARDS) : buffer_slice(&error)));
    buffer_free(&error);
}

static void stop_call(struct wait *wait)
{
    if (wait->stopping)
        return;
    wait->stopping = true;
    int64_t grace = wait->worker->config->cluster.timeout;
    if (wait->turn_ends - loop_now(wait->worker->loop) <= short_turn)
        grace += short_turn;
    loop_start_timer(wait->worker->loop, &wait->overdue, grace);
    call_interrupt(&wait->call);
}

static void on_overdue(struct timer *timer)
{
    struct wait *wait = CONTAINER_OF(timer, struct wait, overdue);
    if (wait->request == NULL) {
        free_wait(wait);
        return;
    }
    /* A call that is not on a node has a deadline of its own. */
    if (!call_is_on_node(&wait->call))
        return;
    stop_call(wait);
    if (!wait->blocking.read_only)
        live_on(wait);
}

static void on_interrupt(struct request *request, enum interruption why)
{
    struct wait *wait =
        CONTAINER_OF(client_attachment(request->client, &attachment_type), struct wait, attachment);
    wait->interrupted = true;
    wait->why = why;
    stop_call(wait);
}

static void write_time_left(struct wait *wait, int64_t left)
{
    /* Never 0, which would mean for ever. */
    int64_t milliseconds = left > 0 ? (left + MILLISECOND - 1) / MILLISECOND : 1;
    char text[TIMEOUT_SIZE] = "0";
    if (wait->turn_ends != NEVER && wait->blocking.unit == TIMEOUT_MILLISECONDS)
        (void)snprintf(text, sizeof(text), "%" PRId64, milliseconds);
    else if (wait->turn_ends != NEVER) /* The last digit is for servers that round down. */
        (void)snprintf(text, sizeof(text), "%" PRId64 ".%03" PRId64 "1", milliseconds / 1000,
                       milliseconds % 1000);
    write_bulk_string(&wait->payload, text);
}

static bool prepare(struct call *call, uint64_t link)
{
    (void)link;
    struct wait *wait = CONTAINER_OF(call, struct wait, call);
    int64_t now = loop_now(wait->worker->loop);
    int64_t turn = call_is_interruptible(call) ? timeout_longest_turn(wait->worker) : short_turn;
    wait->turn_ends = wait->blocking.until;
    if (wait->blocking.timeout_position != 0) {
        if (!wait->blocking.in_one_turn && wait->turn_ends - now > turn)
            wait->turn_ends = now + turn;
        wait->payload.length = wait->head_length;
        write_time_left(wait, wait->turn_ends - now);
        buffer_append(&wait->payload, buffer_slice(&wait->tail));
    }
    if (wait->turn_ends != NEVER)
        loop_start_timer(wait->worker->loop, &wait->overdue,
                         (wait->turn_ends > now ? wait->turn_ends - now : 0) +
                             wait->worker->config->cluster.timeout);
    /* With no block, so that the link copies it and the next sending may overwrite it. */
    call->payload = bytes_of(buffer_slice(&wait->payload));
    if (!wait->interrupted)
        request_block(wait->request, on_interrupt);
    return true;
}

static enum blocking_end judge(enum call_outcome outcome, struct value reply)
{
    if (outcome == CALL_UNKNOWN)
        return BLOCKING_UNKNOWN;
    if (reply.kind == VALUE_ERROR)
        return BLOCKING_FAILED;
    return reply.kind == VALUE_NIL ? BLOCKING_EMPTY : BLOCKING_SERVED;
}

static void on_put_back(void *context, struct step *step)
{
    struct wait *wait = context;
    put_back_check(step);
    wait->putting_back = NULL;
    free_wait(wait);
}

static void end_afterlife(struct wait *wait, struct slice reply)
{
    struct lease *lease = wait->caller.lease;
    wait->caller.lease = NULL;
    wait->putting_back =
        put_back_step(wait->blocking.put_back, reply, &wait->caller, worker_deadline(wait->worker));
    lease_release(lease, true);
    if (wait->putting_back != NULL)
        step_run(wait->putting_back, on_put_back, wait);
    else
        free_wait(wait);
}

static void submit(struct wait *wait);

/* A read is interrupted by closing its link, which hides whether it had blocked. That decides
 * whether the rest of a leaving client's commands run, so it is sent again with no time to wait. */
static bool needs_last_look(const struct wait *wait)
{
    return wait->interrupted && wait->why == INTERRUPT_GONE && !wait->on_last_look &&
           wait->blocking.read_only && wait->request->client->state == CLIENT_ENDING;
}

static void take_last_look(struct wait *wait)
{
    wait->on_last_look = true;
    wait->blocking.until = loop_now(wait->worker->loop);
    lease_release(wait->caller.lease, false);
    wait->caller.lease = NULL;
    submit(wait);
}

static void on_done(struct call *call, enum call_outcome outcome, struct bytes reply)
{
    struct wait *wait = CONTAINER_OF(call, struct wait, call);
    enum blocking_end end = judge(outcome, value_first(bytes_slice(reply)));
    bool stopped = wait->stopping && (outcome == CALL_INTERRUPTED || outcome == CALL_NOT_RUN);
    if (wait->request == NULL) {
        end_afterlife(wait, bytes_slice(reply));
    } else if (stopped && needs_last_look(wait)) {
        take_last_look(wait);
    } else if (stopped && wait->interrupted) {
        finish(wait, wait->why == INTERRUPT_ERROR ? BLOCKING_FAILED : BLOCKING_EMPTY,
               timeout_interrupted_reply(wait->request, wait->why));
    } else if (stopped && loop_now(wait->worker->loop) < wait->blocking.until) {
        lease_release(wait->caller.lease, false);
        wait->caller.lease = NULL;
        submit(wait);
    } else if (end == BLOCKING_EMPTY && wait->turn_ends < wait->blocking.until) {
        submit(wait);
    } else {
        finish(wait, end, reply);
    }
}

static void hand_over(struct task *task)
{
    struct wait *wait = CONTAINER_OF(task, struct wait, end_early);
    if (wait->interrupted) {
        on_done(&wait->call, CALL_INTERRUPTED, bytes_of(SLICE("")));
        return;
    }
    void (*divide)(void *context) = wait->blocking.divide;
    void *context = wait->context;
    struct account *payer = memory_charge_to(wait->caller.account);
    leave_request(wait);
    free_wait(wait);
    divide(context);
    memory_charge_to(payer);
}

/* A slot can take longer to move than a request may, and the client has asked to wait. */
static bool on_try_again(struct call *call)
{
    struct wait *wait = CONTAINER_OF(call, struct wait, call);
    if (loop_now(wait->worker->loop) < wait->blocking.until)
        call->deadline = worker_deadline(wait->worker);
    if (wait->blocking.divide == NULL)
        return false;
    wait->end_early.run = hand_over;
    loop_defer(wait->worker->loop, LOOP_WORK, &wait->end_early);
    return true;
}

static void submit(struct wait *wait)
{
    static const struct call_type type = {
        .done = on_done, .prepare = prepare, .divide = on_try_again};
    if (wait->caller.lease == NULL)
        wait->caller.lease = lease_new(&wait->caller, wait->caller.protocol, NULL, NULL);
    wait->stopping = false;
    call_init(&wait->call, &type, &wait->caller, wait->blocking.slot,
              worker_deadline(wait->worker));
    wait->call.flags = wait->blocking.read_only ? CALL_BLOCKS | CALL_READ_ONLY : CALL_BLOCKS;
    call_submit(&wait->call);
}

/* An empty primary that is well may be importing its first slot. */
static bool is_replaced(uint64_t key, const struct slot_map *before, const struct slot_map *map)
{
    const struct node *was = before != NULL ? slot_map_find(before, key) : NULL;
    const struct node *node = was != NULL ? slot_map_find(map, key) : NULL;
    return node != NULL && node->slot_count == 0 && (node->failed || was->slot_count > 0);
}

/* A node that is frozen or cut off sends no redirect when it is replaced. */
static void on_map(struct map_watcher *watcher, const struct slot_map *before)
{
    struct wait *wait = CONTAINER_OF(watcher, struct wait, watcher);
    uint64_t node = wait->call.served_by;
    if (!is_replaced(node, before, backend_map(wait->worker->backend)) ||
        !lease_reaches(wait->call.lease, node))
        return;
    stop_call(wait);
}

static void on_done_inside(struct call *call, enum call_outcome outcome, struct bytes replies)
{
    struct value reply = value_first(multi_unwrap(bytes_slice(replies), NULL));
    finish(CONTAINER_OF(call, struct wait, call), judge(outcome, reply),
           bytes_part(replies, reply.raw));
}

static void report_no_memory(struct task *task)
{
    finish(CONTAINER_OF(task, struct wait, end_early), BLOCKING_FAILED,
           bytes_of(ERROR_REPLY(ERROR_NO_MEMORY)));
}

/* Between MULTI and EXEC no command blocks, so a shared link will do. */
static void write_inside(struct wait *wait, struct arguments arguments)
{
    buffer_append(&wait->payload, MULTI_BEGIN);
    write_command(&wait->payload, arguments);
    buffer_append(&wait->payload, MULTI_END);
}

static void submit_inside(struct wait *wait)
{
    static const struct call_type type = {.done = on_done_inside};
    struct request *request = wait->request;
    call_init(&wait->call, &type, &request->client->caller, wait->blocking.slot, request->deadline);
    wait->call.payload = bytes_of(buffer_slice(&wait->payload));
    wait->call.count = 3;
    wait->call.flags = wait->blocking.read_only ? CALL_READ_ONLY : 0;
    call_submit(&wait->call);
}

static void write_around_timeout(struct wait *wait, struct arguments arguments)
{
    size_t position = wait->blocking.timeout_position;
    write_array(&wait->payload, arguments.count);
    for (size_t index = 0; index < arguments.count; index++) {
        if (position == 0 || index != position)
            write_bulk(position == 0 || index < position ? &wait->payload : &wait->tail,
                       arguments.items[index]);
    }
    wait->head_length = wait->payload.length;
    /* So that `prepare` cannot fail. */
    buffer_reserve(&wait->payload, TIMEOUT_ROOM + wait->tail.length);
}

static void start_blocking(struct wait *wait)
{
    struct client *client = wait->request->client;
    client_attach(client, &wait->attachment, &attachment_type);
    wait->watcher.run = on_map;
    backend_watch(wait->worker->backend, &wait->watcher);
    wait->overdue.run = on_overdue;
    call_caller_init(&wait->caller, wait->worker->backend);
    wait->caller.user = user_hold(client->caller.user);
    wait->caller.protocol = client->caller.protocol;
    wait->caller.database = client->caller.database;
    wait->caller.untouched = client->caller.untouched;
    /* Holding the wait keeps the account alive. */
    wait->caller.account = client->caller.account;
    memory_transfer(wait, wait->caller.account);
    submit(wait);
}

void blocking_run(struct request *request, const struct blocking *blocking,
                  blocking_callback *callback, void *context)
{
    struct wait *wait = memory_new(sizeof(*wait));
    wait->request = request;
    wait->worker = route_worker(request);
    wait->blocking = *blocking;
    wait->blocking.arguments = (struct arguments){0};
    wait->callback = callback;
    wait->context = context;
    if (request->nesting != NULL)
        write_inside(wait, blocking->arguments);
    else
        write_around_timeout(wait, blocking->arguments);

    if (wait->payload.failed || wait->tail.failed) {
        wait->end_early.run = report_no_memory;
        loop_defer(route_worker(request)->loop, LOOP_WORK, &wait->end_early);
    } else if (request->nesting != NULL) {
        submit_inside(wait);
    } else {
        start_blocking(wait);
    }
}
