#include "serve/standin.h"

#include "base/memory.h"
#include "serve/step.h"
#include "serve/version.h"

/* Names for permit_note. Only a yes grows stale there, so the asking is noted apart. */
#define ASKED "standin asked"
#define ALLOWED "standin"

/* ARGV has the values, then the options. MSETEX itself runs where it will write nothing, to give
 * its own reply, and for a user who lacks a right to the other commands. */
static const char script[] =
    "local n, expiry, condition, usual = #KEYS, {}, nil, true\n"
    "local function reworded(reply, old, new)\n"
    "  if type(reply) == 'table' then reply.err = reply.err:gsub(old, new) end\n"
    "  return reply\n"
    "end\n"
    "local function itself(first, last)\n"
    "  local words = {'MSETEX', last - first + 1}\n"
    "  for i = first, last do words[#words + 1] = KEYS[i] words[#words + 1] = ARGV[i] end\n"
    "  for i = n + 1, #ARGV do words[#words + 1] = ARGV[i] end\n"
    "  return reworded(redis.pcall(unpack(words)), '^ERR ACL failure in script:', 'NOPERM')\n"
    "end\n"
    "local timed, at = {EX = true, PX = true, EXAT = true, PXAT = true}, n + 1\n"
    "while ARGV[at] do\n"
    "  local word = ARGV[at]:upper()\n"
    "  if word == 'NX' or word == 'XX' then\n"
    "    usual, condition = usual and (condition or word) == word, word\n"
    "  else\n"
    "    usual, expiry[#expiry + 1] = usual and (timed[word] or word == 'KEEPTTL'), word\n"
    "    if timed[word] then at = at + 1 expiry[#expiry + 1] = ARGV[at] end\n"
    "  end\n"
    "  at = at + 1\n"
    "end\n"
    "local may = redis.acl_check_cmd\n"
    "for _, key in ipairs(KEYS) do\n"
    "  usual = usual and may('MSETEX', 1, key, '') and may('SET', key, '')\n"
    "    and (not condition or may('EXISTS', key))\n"
    "end\n"
    "if not usual then return itself(1, n) end\n"
    "for i = 1, condition and n or 0 do\n"
    "  if (redis.call('EXISTS', KEYS[i]) == 1) == (condition == 'NX') then\n"
    "    return itself(i, i)\n"
    "  end\n"
    "end\n"
    "local first = redis.pcall('SET', KEYS[1], ARGV[1], unpack(expiry))\n"
    "if first.err then return reworded(first, [['set']], [['msetex']]) end\n"
    "for i = 2, n do redis.call('SET', KEYS[i], ARGV[i], unpack(expiry)) end\n"
    "return 1\n";

struct asking {
    struct request *request;
    permit_callback *callback;
};

bool standin_is_needed(const struct worker *worker, const struct command *command)
{
    return (command->flags & COMMAND_SLOT_UNCHECKED) != 0 &&
           version_has(worker, FEATURE_UNMIGRATED_WRITES);
}

bool standin_is_in_doubt(const struct client *client, const struct command *command)
{
    return standin_is_needed(worker_of(client), command) &&
           permit_recall(client, ASKED) != PERMIT_FRESH;
}

bool standin_applies(const struct client *client, const struct command *command)
{
    return standin_is_needed(worker_of(client), command) &&
           permit_recall(client, ALLOWED) != PERMIT_DENIED;
}

static void on_answer(void *context, struct step *step)
{
    struct asking asking = *(struct asking *)context;
    const struct step_call *call = step->calls[0];
    memory_free(context);
    if (call->outcome != CALL_ANSWERED) {
        asking.callback(asking.request, call->replies);
        return;
    }
    permit_note(asking.request->client, ASKED, true);
    permit_note(asking.request->client, ALLOWED,
                !slice_starts_with(call->last.raw, "-NOPERM") &&
                    !slice_starts_with(call->last.raw, "-ERR unknown command"));
    route_renew_deadline(asking.request);
    asking.callback(asking.request, bytes_of(SLICE("")));
}

/* With a key, since a script needs the right to read its keys too. */
void standin_ask(struct request *request, permit_callback *callback)
{
    struct asking *asking = memory_new(sizeof(*asking));
    *asking = (struct asking){request, callback};
    struct slice key = request->arguments.items[2];
    step_ask(request, slot_of_key(key), CALL_READ_ONLY,
             ARGUMENTS(SLICE("EVAL"), SLICE("return 1"), SLICE("1"), key), on_answer, asking);
}

static void write_alternate(struct slice *words, long long pairs, bool keys, struct buffer *out)
{
    for (long long index = 0; index < 2 * pairs; index++) {
        struct value word = value_next(words);
        if ((index % 2 == 0) == keys)
            buffer_append(out, word.raw);
    }
}

void standin_write(struct slice wire, struct buffer *out)
{
    struct value command = value_first(wire);
    struct slice words = command.elements;
    value_next(&words);
    struct value count = value_next(&words);
    long long pairs = 0;
    slice_to_integer(count.text, &pairs);
    write_array(out, (size_t)command.number + 1);
    write_bulk_string(out, "EVAL");
    write_bulk_string(out, script);
    buffer_append(out, count.raw);
    struct slice keys = words;
    write_alternate(&keys, pairs, true, out);
    write_alternate(&words, pairs, false, out);
    buffer_append(out, words);
}
