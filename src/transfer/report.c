#include "transfer/report.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/buffer.h"
#include "base/memory.h"

enum {
    MOST_NAMED = 100
};

__attribute__((format(printf, 3, 0))) static void print(FILE *stream, const char *lead,
                                                        const char *format, va_list arguments)
{
    struct buffer line = {0};
    buffer_format_list(&line, format, arguments);
    (void)fprintf(stream, "%s%s\n", lead, buffer_string(&line));
    (void)fflush(stream);
    buffer_free(&line);
}

void report_say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print(stdout, "", format, arguments);
    va_end(arguments);
}

void report_problem(struct report *report, const char *format, ...)
{
    if (report->stopped)
        return;
    report->problems++;
    va_list arguments;
    va_start(arguments, format);
    print(stderr, "slotwise: ", format, arguments);
    va_end(arguments);
}

void report_key(struct report *report, struct slice name, const char *format, ...)
{
    if (report->stopped)
        return;
    report->problems++;
    if (report->key_problems++ >= MOST_NAMED && !report->names_every_key) {
        if (report->key_problems == MOST_NAMED + 1)
            report_problem(report,
                           "further keys are only counted; --set log.level=debug names all");
        return;
    }
    char shown[REPORT_QUOTE_SIZE];
    char lead[2 * REPORT_QUOTE_SIZE];
    (void)snprintf(lead, sizeof(lead), "slotwise: database %u, key \"%s\": ", report->database,
                   slice_printable(name, shown, sizeof(shown)));
    va_list arguments;
    va_start(arguments, format);
    print(stderr, lead, format, arguments);
    va_end(arguments);
}

void report_stop(struct report *report, const char *format, ...)
{
    if (report->stopped)
        return;
    report->problems++;
    report->stopped = true;
    report->loop->stopping = true;
    va_list arguments;
    va_start(arguments, format);
    print(stderr, "slotwise: ", format, arguments);
    va_end(arguments);
}

static void tick(struct timer *timer)
{
    struct report *report = CONTAINER_OF(timer, struct report, ticker);
    report_say("%s: %" PRIu64 " of about %" PRIu64 " keys", report->activity, report->done,
               report->expected);
    loop_start_timer(report->loop, timer, SECOND);
}

void report_begin_pass(struct report *report, const char *activity)
{
    report->activity = activity;
    report->done = 0;
    report->ticker.run = tick;
    if (!report->stopped)
        tick(&report->ticker);
}

void report_end(struct report *report)
{
    loop_stop_timer(&report->ticker);
}

const char *report_quote(struct slice text, char out[REPORT_QUOTE_SIZE])
{
    const char *end = slice_find(text, ", with args beginning");
    if (end != NULL)
        text.length = (size_t)(end - text.data);
    return slice_printable(text, out, REPORT_QUOTE_SIZE);
}
