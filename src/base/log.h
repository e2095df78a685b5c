/* Lines on standard error, as text or JSON. Any thread may log. Control bytes in a message are
 * escaped, so no text can forge a line. Repeats are counted by format string and limited. */
#ifndef BASE_LOG_H
#define BASE_LOG_H

enum log_level {
    LOG_DEBUG,
    LOG_INFO,
    LOG_WARNING,
    LOG_ERROR,
};

enum log_format {
    LOG_TEXT,
    LOG_JSON,
};

/* `repeat_limit` is the most lines of one kind in ten seconds; 0 lifts the limit. */
void log_configure(enum log_level level, enum log_format format, unsigned repeat_limit);

void log_write(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));

#define log_debug(...) log_write(LOG_DEBUG, __VA_ARGS__)
#define log_info(...) log_write(LOG_INFO, __VA_ARGS__)
#define log_warning(...) log_write(LOG_WARNING, __VA_ARGS__)
#define log_error(...) log_write(LOG_ERROR, __VA_ARGS__)

#endif
