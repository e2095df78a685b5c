#include "route/modules/index_reach.h"

#include "backend/lease.h"
#include "base/memory.h"
#include "naming/database.h"
#include "naming/helper_key.h"
#include "serve/dispute.h"
#include "serve/record.h"

/* What a worker found out less than a second ago. */
struct findings {
    int64_t until;
    bool has_databases;
    struct table sound; /* names of database 0's indexes */
};

struct check {
    struct request *request;
    void (*next)(struct request *request);
    bool is_new;
    struct lease *lease;
};

static void stop(void *service)
{
    table_free(&((struct findings *)service)->sound, NULL);
}

static struct findings *findings_of(struct worker *worker)
{
    static const struct service_type type = {.size = sizeof(struct findings), .stop = stop};
    return worker_service(worker, &type);
}

void index_reach_forget(struct worker *worker)
{
    table_free(&findings_of(worker)->sound, NULL);
}

/* Appends the error, if the prefix has one and there is none yet. */
static void judge_prefix(unsigned database, struct slice prefix, struct buffer *error)
{
    struct placing placing = layout_place_prefix(layout_own, database, prefix);
    if (error->length > 0)
        return;
    if (placing.tag.length > 0) {
        struct buffer cause = {0};
        layout_write_cause(placing, &cause);
        write_error(error,
                    "ERR an index with the prefix '%.*s' cannot serve the keys that `%s` stores "
                    "under other names; give it a PREFIX that no [keys] rule covers",
                    route_quoted_length(prefix), prefix.data, buffer_string(&cause));
        buffer_free(&cause);
    } else if (dispute_covers_prefix(database, prefix)) {
        write_error(error,
                    "ERR an index with the prefix '%.*s' may miss keys that are stored under other "
                    "[keys] rules than this proxy has; " DISPUTE_REMEDY,
                    route_quoted_length(prefix), prefix.data);
    } else if (database_home(database) == 0 && (slice_overlaps(prefix, SLICE("~")) ||
                                                slice_overlaps(prefix, SLICE(HELPER_KEY_PREFIX)))) {
        write_error(error,
                    "ERR an index with the prefix '%.*s' takes in the keys of other databases; "
                    "give it a PREFIX that starts with neither ~ nor __slotwise__",
                    route_quoted_length(prefix), prefix.data);
    }
}

/* Where FT.CREATE's prefixes are. With none, the index takes every key. */
static void judge_arguments(unsigned database, struct arguments arguments, struct buffer *error)
{
    size_t at = 2;
    while (at + 1 < arguments.count && !slice_is(arguments.items[at], "PREFIX") &&
           !slice_is(arguments.items[at], "SCHEMA"))
        at++;
    long long count = 0;
    if (at + 1 >= arguments.count || !slice_is(arguments.items[at], "PREFIX") ||
        !slice_to_integer(arguments.items[at + 1], &count) || count <= 0)
        judge_prefix(database, SLICE(""), error);
    for (at += 2; count > 0 && at < arguments.count; count--)
        judge_prefix(database, arguments.items[at++], error);
}

static void conclude(struct check *check, struct buffer *error)
{
    struct request *request = check->request;
    void (*next)(struct request *) = check->next;
    lease_release(check->lease, true);
    memory_free(check);
    if (error->length > 0 || error->failed)
        request_reply_buffer(request, error);
    else
        next(request);
}

static bool is_absent(struct value reply)
{
    return reply.kind == VALUE_ERROR &&
           (slice_contains(reply.text, "nknown index") ||
            slice_contains(reply.text, "o such index") || slice_contains(reply.text, "not found"));
}

static void on_described(void *context, struct step *step)
{
    struct check *check = context;
    struct value reply = step->calls[0]->last;
    struct slice prefixes =
        value_field(value_field(reply, "index_definition"), "prefixes").elements;
    struct buffer error = {0};
    if (reply.kind == VALUE_ERROR) {
        /* The command has its own words for an index that is not there. */
        if (!is_absent(reply))
            buffer_append(&error, reply.raw);
        conclude(check, &error);
        return;
    }
    do {
        struct value prefix = value_next(&prefixes);
        judge_prefix(check->request->database, prefix.text.length > 0 ? prefix.text : SLICE(""),
                     &error);
    } while (prefixes.length > 0);
    if (error.length == 0 && !error.failed && check->request->database == 0) {
        struct findings *findings = findings_of(route_worker(check->request));
        struct account *payer = memory_charge_to(NULL);
        (void)table_put(&findings->sound, check->request->arguments.items[1], findings);
        memory_charge_to(payer);
    }
    conclude(check, &error);
}

static void examine(struct check *check)
{
    struct request *request = check->request;
    const struct findings *findings = findings_of(route_worker(request));
    struct slice index = request->arguments.items[1];
    struct buffer error = {0};
    bool matters =
        dispute_expects_marks() || (database_home(request->database) == 0 &&
                                    (findings->has_databases || database_any_is_prefixed()));
    if (matters && !check->is_new &&
        (request->database != 0 || table_get(&findings->sound, index) == NULL)) {
        struct step *step = step_new(request);
        struct step_call *call = step_on_slot(step, slot_of_key(index), CALL_READ_ONLY);
        call->call.lease = check->lease = lease_new(&request->client->caller, 2, NULL, NULL);
        step_write(call, ARGUMENTS(SLICE("FT.INFO"), index));
        step_run(step, on_described, check);
        return;
    }
    if (matters && check->is_new)
        judge_arguments(request->database, request->arguments, &error);
    conclude(check, &error);
}

static void on_record(void *context, struct step *step)
{
    struct check *check = context;
    struct worker *worker = route_worker(check->request);
    struct findings *findings = findings_of(worker);
    findings->has_databases = record_shows_use(worker, step);
    findings->until = loop_now(worker->loop) + SECOND;
    index_reach_forget(worker);
    examine(check);
}

static void begin(struct request *request, void (*next)(struct request *request), bool is_new)
{
    struct worker *worker = route_worker(request);
    struct check *check = memory_new(sizeof(*check));
    *check = (struct check){.request = request, .next = next, .is_new = is_new};
    if (!is_new && loop_now(worker->loop) < findings_of(worker)->until) {
        examine(check);
        return;
    }
    struct step *step = step_new_as_proxy(request);
    record_ask(step, route_map(request));
    step_run(step, on_record, check);
}

void index_reach_check_new(struct request *request, void (*next)(struct request *request))
{
    begin(request, next, true);
}

void index_reach_check(struct request *request, void (*next)(struct request *request))
{
    begin(request, next, false);
}
