/* A script can return any error, MOVED and NOSCRIPT included, and must not be run twice for that.
 * So it goes out wrapped:
 *
 *     SCRIPT EXISTS hash    only with a hash whose body could be sent instead
 *     MULTI
 *     the script            a node's refusal is the reply to this, or to EXEC
 *     EXEC                  the script's own reply is inside this array
 */
#include "route/script/script_call.h"

#include <stdlib.h>

#include "base/memory.h"
#include "resp/errors.h"
#include "resp/value.h"
#include "resp/write.h"
#include "route/keys/forward.h"
#include "route/script/script_busy.h"
#include "route/script/script_use.h"
#include "serve/advice.h"
#include "serve/multi.h"
#include "serve/permit.h"

enum {
    SHORT_BODY = 512 /* as cheap to send as the check for its hash, and never missing */
};

struct script_call {
    struct request *request;
    struct script_use use;
    struct script_run run;
    struct buffer payload;
    bool with_body; /* in place of the client's hash */
    bool checked;   /* SCRIPT EXISTS leads */
    bool hash_only; /* the user may run EVALSHA, but not EVAL */
    bool bare;      /* the node refused the wrapping, as it does when it is out of memory */
};

struct unwrapped {
    struct slice reply;
    bool ran;
    bool absent; /* the node said that it lacks the script */
};

static struct script_call *script_of(struct call *call)
{
    return CONTAINER_OF(call, struct request, call)->state;
}

static bool needs_body(const struct script_call *script, uint64_t link)
{
    const struct request *request = script->request;
    if (script->use.script == NULL)
        return false;
    bool known = script_cache_note_link(script->use.script, script->use.is_dressed ? ~link : link);
    if (!script->use.by_hash || script->hash_only)
        return false;
    return !known || request->call.attempts > 0 || script_cache_on_trial(script->use.script) ||
           (script_cache_body(script->use.script).length <= SHORT_BODY && !script->use.is_dressed &&
            !permit_is_restricted(request->client));
}

static void write_payload(struct script_call *script)
{
    const struct request *request = script->request;
    struct buffer *out = &script->payload;
    buffer_free(out);
    if (script->checked) {
        write_array(out, 3);
        write_bulk_string(out, "SCRIPT");
        write_bulk_string(out, "EXISTS");
        script_use_write_hash(&script->use, out);
    }
    if (!script->bare)
        buffer_append(out, MULTI_BEGIN);
    if (script->with_body || script->use.is_dressed || script->use.failed ||
        script->use.dress.maps_names)
        script_use_write(&script->use, request->arguments, script->with_body, out);
    else
        buffer_append(out, bytes_slice(request->wire));
    if (!script->bare)
        buffer_append(out, MULTI_END);
}

static bool prepare(struct call *call, uint64_t link)
{
    struct script_call *script = script_of(call);
    struct buffer *payload = &script->payload;
    script->with_body = needs_body(script, link);
    script->checked = script->use.by_hash && !script->with_body && !script->hash_only;
    write_payload(script);
    call->payload = buffer_bytes(payload);
    call->count = script->checked ? 4 : 3;

    if (script->bare) {
        call->count = 1;
        call->flags |= CALL_ONCE;
    }
    return !payload->failed;
}

static struct unwrapped unwrap(const struct script_call *script, struct slice replies)
{
    struct unwrapped result = {replies, true, false};
    if (script->checked)
        result.absent = slice_equal(value_next(&replies).raw, SLICE("*1\r\n:0\r\n"));
    if (!script->bare)
        result.reply = multi_unwrap(replies, &result.ran);
    return result;
}

static bool refused(struct call *call, struct slice replies)
{
    struct script_call *script = script_of(call);
    if (script->bare)
        return false;
    struct unwrapped result = unwrap(script, replies);
    if (result.ran) {
        if (!script->checked || !slice_starts_with(result.reply, "-NOSCRIPT"))
            return false;
        if (!result.absent)
            script_cache_forget_links(script->use.script);
        return result.absent;
    }
    if (script->with_body && slice_starts_with(result.reply, "-NOPERM")) {
        script->hash_only = true;
        return true;
    }
    script->bare =
        slice_starts_with(result.reply, "-OOM") || slice_starts_with(result.reply, "-EXECABORT");
    return script->bare;
}

static void on_done(struct call *call, enum call_outcome outcome, struct bytes replies)
{
    struct script_call *script = script_of(call);
    struct request *request = script->request;
    struct unwrapped result = {.reply = bytes_slice(replies)};
    if (outcome == CALL_ANSWERED)
        result = unwrap(script, result.reply);
    /* A busy user then needs no probe. */
    if (script->checked && !value_is_error(result.reply) && permit_is_restricted(request->client))
        permit_note(request->client, request->command->name, true);
    if (list_linked(&script->run.entry))
        script_busy_leave(route_worker(request), &script->run, result.ran);
    struct slice reply =
        script_use_end(&script->use, route_worker(request), result.reply, result.ran);
    if (outcome == CALL_NOT_RUN && (call->flags & (CALL_ONCE | CALL_READ_ONLY)) == CALL_ONCE)
        reply = ERROR_REPLY(ERROR_MAY_HAVE_RUN
                            "a node's refusal could not be told from the script's own error");
    buffer_free(&script->payload);
    memory_free(script);
    struct buffer explained = {0};
    if (advice_explain(request->database, request->arguments, reply, &explained))
        request_reply_buffer(request, &explained);
    else
        request_reply(request, reply.data == result.reply.data ? bytes_part(replies, reply)
                                                               : bytes_of(reply));
}

void script_call_start(struct request *request)
{
    static const struct call_type type = {.done = on_done, .prepare = prepare, .refused = refused};
    struct script_call *script = memory_new(sizeof(*script));
    script->request = request;
    script->use = script_use_begin(request->client, request->command, request->arguments);
    request->state = script;

    if (request->slot == SLOT_NONE ||
        lua_dress_guards(request->arguments.items[request->arguments.count - 1]) == 2)
        script_busy_enter(route_worker(request), &script->run, &request->call);
    forward_submit(request, &type);
}
