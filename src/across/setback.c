#include "across/setback.h"

#include "naming/helper_key.h"
#include "resp/errors.h"
#include "resp/write.h"
#include "serve/failure.h"

struct value setback_of_step(const struct step *step)
{
    struct value error = value_first(SLICE(""));
    for (size_t index = 0; index < step->count && error.kind == VALUE_NONE; index++)
        error = failure_of_call(step->calls[index]);
    return error;
}

static void write_with_lead(struct buffer *out, const char *lead, struct slice text)
{
    static const char advice[] =
        "; across slots the proxy runs further commands as this user, some on keys named "
        "'" HELPER_KEY_PREFIX "*': allow those, or give the keys a common hash tag";
    const char *name = slice_find(text, HELPER_KEY_PREFIX);
    size_t length = name != NULL ? (size_t)(name - text.data) : text.length;
    write_error(out, "%s%.*s%s%s", lead, (int)length, text.data, name != NULL ? "...'" : "",
                slice_starts_with(text, "NOPERM ") ? advice : "");
}

void setback_write(struct buffer *out, struct value error)
{
    write_with_lead(out, "",
                    error.kind == VALUE_ERROR
                        ? error.text
                        : SLICE("ERR a node sent a reply of the wrong shape"));
}

void setback_reply(struct request *request, struct value error)
{
    struct buffer reply = {0};
    setback_write(&reply, error);
    request_reply_buffer(request, &reply);
}

void setback_write_partial(struct buffer *out, const char *what_remains, struct value cause)
{
    /* What the backend says of its one call is not true of the whole command. */
    static const char *const verdicts[] = {ERROR_NO_EFFECT, ERROR_MAY_HAVE_RUN};
    for (size_t index = 0; index < ARRAY_LENGTH(verdicts); index++) {
        if (slice_starts_with(cause.text, verdicts[index]))
            cause.text = slice_after(cause.text, strlen(verdicts[index]));
    }
    struct buffer lead = {0};
    buffer_format(&lead, "%s%s: ", verdicts[1], what_remains);
    write_with_lead(out, buffer_string(&lead), cause.text);
    out->failed |= lead.failed;
    buffer_free(&lead);
}
