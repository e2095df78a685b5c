#include "route/session/revocation.h"

#include "backend/user.h"
#include "base/log.h"
#include "base/memory.h"
#include "client/client.h"
#include "serve/step.h"

static const int64_t period = SECOND;
static const int64_t shortest_period = 10 * MILLISECOND;
static const int64_t stranger_period = 30 * SECOND;

enum standing {
    STANDING_STRANGER, /* the node has never let it in, and may lack the user for a reason */
    STANDING_ADMITTED,
    STANDING_SHUT_OUT, /* it did, and no longer does */
};

struct acquaintance {
    enum standing standing;
    int64_t next_try;
    struct member *member;
};

struct member {
    struct user *user;  /* held */
    struct table nodes; /* to their struct acquaintance */
    bool revoked;
};

struct doorman {
    struct worker *worker;
    struct table members; /* by user_number */
    struct caller caller;
    struct step *step;
    struct timer timer;
    struct task hurry;
    bool hurried;
};

static void free_member(void *value)
{
    struct member *member = value;
    table_free(&member->nodes, memory_free);
    user_release(member->user);
    memory_free(member);
}

static struct acquaintance *acquaintance_of(struct member *member, uint64_t node)
{
    struct acquaintance *acquaintance =
        table_obtain(&member->nodes, SLICE_OF_OBJECT(node), sizeof(*acquaintance));
    acquaintance->member = member;
    return acquaintance;
}

static bool is_enabled(struct value description)
{
    struct slice flags = value_field(description, "flags").elements;
    while (flags.length > 0) {
        if (slice_is(value_next(&flags).text, "on"))
            return true;
    }
    return false;
}

static void close_clients(struct worker *worker, const struct user *user, uint64_t asker)
{
    char name[128];
    log_info("closing the clients of user %s, which a node no longer lets in",
             slice_printable(slice_of(user_name(user)), name, sizeof(name)));
    LIST_EACH (at, &worker->clients.all) {
        struct client *client = CONTAINER_OF(at, struct client, entry);
        /* One that has revoked itself still gets its reply. */
        bool did_it = client->id == asker || (client->last_command != NULL &&
                                              client->last_command->route == ROUTE_SETTINGS);
        if (client->caller.user == user)
            client_advance(client, did_it ? CLIENT_CLOSING : CLIENT_CLOSED, "its user is revoked");
    }
}

static void take_answer(struct doorman *doorman, const struct step_call *call)
{
    struct acquaintance *acquaintance = call->context;
    struct member *member = acquaintance->member;
    if (call->outcome != CALL_ANSWERED || slice_starts_with(call->last.raw, "-BUSY") ||
        member->revoked)
        return;
    if ((call->call.flags & CALL_LOGIN) == 0) {
        member->revoked = acquaintance->standing == STANDING_SHUT_OUT && !is_enabled(call->last);
        if (member->revoked)
            close_clients(doorman->worker, member->user, 0);
    } else if (call->last.kind != VALUE_ERROR) {
        acquaintance->standing = STANDING_ADMITTED;
    } else if (acquaintance->standing == STANDING_STRANGER) {
        acquaintance->next_try = loop_now(doorman->worker->loop) + stranger_period;
    } else if (slice_starts_with(call->last.text, "WRONGPASS")) {
        acquaintance->standing = STANDING_SHUT_OUT;
        doorman->hurried = true;
    }
}

static void on_answers(void *context, struct step *step)
{
    struct doorman *doorman = context;
    doorman->step = NULL;
    for (size_t index = 0; index < step->count; index++)
        take_answer(doorman, step->calls[index]);
    if (doorman->members.count > 0)
        loop_start_timer(doorman->worker->loop, &doorman->timer,
                         doorman->hurried ? shortest_period : period);
    else
        doorman->hurried = false;
}

static void ask_about(struct doorman *doorman, struct member *member, const struct slot_map *map)
{
    struct slice name = slice_of(user_name(member->user));
    for (const struct node *node = map->nodes; node != map->nodes + map->shard_count; node++) {
        struct acquaintance *acquaintance = acquaintance_of(member, node->key);
        if (acquaintance->standing == STANDING_STRANGER &&
            loop_now(doorman->worker->loop) < acquaintance->next_try)
            continue;
        bool logs_in = acquaintance->standing != STANDING_SHUT_OUT;
        struct step_call *call = step_on_node(
            doorman->step, node->key, CALL_READ_ONLY | CALL_NO_WAIT | (logs_in ? CALL_LOGIN : 0));
        call->context = acquaintance;
        if (logs_in)
            step_write(call, ARGUMENTS(SLICE("AUTH"), name, slice_of(user_password(member->user))));
        else
            step_write(call, ARGUMENTS(SLICE("ACL"), SLICE("GETUSER"), name));
    }
}

static void check(struct timer *timer)
{
    struct doorman *doorman = CONTAINER_OF(timer, struct doorman, timer);
    doorman->hurried = false;
    doorman->step = step_new_for(&doorman->caller, loop_now(doorman->worker->loop) + period);
    for (struct table_cursor at = {0}; table_next(&doorman->members, &at);) {
        struct member *member = at.value;
        if (!user_is_shared(member->user))
            free_member(table_remove(&doorman->members, at.key));
        else if (!member->revoked)
            ask_about(doorman, member, backend_map(doorman->worker->backend));
    }
    step_run(doorman->step, on_answers, doorman);
}

static void hurry(struct task *task)
{
    struct doorman *doorman = CONTAINER_OF(task, struct doorman, hurry);
    if (doorman->step == NULL && doorman->members.count > 0 && !doorman->hurried)
        loop_start_timer(doorman->worker->loop, &doorman->timer, shortest_period);
    doorman->hurried = doorman->members.count > 0;
}

static void start(void *service, struct worker *worker)
{
    struct doorman *doorman = service;
    doorman->worker = worker;
    doorman->timer.run = check;
    doorman->hurry.run = hurry;
    call_caller_init(&doorman->caller, worker->backend);
    backend_watch_users(worker->backend, &doorman->hurry);
}

static void stop(void *service)
{
    struct doorman *doorman = service;
    backend_watch_users(doorman->worker->backend, NULL);
    step_cancel(doorman->step);
    loop_cancel(&doorman->hurry);
    loop_stop_timer(&doorman->timer);
    table_free(&doorman->members, free_member);
}

static const struct service_type type = {sizeof(struct doorman), start, stop};

void revocation_note_login(struct worker *worker, struct user *user, uint64_t node)
{
    struct account *payer = memory_charge_to(NULL);
    struct doorman *doorman = worker_service(worker, &type);
    uint64_t number = user_number(user);
    struct member *member = table_get(&doorman->members, SLICE_OF_OBJECT(number));
    if (member == NULL) {
        member = memory_new(sizeof(*member));
        member->user = user_hold(user);
        table_set(&doorman->members, SLICE_OF_OBJECT(number), member);
        hurry(&doorman->hurry);
    }
    /* A user that is made again starts afresh. */
    for (struct table_cursor at = {0}; member->revoked && table_next(&member->nodes, &at);)
        ((struct acquaintance *)at.value)->standing = STANDING_STRANGER;
    member->revoked = false;
    acquaintance_of(member, node)->standing = STANDING_ADMITTED;
    memory_charge_to(payer);
}

void revocation_hurry(struct worker *worker)
{
    hurry(&((struct doorman *)worker_service(worker, &type))->hurry);
}

void revocation_note_deletion(struct worker *worker, struct arguments command, uint64_t asker)
{
    struct doorman *doorman = worker_service(worker, &type);
    for (struct table_cursor at = {0}; table_next(&doorman->members, &at);) {
        const struct user *user = ((struct member *)at.value)->user;
        struct slice name = slice_of(user_name(user));
        size_t index = 2;
        while (index < command.count && !slice_equal(command.items[index], name))
            index++;
        if (index < command.count)
            close_clients(worker, user, asker);
    }
}
