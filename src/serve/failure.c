#include "serve/failure.h"

#include "resp/write.h"

struct value failure_first(struct slice values)
{
    struct value value = value_next(&values);
    while (value.kind != VALUE_ERROR && value.kind != VALUE_NONE)
        value = value_next(&values);
    return value;
}

struct value failure_of_call(const struct step_call *call)
{
    struct value error = failure_first(bytes_slice(call->replies));
    return error.kind == VALUE_ERROR ? error : failure_first(call->last.elements);
}

const struct step_call *failure_of_step(const struct step *step)
{
    const struct step_call *failure = NULL;
    for (size_t index = 0; index < step->count; index++) {
        const struct step_call *call = step->calls[index];
        if (call->outcome == CALL_UNKNOWN)
            return call;
        if (failure == NULL && call->last.kind == VALUE_ERROR)
            failure = call;
    }
    return failure;
}

bool failure_reply(const struct step *step, struct request *request)
{
    const struct step_call *call = failure_of_step(step);
    if (call != NULL)
        request_reply(request,
                      bytes_part(call->replies, failure_first(bytes_slice(call->replies)).raw));
    return call != NULL;
}

void failure_write_some_keys(struct buffer *out, struct slice error)
{
    struct slice cause = value_first(error).text;
    write_error(out, "UNKNOWN outcome, the command ran for some keys only; for others: %.*s",
                (int)cause.length, cause.data);
}
