#include "across/transaction/exec_reply.h"

#include "resp/errors.h"
#include "resp/write.h"
#include "serve/failure.h"

static struct slice reply_of(const struct exec_piece *piece, struct slice replies)
{
    return (struct slice){replies.data + piece->reply_offset, piece->reply_length};
}

/* Returns whether a piece failed, in which case it has written the command's error. */
static bool write_failure(const struct exec_piece *pieces, size_t count, struct slice replies,
                          struct buffer *out)
{
    struct slice error = {0};
    bool had_effect = false;
    for (size_t index = 0; index < count; index++) {
        struct slice reply = reply_of(&pieces[index], replies);
        if (!value_is_error(reply))
            had_effect = (pieces->queued->command->flags & COMMAND_READ_ONLY) == 0;
        else if (error.length == 0 || slice_starts_with(reply, "-UNKNOWN"))
            error = reply;
    }
    if (error.length == 0)
        return false;
    if (had_effect && !slice_starts_with(error, "-UNKNOWN"))
        failure_write_some_keys(out, error);
    else
        buffer_append(out, error);
    return true;
}

static void write_merged(const struct exec_piece *pieces, size_t count, struct slice replies,
                         struct buffer *out)
{
    enum command_merge merge = pieces->queued->command->merge;
    if (merge == MERGE_BY_KEY) {
        write_array(out, count);
        for (size_t index = 0; index < count; index++) {
            struct value array = value_first(reply_of(&pieces[index], replies));
            if (array.kind == VALUE_ARRAY && array.number == 1)
                buffer_append(out, array.elements);
            else
                write_error(out, "ERR a node sent a reply of the wrong shape");
        }
    } else if (merge == MERGE_SUM) {
        long long sum = 0;
        for (size_t index = 0; index < count; index++)
            sum += value_first(reply_of(&pieces[index], replies)).number;
        write_integer(out, sum);
    } else {
        buffer_append(out, reply_of(pieces, replies));
    }
}

void exec_reply_write(const struct exec_plan *plan, size_t commands, struct slice replies,
                      struct buffer *out)
{
    write_array(out, commands);
    for (size_t start = 0, end = 0; start < plan->piece_count; start = end) {
        const struct exec_piece *pieces = &plan->pieces[start];
        while (end < plan->piece_count && plan->pieces[end].queued == pieces->queued)
            end++;
        if (pieces->queued->placement != PLACE_SPLIT)
            buffer_append(out, reply_of(pieces, replies));
        else if (!write_failure(pieces, end - start, replies, out))
            write_merged(pieces, end - start, replies, out);
    }
}

void exec_reply_write_abort(struct buffer *out, struct value cause)
{
    if (slice_starts_with(cause.text, "EXECABORT"))
        buffer_append(out, cause.raw);
    else
        write_error(out, "EXECABORT Transaction discarded because of: %.*s", (int)cause.text.length,
                    cause.text.data);
}

void exec_reply_explain(const struct step_call *call, struct buffer *out)
{
    struct value reply = failure_first(bytes_slice(call->replies));
    if (call->outcome != CALL_ANSWERED)
        buffer_append(out, reply.raw);
    else if (reply.kind == VALUE_ERROR)
        exec_reply_write_abort(out, reply);
    else
        write_error(out, ERROR_MAY_HAVE_RUN "a node's reply has the wrong shape");
}
