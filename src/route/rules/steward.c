#include "route/rules/steward.h"

#include <inttypes.h>

#include "base/log.h"
#include "base/memory.h"
#include "route/rules/audit.h"
#include "route/rules/ledger.h"
#include "serve/dispute.h"

#define NO_RULES SLICE("$0\r\n\r\n")

static const int64_t period = 500 * MILLISECOND;
/* What was read is acted on for this long, and a claim waits for longer. */
static const int64_t trust = 1200 * MILLISECOND;
static const int64_t grace = 1500 * MILLISECOND;
static const int64_t tenure = 4 * SECOND; /* of the lock, which nodes keep for longer */
static const int64_t shortest_rest = 5 * SECOND;

enum {
    MOST_RESTARTS = 3
};

enum phase {
    PHASE_STARTING,
    PHASE_GLANCING, /* there is no record, which may have been lost */
    PHASE_IDLE,
    PHASE_LOCKING,
    PHASE_TRYING, /* a check that disturbs no other proxy */
    PHASE_CLAIMING,
    PHASE_WAITING,
    PHASE_MOVING,
    PHASE_CHECKING,
    PHASE_ENDING,
};

struct steward {
    struct worker *worker;
    void (*disputed)(void *since, struct worker *worker);
    struct caller caller;
    struct timer tick;
    struct timer reminder;
    int64_t disputed_at;
    int64_t started_at;
    int64_t ticked_at;

    struct buffer layouts; /* as they were last seen */
    struct buffer own;
    struct step *reading;
    int64_t read_at; /* when that was sent */
    int64_t denied_until;
    int64_t blind_until; /* it serves names until then with no record to go by */
    bool is_absent;
    bool needs_members;    /* the quiet way to read is refused */
    bool may_have_strayed; /* so it must put its own layout on record */

    enum phase phase;
    struct helper_id id;
    struct step *change;
    int64_t changed_at;
    int64_t began_at;
    int64_t claimed_at;
    bool was_listed; /* before the claim */
    unsigned restarts;
    bool wanted;
    bool succeeded;
    bool was_cut_off; /* by a node's fault, so it has shown nothing */
    struct audit audit;
    void (*applied)(void *context, bool succeeded);
    void *context;
};

static int64_t now_of(const struct steward *steward)
{
    return loop_now(steward->worker->loop);
}

static bool lists_own(const struct steward *steward)
{
    for (struct slice rest = buffer_slice(&steward->layouts); rest.length > 0;) {
        if (slice_equal(value_next(&rest).text, layout_text(layout_own)))
            return true;
    }
    return false;
}

static void tell_of_dispute(struct steward *steward, bool is_final)
{
    struct buffer difference = {0};
    dispute_write_difference(&difference);
    if (is_final)
        log_warning("keys are stored under other [keys] rules than this proxy has (%s), and are "
                    "refused; " DISPUTE_REMEDY,
                    buffer_string(&difference));
    else
        log_info("the cluster has other [keys] rules on record (%s); the names on which they "
                 "differ wait until their keys have been checked",
                 buffer_string(&difference));
    buffer_free(&difference);
    worker_visit_all(steward->worker->fleet, steward->worker->loop, steward->disputed, memory_free,
                     NULL);
}

static void remind(struct timer *timer)
{
    struct steward *steward = CONTAINER_OF(timer, struct steward, reminder);
    int64_t *since = memory_new(sizeof(*since));
    *since = steward->disputed_at;
    worker_visit_all(steward->worker->fleet, steward->worker->loop, steward->disputed, memory_free,
                     since);
}

static void take_layouts(struct steward *steward, struct slice layouts)
{
    struct buffer copy = {0};
    steward->is_absent = layouts.length == 0;
    if (steward->is_absent)
        return;
    buffer_append(&copy, layouts);
    if (!copy.failed) {
        buffer_free(&steward->layouts);
        steward->layouts = copy;
    }
    if (slice_equal(layouts, buffer_slice(&steward->own)) && steward->phase != PHASE_GLANCING)
        dispute_forget_strays();
    bool changed = dispute_set_layouts(layouts);
    steward->may_have_strayed |= changed && now_of(steward) < steward->blind_until;
    steward->may_have_strayed &= !lists_own(steward);
    if (!changed || !dispute_is_open())
        return;
    tell_of_dispute(steward, false);
    steward->disputed_at = now_of(steward);
    loop_start_timer(steward->worker->loop, &steward->reminder, period);
}

/* At the start, keys wait for the glance; but not for long, unless it has found something. */
static void extend_trust(struct steward *steward, int64_t from)
{
    bool waits = steward->phase <= PHASE_GLANCING &&
                 (steward->audit.has_strays || now_of(steward) < steward->started_at + period);
    if (!waits)
        dispute_trust_until(from + trust);
}

static void rest(struct steward *steward)
{
    int64_t pause =
        10 * (now_of(steward) - steward->began_at - (steward->claimed_at != 0 ? grace : 0));
    void (*applied)(void *, bool) = steward->applied;
    steward->phase = PHASE_IDLE;
    steward->wanted = false;
    steward->restarts = 0;
    steward->applied = NULL;
    steward->began_at = 0;
    if (!steward->was_cut_off)
        dispute_rest_until(now_of(steward) + (pause > shortest_rest && steward->audit.misplaced > 0
                                                  ? pause
                                                  : shortest_rest));
    if (applied != NULL)
        applied(steward->context, steward->succeeded);
}

static void on_changed(void *context, struct step *step);

static void change(struct steward *steward, enum phase phase, enum ledger_change what,
                   struct slice layouts)
{
    step_cancel(steward->change);
    steward->phase = phase;
    steward->changed_at = now_of(steward);
    steward->change = step_new_for(&steward->caller, worker_deadline(steward->worker));
    ledger_change(steward->change, steward->id.digits, what, layouts);
    step_run(steward->change, on_changed, steward);
}

/* A claim is taken back only if no key can have moved. */
static void give_up(struct steward *steward, struct slice error)
{
    struct slice cause = value_first(error).text;
    bool withdraws = steward->claimed_at != 0 && !steward->was_listed && steward->applied == NULL;
    steward->was_cut_off = slice_starts_with(error, "-UN");
    audit_cancel(&steward->audit);
    if (error.length > 0)
        log_error("could not bring the cluster's keys under this proxy's [keys] rules: %.*s",
                  (int)cause.length, cause.data);
    else if (steward->applied != NULL)
        log_error("some keys are not where the rules put them, so the names that they concern stay "
                  "refused");
    else
        tell_of_dispute(steward, true);
    change(steward, PHASE_ENDING, LEDGER_WITHDRAW,
           withdraws ? buffer_slice(&steward->own) : SLICE(""));
}

static void claim(struct steward *steward)
{
    struct buffer layouts = {0};
    buffer_append(&layouts, buffer_slice(&steward->layouts));
    buffer_append(&layouts, buffer_slice(&steward->own));
    steward->was_listed = lists_own(steward);
    if (layouts.failed)
        give_up(steward, ERROR_REPLY(ERROR_NO_MEMORY));
    else
        change(steward, PHASE_CLAIMING, LEDGER_CLAIM, buffer_slice(&layouts));
    buffer_free(&layouts);
}

static void audit_as(struct steward *steward, enum phase phase, enum audit_kind kind)
{
    steward->phase = phase;
    audit_start(&steward->audit, steward->worker, kind);
}

static void on_changed(void *context, struct step *step)
{
    struct steward *steward = context;
    struct value reply = step->calls[0]->last;
    steward->change = NULL;
    if (reply.kind == VALUE_ARRAY) {
        take_layouts(steward, reply.elements);
        steward->audit.held_until = steward->changed_at + tenure;
    }
    if (steward->phase == PHASE_ENDING && (!steward->succeeded || reply.kind == VALUE_ARRAY)) {
        if (steward->succeeded)
            log_info("every key is stored where this proxy's [keys] rules put it");
        rest(steward);
    } else if (steward->phase == PHASE_LOCKING && reply.kind == VALUE_NIL) {
        /* A lock that a dead process left is gone by then. */
        steward->phase = PHASE_IDLE;
        if (now_of(steward) > steward->began_at + 2 * tenure)
            give_up(steward, SLICE("-ERR another proxy, or --apply-rules, is at it\r\n"));
    } else if (reply.kind == VALUE_NIL && steward->applied == NULL &&
               steward->restarts++ < MOST_RESTARTS) {
        /* FLUSHALL takes the lock too, and many test suites begin with one. */
        audit_cancel(&steward->audit);
        steward->phase = PHASE_IDLE;
        steward->began_at = 0;
        loop_start_timer(steward->worker->loop, &steward->tick, 0);
    } else if (reply.kind != VALUE_ARRAY) {
        steward->succeeded = false;
        give_up(steward, reply.kind == VALUE_ERROR ? reply.raw
                                                   : SLICE("-UNAVAILABLE its lock was lost\r\n"));
    } else if (steward->phase == PHASE_LOCKING && !dispute_is_open() && steward->applied == NULL) {
        change(steward, PHASE_ENDING, LEDGER_WITHDRAW, SLICE(""));
    } else if (steward->phase == PHASE_LOCKING && steward->applied == NULL) {
        audit_as(steward, PHASE_TRYING, AUDIT_CHECK);
    } else if (steward->phase == PHASE_LOCKING) {
        claim(steward);
    } else if (steward->phase == PHASE_CLAIMING) {
        steward->phase = PHASE_WAITING;
        steward->claimed_at = now_of(steward);
        loop_start_timer(steward->worker->loop, &steward->tick, period);
    }
}

static void attempt_if_wanted(struct steward *steward)
{
    if (steward->phase != PHASE_IDLE)
        return;
    steward->wanted |= dispute_take_demand();
    steward->wanted &= dispute_is_open() || steward->applied != NULL;
    if (!steward->wanted) {
        steward->began_at = 0;
        return;
    }
    if (steward->began_at == 0)
        steward->began_at = now_of(steward);
    steward->id = helper_key_new_id(0);
    steward->claimed_at = 0;
    steward->was_cut_off = false;
    steward->succeeded = false;
    change(steward, PHASE_LOCKING, LEDGER_LOCK, SLICE(""));
}

static void end_start(struct steward *steward)
{
    steward->phase = PHASE_IDLE;
    extend_trust(steward, steward->read_at);
    attempt_if_wanted(steward);
}

static void on_audited(struct audit *audit, struct slice error)
{
    struct steward *steward = CONTAINER_OF(audit, struct steward, audit);
    if (steward->phase == PHASE_GLANCING) {
        if (audit->has_strays && steward->applied == NULL)
            tell_of_dispute(steward, true);
        end_start(steward);
    } else if (steward->phase == PHASE_TRYING && steward->applied != NULL && error.length == 0) {
        /* The order to move keys came while it was only looking. */
        claim(steward);
    } else if (error.length > 0 || audit->misplaced > 0) {
        give_up(steward, error);
    } else if (steward->phase == PHASE_TRYING) {
        claim(steward);
    } else if (audit->kind == AUDIT_RESUME) {
        audit_as(steward, PHASE_MOVING, AUDIT_MOVE);
    } else if (audit->kind == AUDIT_MOVE) {
        log_info("moved %" PRIu64 " keys; checking", audit->moved);
        audit_as(steward, PHASE_CHECKING, AUDIT_CHECK);
    } else {
        steward->succeeded = true;
        change(steward, PHASE_ENDING, LEDGER_SETTLE, buffer_slice(&steward->own));
    }
}

static void on_read(void *context, struct step *step);

/* First adds the layouts, if there are any. */
static void read_record(struct steward *steward, bool quietly, struct slice layouts)
{
    steward->read_at = now_of(steward);
    steward->reading = step_new_for(&steward->caller, worker_deadline(steward->worker));
    if (layouts.length > 0)
        ledger_add(steward->reading, layouts);
    ledger_read(steward->reading, quietly);
    steward->reading->calls[0]->context = quietly ? steward : NULL;
    step_run(steward->reading, on_read, steward);
}

static void on_read(void *context, struct step *step)
{
    struct steward *steward = context;
    const struct step_call *call = step->calls[step->count - 1];
    bool failed = call->last.kind == VALUE_ERROR;
    bool refused =
        call->outcome == CALL_ANSWERED &&
        (slice_starts_with(call->last.text, "NOPERM") || slice_starts_with(call->last.text, "ERR"));
    steward->reading = NULL;
    if (call->context != NULL && (refused || call->last.kind == VALUE_INTEGER)) {
        steward->needs_members |= refused;
        read_record(steward, false, SLICE(""));
        return;
    }
    if (refused)
        steward->denied_until = now_of(steward) + 60 * SECOND;
    if (!failed)
        take_layouts(steward, call->last.elements);
    extend_trust(steward, failed ? now_of(steward) : steward->read_at);
    steward->blind_until = failed ? INT64_MAX : steward->is_absent ? steward->read_at + trust : 0;
    if (steward->phase == PHASE_STARTING && (failed || steward->is_absent))
        audit_as(steward, PHASE_GLANCING, AUDIT_GLANCE);
    else if (steward->phase == PHASE_STARTING)
        end_start(steward);
    if (step->count > 1 || failed)
        return;
    if (steward->is_absent && !slice_equal(buffer_slice(&steward->layouts), NO_RULES))
        read_record(steward, false, buffer_slice(&steward->layouts));
    else if (steward->may_have_strayed)
        read_record(steward, false, buffer_slice(&steward->own));
}

static void on_tick(struct timer *timer)
{
    struct steward *steward = CONTAINER_OF(timer, struct steward, tick);
    int64_t now = now_of(steward);
    loop_start_timer(steward->worker->loop, timer, period);
    /* A shard that is down must not stop the others' keys. */
    if (now < steward->denied_until ||
        (steward->reading != NULL && now < steward->ticked_at + 2 * period)) {
        steward->blind_until = INT64_MAX;
        extend_trust(steward, now);
    } else if (steward->reading == NULL) {
        read_record(steward, steward->is_absent && !steward->needs_members, SLICE(""));
    }
    steward->ticked_at = now;
    if (steward->phase >= PHASE_TRYING && steward->change == NULL)
        change(steward, steward->phase, LEDGER_KEEP, SLICE(""));
    if (steward->phase == PHASE_WAITING && now >= steward->claimed_at + grace)
        audit_as(steward, steward->applied != NULL ? PHASE_MOVING : PHASE_CHECKING,
                 steward->applied != NULL ? AUDIT_RESUME : AUDIT_CHECK);
    else if (steward->phase == PHASE_MOVING && now / period % 4 == 0)
        log_info("looked at %" PRIu64 " keys, and moved %" PRIu64, steward->audit.seen,
                 steward->audit.moved);
    attempt_if_wanted(steward);
}

static void stop(void *service)
{
    struct steward *steward = service;
    step_cancel(steward->reading);
    step_cancel(steward->change);
    audit_cancel(&steward->audit);
    loop_stop_timer(&steward->tick);
    loop_stop_timer(&steward->reminder);
    buffer_free(&steward->layouts);
    buffer_free(&steward->own);
    dispute_set_layouts(SLICE(""));
    dispute_forget_strays();
}

static const struct service_type service = {.size = sizeof(struct steward), .stop = stop};

void steward_start(struct worker *worker, void (*disputed)(void *since, struct worker *worker))
{
    struct steward *steward = worker_service(worker, &service);
    if (steward->worker != NULL)
        return;
    *steward = (struct steward){.worker = worker,
                                .disputed = disputed,
                                .tick.run = on_tick,
                                .reminder.run = remind,
                                .started_at = loop_now(worker->loop),
                                .is_absent = true,
                                .wanted = layout_own != NULL,
                                .audit.done = on_audited};
    call_caller_init(&steward->caller, worker->backend);
    steward->caller.is_upkeep = true;
    write_bulk(&steward->own, layout_text(layout_own));
    buffer_append(&steward->layouts, NO_RULES);
    if (steward->own.failed || steward->layouts.failed)
        memory_exhausted();
    dispute_set_layouts(NO_RULES);
    on_tick(&steward->tick);
}

void steward_apply(struct worker *worker, void (*done)(void *context, bool succeeded),
                   void *context)
{
    struct steward *steward = worker_service(worker, &service);
    steward->applied = done;
    steward->context = context;
    steward->wanted = true;
}

void steward_interrupt(struct worker *worker)
{
    struct steward *steward = worker_service(worker, &service);
    if (steward->applied != NULL && steward->phase != PHASE_ENDING)
        give_up(steward, SLICE("-ERR it was interrupted; run it again to finish\r\n"));
}
