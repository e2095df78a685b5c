#include "across/transaction/exec_watch.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "across/transaction/exec_claim.h"
#include "across/transaction/exec_queue.h"
#include "backend/lease.h"
#include "base/memory.h"
#include "serve/failure.h"
#include "serve/multi.h"
#include "serve/permit.h"

enum {
    MOST_GUARDS = 32,
    KEY_BOOKKEEPING = 128,
};

/* One link of a lease that has keys watched on it. */
struct post {
    struct list entry;
    struct lease *lease;
    uint64_t node;
    bool watching;
    const void *part; /* that it guards, until that has used it */
    int slot;
};

struct watched_slot {
    uint16_t database;  /* the node's own, in which its keys are watched */
    struct post *post;  /* on the first lease */
    struct post *guard; /* of the first part that uses the slot, or NULL */
};

struct exec_watch {
    struct client *client;
    struct lease *lease;
    const struct user *user; /* and the protocol that the first lease has */
    int protocol;
    struct table keys;         /* to their struct watched_slot */
    struct table slots;        /* owns those */
    struct table first_writes; /* from keys to the guard of the first part that writes them */
    struct list posts;
    size_t guards;
    size_t charged;
    int slot;
    bool broken;
    bool unclean; /* a link may watch a key without a post to say so */
    bool claiming;

    struct request *request;
    exec_watch_callback *callback;
    void *context;
};

static struct watched_slot *find_slot(const struct exec_watch *watch, int slot)
{
    return table_get(&watch->slots, SLICE_OF_OBJECT(slot));
}

static void on_lost(void *owner, uint64_t node)
{
    (void)node;
    struct exec_watch *watch = owner;
    watch->broken = true;
}

static void take_lease(struct exec_watch *watch)
{
    static const struct lease_type type = {.lost = on_lost};
    const struct caller *caller = &watch->client->caller;
    watch->user = caller->user;
    watch->protocol = caller->protocol;
    watch->lease = lease_new(caller, watch->protocol, &type, watch);
}

struct exec_watch *exec_watch_new(struct client *client)
{
    struct exec_watch *watch = memory_new(sizeof(*watch));
    watch->client = client;
    take_lease(watch);
    watch->slot = SLOT_NONE;
    list_init(&watch->posts);
    return watch;
}

static struct post *post_for(struct exec_watch *watch, struct lease *lease, uint64_t node)
{
    LIST_EACH (at, &watch->posts) {
        struct post *post = CONTAINER_OF(at, struct post, entry);
        if (post->lease == lease && post->node == node)
            return post;
    }
    struct post *post = memory_new(sizeof(*post));
    *post = (struct post){.lease = lease, .node = node, .watching = true};
    list_append(&watch->posts, &post->entry);
    return post;
}

static struct step_call *call_at(struct step *step, struct post *post, unsigned flags)
{
    struct step_call *call = step_on_node(step, post->node, flags);
    call->call.lease = post->lease;
    call->context = post;
    return call;
}

static size_t cost_of(struct slice key)
{
    return key.length + KEY_BOOKKEEPING;
}

/* Returns false when the key cannot be followed. */
static bool record(struct exec_watch *watch, struct slice key, const struct call *call)
{
    struct post *post = post_for(watch, watch->lease, call->served_by);
    struct watched_slot *slot = find_slot(watch, call->slot);
    if (slot == NULL) {
        slot = memory_new(sizeof(*slot));
        slot->post = post;
        slot->database = call->database;
        table_set(&watch->slots, SLICE_OF_OBJECT(call->slot), slot);
    }
    watch->slot = exec_queue_join_slots(watch->slot, call->slot);
    if (table_get(&watch->keys, key) == NULL)
        watch->charged += cost_of(key);
    return table_put(&watch->keys, key, slot) && slot->post == post &&
           slot->database == call->database;
}

static bool is_denial(struct value reply)
{
    return slice_starts_with(reply.raw, "-NOPERM");
}

static void on_added(void *context, struct step *step)
{
    struct exec_watch *watch = context;
    struct request *request = watch->request;
    /* As in Redis, a WATCH that is denied to the client's user changes nothing. */
    bool denied = watch->user == watch->client->caller.user;
    for (size_t index = 0; index < step->count; index++)
        denied &= is_denial(step->calls[index]->last);
    for (size_t index = 0; index < step->count && !denied; index++) {
        const struct step_call *call = step->calls[index];
        watch->unclean |= call->outcome != CALL_ANSWERED;
        /* A client that pipelines has not seen the error by the time it sends EXEC. */
        if (call->last.kind == VALUE_ERROR ||
            !record(watch, request->arguments.items[index + 1], &call->call))
            watch->broken = true;
    }
    if (!failure_reply(step, request))
        request_reply_ok(request);
}

/* A key at a time, since a half-moved slot refuses several. */
static void add_keys(struct exec_watch *watch)
{
    struct arguments arguments = watch->request->arguments;
    struct step *step = step_new(watch->request);
    for (size_t index = 1; index < arguments.count; index++) {
        struct slice key = arguments.items[index];
        struct step_call *call = step_on_slot(step, slot_of_key(key), CALL_READ_ONLY);
        call->call.lease = watch->lease;
        step_write(call, ARGUMENTS(SLICE("WATCH"), key));
    }
    step_run(step, on_added, watch);
}

static void on_rehearsed(void *context, struct step *step)
{
    struct exec_watch *watch = context;
    const struct step_call *call = step->calls[0];
    struct value reply = value_first(bytes_slice(call->replies));
    bool answered = call->outcome == CALL_ANSWERED;
    lease_release(call->context,
                  answered && (reply.kind == VALUE_ERROR || call->last.kind != VALUE_ERROR));
    watch->broken |= !answered;
    if (answered && !is_denial(reply))
        add_keys(watch);
    else
        request_reply(watch->request, bytes_part(call->replies, reply.raw));
}

/* A node judges the whole command, as the client's present user, on a link that is let go again. */
static void rehearse(struct exec_watch *watch)
{
    struct step *step = step_new(watch->request);
    struct step_call *call =
        step_on_slot(step, slot_of_key(watch->request->arguments.items[1]), CALL_READ_ONLY);
    const struct caller *caller = &watch->client->caller;
    call->context = call->call.lease = lease_new(caller, caller->protocol, NULL, NULL);
    step_write(call, watch->request->arguments);
    step_write(call, ARGUMENTS(SLICE("UNWATCH")));
    step_run(step, on_rehearsed, watch);
}

void exec_watch_add(struct exec_watch *watch, struct request *request)
{
    struct arguments arguments = request->arguments;
    size_t size = watch->charged;
    for (size_t index = 1; index < arguments.count; index++) {
        if (table_get(&watch->keys, arguments.items[index]) == NULL)
            size += cost_of(arguments.items[index]);
    }
    if (size > (size_t)worker_of(watch->client)->config->limits.input) {
        watch->broken = true;
        request_reply_error(request,
                            "ERR too many watched keys for the proxy (see [limits] input)");
        return;
    }
    if (!request_reserve(request, arguments.count * STEP_CALL_COST)) {
        watch->broken = true;
        request_reply_no_memory(request);
        return;
    }

    const struct user *user = watch->client->caller.user;
    if (watch->user != user && list_empty(&watch->posts)) {
        lease_release(watch->lease, !watch->unclean);
        take_lease(watch);
    }
    watch->request = request;
    if (watch->user != user || (arguments.count > 2 && permit_is_restricted(watch->client)))
        rehearse(watch);
    else
        add_keys(watch);
}

size_t exec_watch_count(const struct exec_watch *watch)
{
    return watch != NULL ? watch->keys.count : 0;
}

int exec_watch_slot(const struct exec_watch *watch)
{
    return watch != NULL ? watch->slot : SLOT_NONE;
}

bool exec_watch_covers(const struct exec_watch *watch, int slot)
{
    return watch != NULL && find_slot(watch, slot) != NULL;
}

bool exec_watch_has_key(const struct exec_watch *watch, keys_test *test)
{
    for (struct table_cursor at = {0}; watch != NULL && table_next(&watch->keys, &at);) {
        if (test(((const struct watched_slot *)at.value)->database, at.key))
            return true;
    }
    return false;
}

bool exec_watch_is_broken(const struct exec_watch *watch)
{
    return watch != NULL && watch->broken;
}

bool exec_watch_guard_directly(struct exec_watch *watch, const void *part, int slot)
{
    const struct caller *caller = &watch->client->caller;
    struct watched_slot *watched = find_slot(watch, slot);
    if (watched == NULL || watch->slot != slot || watch->user != caller->user ||
        watch->protocol != caller->protocol)
        return false;
    watched->guard = watched->post;
    watched->guard->part = part;
    watched->guard->slot = slot;
    return true;
}

static struct post *find_guard(const struct exec_watch *watch, const void *part, int slot)
{
    LIST_EACH (at, &watch->posts) {
        struct post *post = CONTAINER_OF(at, struct post, entry);
        if (post->part == part && post->slot == slot)
            return post;
    }
    return NULL;
}

/* NULL past the limit. */
static struct post *guard_for(struct exec_watch *watch, const void *part, int slot)
{
    struct post *guard = find_guard(watch, part, slot);
    if (guard != NULL || watch->guards == MOST_GUARDS)
        return guard;
    watch->guards++;
    const struct caller *caller = &watch->client->caller;
    guard = post_for(watch, lease_new(caller, caller->protocol, NULL, NULL),
                     find_slot(watch, slot)->post->node);
    guard->part = part;
    guard->slot = slot;
    return guard;
}

void exec_watch_guard(struct exec_watch *watch, const void *part, int slot)
{
    struct watched_slot *watched = find_slot(watch, slot);
    if (watched != NULL && watched->guard == NULL)
        watched->guard = guard_for(watch, part, slot);
}

void exec_watch_guard_write(struct exec_watch *watch, const void *part, struct slice key)
{
    int slot = slot_of_key(key);
    exec_watch_guard(watch, part, slot);
    if (table_get(&watch->keys, key) == NULL || table_get(&watch->first_writes, key) != NULL)
        return;
    struct post *guard = guard_for(watch, part, slot);
    watch->broken |= guard != NULL && !table_put(&watch->first_writes, key, guard);
}

/* Returns whether it got all the guarded keys. */
static bool take_claims(struct exec_watch *watch)
{
    for (struct table_cursor cursor = {0}; table_next(&watch->keys, &cursor);) {
        if (((const struct watched_slot *)cursor.value)->guard != NULL &&
            !exec_claim_take(cursor.key, watch))
            return false;
    }
    return true;
}

static void drop_claims(struct exec_watch *watch)
{
    for (struct table_cursor cursor = {0}; watch->claiming && table_next(&watch->keys, &cursor);)
        exec_claim_drop(cursor.key, watch);
    watch->claiming = false;
}

static void on_checked(void *context, struct step *step)
{
    struct exec_watch *watch = context;
    for (size_t index = 0; index < step->count; index++) {
        const struct step_call *call = step->calls[index];
        struct post *post = call->context;
        watch->broken |= call->last.kind == VALUE_ERROR || call->last.kind == VALUE_NIL;
        if (call->last.kind == VALUE_ARRAY || call->last.kind == VALUE_NIL)
            post->watching = false;
    }
    watch->callback(watch->context);
}

static void on_guarded(void *context, struct step *guarding)
{
    struct exec_watch *watch = context;
    watch->claiming = watch->guards > 0;
    watch->broken |= failure_of_step(guarding) != NULL || !take_claims(watch);
    if (watch->broken) {
        watch->callback(watch->context);
        return;
    }
    struct step *step = step_new(watch->request);
    LIST_EACH (at, &watch->posts) {
        struct post *post = CONTAINER_OF(at, struct post, entry);
        if (post->lease == watch->lease)
            multi_write_empty(call_at(step, post, CALL_READ_ONLY | CALL_ONCE));
    }
    step_run(step, on_checked, watch);
}

void exec_watch_check(struct exec_watch *watch, struct request *request,
                      exec_watch_callback *callback, void *context)
{
    watch->request = request;
    watch->callback = callback;
    watch->context = context;
    /* Keys with no guard are watched again too: the node's redirect shows that one has moved. */
    struct step *step = step_new(request);
    for (struct table_cursor cursor = {0}; table_next(&watch->keys, &cursor);) {
        const struct watched_slot *slot = cursor.value;
        struct step_call *call = slot->guard != NULL
                                     ? call_at(step, slot->guard, CALL_READ_ONLY | CALL_NO_WAIT)
                                     : call_at(step, slot->post, CALL_READ_ONLY | CALL_ONCE);
        call->call.database = slot->database;
        step_write(call, ARGUMENTS(SLICE("WATCH"), cursor.key));
        struct post *later = table_get(&watch->first_writes, cursor.key);
        if (later == NULL || later == slot->guard)
            continue;
        call = call_at(step, later, CALL_READ_ONLY | CALL_NO_WAIT);
        call->call.database = slot->database;
        step_write(call, ARGUMENTS(SLICE("WATCH"), cursor.key));
    }
    step_run(step, on_guarded, watch);
}

bool exec_watch_is_guarding(const struct exec_watch *watch, const void *part, int slot)
{
    return find_guard(watch, part, slot) != NULL;
}

void exec_watch_commit(struct exec_watch *watch, const void *part, struct call *call)
{
    struct post *guard = find_guard(watch, part, call->slot);
    if (guard == NULL)
        return;
    guard->part = NULL;
    call->node = guard->node;
    call->lease = guard->lease;
    call->flags |= CALL_ONCE;
}

void exec_watch_note_commit(struct exec_watch *watch, const struct call *call, struct value last)
{
    if (last.kind != VALUE_ERROR)
        post_for(watch, call->lease, call->node)->watching = false;
}

static void on_cleared(void *context, struct step *step)
{
    struct exec_watch *watch = context;
    for (size_t index = 0; index < step->count; index++) {
        struct post *post = step->calls[index]->context;
        post->watching = step->calls[index]->last.kind == VALUE_ERROR;
    }
    exec_watch_callback *callback = watch->callback;
    void *callers = watch->context;
    exec_watch_free(watch);
    callback(callers);
}

void exec_watch_end(struct exec_watch *watch, struct request *request,
                    exec_watch_callback *callback, void *context)
{
    if (watch == NULL) {
        callback(context);
        return;
    }
    drop_claims(watch);
    watch->callback = callback;
    watch->context = context;
    struct step *step = step_new(request);
    LIST_EACH (at, &watch->posts) {
        struct post *post = CONTAINER_OF(at, struct post, entry);
        if (post->watching)
            step_write(call_at(step, post, CALL_READ_ONLY | CALL_ONCE),
                       ARGUMENTS(SLICE("UNWATCH")));
    }
    step_run(step, on_cleared, watch);
}

void exec_watch_free(struct exec_watch *watch)
{
    if (watch == NULL)
        return;
    drop_claims(watch);
    for (struct list *entry; (entry = list_shift(&watch->posts)) != NULL;) {
        struct post *post = CONTAINER_OF(entry, struct post, entry);
        if (post->lease == watch->lease)
            watch->unclean |= post->watching;
        else
            lease_release(post->lease, !post->watching);
        memory_free(post);
    }
    lease_release(watch->lease, !watch->unclean);
    table_free(&watch->keys, NULL);
    table_free(&watch->first_writes, NULL);
    table_free(&watch->slots, memory_free);
    memory_free(watch);
}
