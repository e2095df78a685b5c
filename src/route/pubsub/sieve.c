#include "route/pubsub/sieve.h"

#include "backend/owners.h"
#include "base/memory.h"
#include "cluster/imports.h"
#include "route/pubsub/channel.h"
#include "serve/step.h"
#include "serve/version.h"

enum {
    CROWD = 8,             /* events; fewer may well be writes */
    BYTES_PER_PAUSE = 4096 /* of an answer, since Valkey's lists a thousand past migrations */
};

static const int64_t shortest_pause = MILLISECOND;
static const int64_t patience = SECOND;
static const int64_t interest = SECOND;   /* in an import, after its last event */
static const int64_t linger = 2 * SECOND; /* as long as an import counts as just ended */

enum verdict {
    VERDICT_AWAITED,
    VERDICT_PASS,
    VERDICT_DROP,
};

/* It comes before each push in `held`. */
struct label {
    uint64_t node;
    int64_t came_at;
    size_t length;
    int slot;
    enum verdict verdict;
};

struct sieves {
    struct worker *worker;
    struct caller caller;
    struct list holding;
    struct list inquiries;
};

struct inquiry {
    struct list entry;
    struct sieves *sieves;
    uint64_t node;
    struct step *step;
    struct timer pause;
    struct timer idle;
    int64_t asked_at;
    int64_t wanted_at;
    struct imports latest;
    struct imports previous;
};

static void end_inquiry(struct inquiry *inquiry)
{
    step_cancel(inquiry->step);
    loop_stop_timer(&inquiry->pause);
    loop_stop_timer(&inquiry->idle);
    list_remove(&inquiry->entry);
    memory_free(inquiry);
}

static void on_idle(struct timer *timer)
{
    end_inquiry(CONTAINER_OF(timer, struct inquiry, idle));
}

static struct label label_at(const struct sieve *sieve, size_t at)
{
    struct label label;
    memcpy(&label, sieve->held.data + at, sizeof(label));
    return label;
}

/* A small import may be over by the first answer. Its keys' events then came in a crowd. */
static bool missed_import(const struct sieve *sieve, const struct inquiry *inquiry)
{
    const struct imports_set *ended = &inquiry->latest.just_ended;
    size_t count = 0;
    for (size_t at = 0;
         ended->digest != inquiry->previous.just_ended.digest && at < sieve->held.length;) {
        struct label label = label_at(sieve, at);
        count += label.verdict == VERDICT_AWAITED && label.node == inquiry->node &&
                 imports_have(ended, label.slot);
        at += sizeof(label) + label.length;
    }
    return count >= CROWD;
}

/* If the import has ended since the event came, no write through this proxy had yet followed it. */
static void judge(const struct inquiry *inquiry, bool missed, struct label *label)
{
    if (label->verdict != VERDICT_AWAITED || label->node != inquiry->node)
        return;
    if (imports_have(&inquiry->latest.under_way, label->slot) ||
        imports_have(&inquiry->previous.under_way, label->slot) ||
        (missed && imports_have(&inquiry->latest.just_ended, label->slot)))
        label->verdict = VERDICT_DROP;
    else if (label->came_at <= inquiry->asked_at)
        label->verdict = VERDICT_PASS;
}

static void shake(struct sieve *sieve, const struct inquiry *inquiry)
{
    struct buffer *held = &sieve->held;
    bool missed = missed_import(sieve, inquiry);
    size_t done = 0;
    for (size_t at = 0; at < held->length;) {
        struct label label = label_at(sieve, at);
        judge(inquiry, missed, &label);
        memcpy(held->data + at, &label, sizeof(label));
        struct slice push = {held->data + at + sizeof(label), label.length};
        bool is_due = done == at && label.verdict != VERDICT_AWAITED;
        at += sizeof(label) + label.length;
        done = is_due ? at : done;
        if (is_due && label.verdict == VERDICT_PASS)
            sieve->type->pass(sieve, label.node, bytes_of(push));
    }
    held->length -= done;
    if (held->length == 0)
        sieve_clear(sieve);
    else
        memmove(held->data, held->data + done, held->length);
}

static void on_answer(void *context, struct step *step)
{
    struct inquiry *inquiry = context;
    struct sieves *sieves = inquiry->sieves;
    int64_t now = loop_now(sieves->worker->loop);
    inquiry->step = NULL;
    inquiry->previous = inquiry->latest;
    const struct step_call *call = step->calls[0];
    imports_read(value_first(bytes_slice(call->replies)), call->last, &inquiry->latest);
    bool importing = inquiry->latest.under_way.digest != 0;
    if (!importing || inquiry->latest.just_ended.digest != inquiry->previous.just_ended.digest)
        backend_refresh(sieves->worker->backend);
    struct list pending;
    list_move(&pending, &sieves->holding);
    for (struct list *entry; (entry = list_shift(&pending)) != NULL;) {
        list_append(&sieves->holding, entry);
        shake(CONTAINER_OF(entry, struct sieve, entry), inquiry);
    }
    if (inquiry->wanted_at > inquiry->asked_at ||
        (importing && now < inquiry->wanted_at + interest))
        loop_start_timer(sieves->worker->loop, &inquiry->pause,
                         shortest_pause * (int64_t)(1 + call->replies.length / BYTES_PER_PAUSE));
    else
        loop_start_timer(sieves->worker->loop, &inquiry->idle, linger);
}

static void ask(struct timer *timer)
{
    struct inquiry *inquiry = CONTAINER_OF(timer, struct inquiry, pause);
    struct worker *worker = inquiry->sieves->worker;
    inquiry->asked_at = loop_now(worker->loop);
    inquiry->step = step_new_for(&inquiry->sieves->caller, inquiry->asked_at + patience);
    struct step_call *call =
        step_on_node(inquiry->step, inquiry->node, CALL_READ_ONLY | CALL_NO_WAIT);
    if (version_has(worker, FEATURE_MIGRATION_STATUS))
        step_write(call,
                   ARGUMENTS(SLICE("CLUSTER"), SLICE("MIGRATION"), SLICE("STATUS"), SLICE("ALL")));
    else
        step_write(call, ARGUMENTS(SLICE("CLUSTER"), SLICE("GETSLOTMIGRATIONS")));
    step_write(call, ARGUMENTS(SLICE("TIME")));
    step_run(inquiry->step, on_answer, inquiry);
}

static struct inquiry *inquiry_of(struct sieves *sieves, uint64_t node)
{
    LIST_EACH (at, &sieves->inquiries) {
        if (CONTAINER_OF(at, struct inquiry, entry)->node == node)
            return CONTAINER_OF(at, struct inquiry, entry);
    }
    struct inquiry *inquiry = memory_new(sizeof(*inquiry));
    inquiry->sieves = sieves;
    inquiry->node = node;
    inquiry->pause.run = ask;
    inquiry->idle.run = on_idle;
    list_append(&sieves->inquiries, &inquiry->entry);
    return inquiry;
}

static void inquire(struct inquiry *inquiry)
{
    inquiry->wanted_at = loop_now(inquiry->sieves->worker->loop);
    if (inquiry->step != NULL || loop_timer_running(&inquiry->pause))
        return;
    /* An import that was last seen under way may have ended long ago. */
    inquiry->latest.under_way = (struct imports_set){0};
    loop_stop_timer(&inquiry->idle);
    ask(&inquiry->pause);
}

static void start(void *service, struct worker *worker)
{
    struct sieves *sieves = service;
    sieves->worker = worker;
    call_caller_init(&sieves->caller, worker->backend);
    list_init(&sieves->holding);
    list_init(&sieves->inquiries);
}

static void stop(void *service)
{
    struct sieves *sieves = service;
    for (struct list *entry; (entry = list_shift(&sieves->inquiries)) != NULL;)
        end_inquiry(CONTAINER_OF(entry, struct inquiry, entry));
}

/* The slot of an event that may be a copy; else SLOT_NONE. */
static int doubtful_slot(const struct worker *worker, uint64_t node, struct slice push)
{
    struct value message = value_first(push);
    bool by_pattern = message.number == 4;
    struct slice parts = message.elements;
    struct slice word = value_next(&parts).text;
    if (by_pattern)
        value_next(&parts);
    struct slice channel = value_next(&parts).text;
    if (!channel_is_notification(channel) || !slice_is(word, by_pattern ? "pmessage" : "message"))
        return SLOT_NONE;
    int slot = slot_of_key(channel_notified_key(channel, value_next(&parts).text));
    return owners_latest(slot) != node && version_has(worker, FEATURE_ATOMIC_MIGRATION) ? slot
                                                                                        : SLOT_NONE;
}

void sieve_take(struct sieve *sieve, uint64_t node, struct bytes push)
{
    static const struct service_type service = {sizeof(struct sieves), start, stop};
    struct worker *worker = sieve->worker;
    int slot = doubtful_slot(worker, node, bytes_slice(push));
    if (slot == SLOT_NONE && sieve->held.length == 0) {
        sieve->type->pass(sieve, node, push);
        return;
    }
    struct label label = {node, loop_now(worker->loop), push.length, slot,
                          slot == SLOT_NONE ? VERDICT_PASS : VERDICT_AWAITED};
    buffer_append(&sieve->held, SLICE_OF_OBJECT(label));
    buffer_append(&sieve->held, bytes_slice(push));
    if (sieve->held.failed || sieve->held.length > (size_t)worker->config->limits.output) {
        sieve_clear(sieve);
        sieve->type->overflow(sieve);
    } else if (slot != SLOT_NONE) {
        struct account *payer = memory_charge_to(NULL);
        struct sieves *sieves = worker_service(worker, &service);
        if (!list_linked(&sieve->entry))
            list_append(&sieves->holding, &sieve->entry);
        inquire(inquiry_of(sieves, node));
        memory_charge_to(payer);
    }
}

void sieve_clear(struct sieve *sieve)
{
    buffer_free(&sieve->held);
    list_remove(&sieve->entry);
}
