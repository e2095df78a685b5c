#include "serve/timeout.h"
#include "serve/version.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>

enum {
    LONGEST_FLOAT = 5 * 1024 /* Redis's limit */
};

static const int64_t longest_wait = INT64_MAX / 4;

static bool parse_float(struct slice word, long double *number)
{
    char text[LONGEST_FLOAT];
    if (word.length == 0 || word.length >= sizeof(text) || isspace((unsigned char)word.data[0]))
        return false;
    memcpy(text, word.data, word.length);
    text[word.length] = '\0';
    char *end = NULL;
    errno = 0;
    *number = strtold(text, &end);
    bool out_of_range = errno == ERANGE && (isinf(*number) || fpclassify(*number) == FP_ZERO);
    return end == text + word.length && !out_of_range && !isnan(*number);
}

/* Rounds up. What does not fit comes out negative, as it does in Redis. */
static long long to_milliseconds(long double seconds)
{
    long double exact = seconds * 1000;
    if (exact <= -1 || exact >= (long double)INT64_MAX)
        return -1;
    long long whole = (long long)exact;
    return (long double)whole < exact ? whole + 1 : whole;
}

const char *timeout_parse(const struct request *request, struct slice word, enum timeout_unit unit,
                          int64_t *until)
{
    long long milliseconds = 0;
    long double seconds = 0;
    if (unit == TIMEOUT_MILLISECONDS) {
        if (!slice_to_integer(word, &milliseconds))
            return "ERR timeout is not an integer or out of range";
    } else if (parse_float(word, &seconds)) {
        milliseconds = to_milliseconds(seconds);
    } else {
        return "ERR timeout is not a float or out of range";
    }
    if (version_has(route_worker(request), FEATURE_TIMEOUT_RANGE) &&
        (seconds * 1000 >= (long double)INT64_MAX ||
         milliseconds > INT64_MAX - clock_wall() / MILLISECOND))
        return "ERR timeout is out of range";
    if (milliseconds < 0)
        return "ERR timeout is negative";
    bool endless = milliseconds == 0 || milliseconds > longest_wait / MILLISECOND;
    *until = endless ? NEVER : request->started_at + milliseconds * MILLISECOND;
    return NULL;
}

bool timeout_read(struct request *request, struct slice word, enum timeout_unit unit,
                  int64_t *until)
{
    const char *error = timeout_parse(request, word, unit, until);
    if (error != NULL)
        request_reply_error(request, "%s", error);
    return error == NULL;
}

struct bytes timeout_interrupted_reply(const struct request *request, enum interruption why)
{
    if (why == INTERRUPT_ERROR)
        return bytes_of(SLICE("-UNBLOCKED client unblocked via CLIENT UNBLOCK\r\n"));
    return bytes_of(request_protocol(request) == 3 ? SLICE("_\r\n") : SLICE("*-1\r\n"));
}
