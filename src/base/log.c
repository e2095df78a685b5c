#include "base/log.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/slice.h"

enum {
    KINDS = 512,         /* more than the program has format strings */
    MESSAGE_SIZE = 3072, /* once escaped; a whole line stays within one atomic write to a pipe */
    LINE_SIZE = MESSAGE_SIZE + 256,
    REPEAT_SECONDS = 10,
};

struct kind {
    const char *format;
    int64_t window_end;
    unsigned written;
    unsigned long dropped;
};

static _Atomic enum log_level lowest_level = LOG_INFO;
static _Atomic enum log_format line_format = LOG_TEXT;
static atomic_uint most_repeats = 10;
static pthread_mutex_t kinds_lock = PTHREAD_MUTEX_INITIALIZER;
static struct kind kinds[KINDS];

void log_configure(enum log_level level, enum log_format format, unsigned repeat_limit)
{
    lowest_level = level;
    line_format = format;
    most_repeats = repeat_limit;
}

static struct kind *kind_of(const char *format)
{
    size_t at = (uintptr_t)format % KINDS;
    for (int tried = 1; tried < KINDS; tried++) {
        if (kinds[at].format == NULL || kinds[at].format == format)
            break;
        at = (at + 1) % KINDS;
    }
    kinds[at].format = format;
    return &kinds[at];
}

/* A pipe that nobody reads must not stop a loop. Standard error is shared with other processes, so
 * it is asked rather than made non-blocking. */
static bool has_room(void)
{
    struct pollfd question = {STDERR_FILENO, POLLOUT, 0};
    return poll(&question, 1, 0) != 0;
}

/* Whether a line of this kind may be written, and if so how many were dropped before it. */
static bool admit(const char *format, unsigned long *dropped)
{
    unsigned limit = most_repeats;
    int64_t now = clock_now();
    pthread_mutex_lock(&kinds_lock);
    struct kind *kind = kind_of(format);
    if (now >= kind->window_end) {
        kind->window_end = now + REPEAT_SECONDS * SECOND;
        kind->written = 0;
    }
    bool admitted = (limit == 0 || kind->written < limit) && has_room();
    *dropped = kind->dropped;
    kind->dropped = admitted ? 0 : kind->dropped + 1;
    kind->written += admitted;
    pthread_mutex_unlock(&kinds_lock);
    return admitted;
}

/* Leaves printable ASCII, so that a line is valid JSON and safe on a terminal. */
static void escape(const char *message, bool json, char out[MESSAGE_SIZE])
{
    size_t used = 0;
    for (; *message != '\0' && used + sizeof("\\\\xNN...") <= MESSAGE_SIZE; message++) {
        unsigned char byte = (unsigned char)*message;
        bool printable = byte >= ' ' && byte <= '~';
        if (json && (!printable || byte == '"' || byte == '\\'))
            out[used++] = '\\';
        if (printable)
            out[used++] = (char)byte;
        else
            used += (size_t)snprintf(out + used, MESSAGE_SIZE - used, "\\x%02x", byte);
    }
    (void)snprintf(out + used, MESSAGE_SIZE - used, "%s", *message != '\0' ? "..." : "");
}

static void format_time(char *out, size_t size)
{
    int64_t now = clock_wall();
    time_t seconds = (time_t)(now / SECOND);
    struct tm parts;
    size_t used = strftime(out, size, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &parts));
    (void)snprintf(out + used, size - used, ".%03dZ", (int)(now % SECOND / MILLISECOND));
}

static void write_line(enum log_level level, const char *message, unsigned long dropped)
{
    static const char *const names[] = {"debug", "info", "warning", "error"};
    bool json = line_format == LOG_JSON;
    char time[48];
    format_time(time, sizeof(time));
    char escaped[MESSAGE_SIZE];
    escape(message, json, escaped);
    char note[64] = "";
    if (dropped > 0)
        (void)snprintf(note, sizeof(note),
                       json ? ",\"suppressed\":%lu" : " (%lu similar lines suppressed)", dropped);
    char line[LINE_SIZE];
    int length = snprintf(line, sizeof(line),
                          json ? "{\"time\":\"%s\",\"level\":\"%s\",\"message\":\"%s\"%s}\n"
                               : "%s %s %s%s\n",
                          time, names[level], escaped, note);
    while (write(STDERR_FILENO, line, (size_t)length) < 0 && errno == EINTR)
        continue;
}

void log_write(enum log_level level, const char *format, ...)
{
    unsigned long dropped = 0;
    int callers_errno = errno;
    if (level < lowest_level || !admit(format, &dropped))
        return;
    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    write_line(level, message, dropped);
    errno = callers_errno;
}
