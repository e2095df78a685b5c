#include "resp/write.h"

static char *put_number(char *out, long long number)
{
    unsigned long long magnitude = (unsigned long long)number;
    if (number < 0) {
        *out++ = '-';
        magnitude = 0 - magnitude;
    }
    size_t digits = 1;
    for (unsigned long long rest = magnitude; rest >= 10; rest /= 10)
        digits++;
    for (size_t at = digits; at-- > 0; magnitude /= 10)
        out[at] = (char)('0' + magnitude % 10);
    return out + digits;
}

char *write_header_at(char *out, char type, long long number)
{
    *out++ = type;
    out = put_number(out, number);
    *out++ = '\r';
    *out++ = '\n';
    return out;
}

static void header(struct buffer *out, char type, long long number)
{
    char *room = buffer_reserve(out, WRITE_HEADER_SIZE);
    if (room != NULL)
        out->length += (size_t)(write_header_at(room, type, number) - room);
}

void write_integer(struct buffer *out, long long number)
{
    header(out, ':', number);
}

void write_status(struct buffer *out, const char *status)
{
    buffer_append(out, SLICE("+"));
    buffer_append(out, slice_of(status));
    buffer_append(out, SLICE("\r\n"));
}

void write_bulk(struct buffer *out, struct slice text)
{
    header(out, '$', (long long)text.length);
    buffer_append(out, text);
    buffer_append(out, SLICE("\r\n"));
}

void write_bulk_buffer(struct buffer *out, struct buffer *text)
{
    write_bulk(out, buffer_slice(text));
    out->failed |= text->failed;
    buffer_free(text);
}

void write_bulk_string(struct buffer *out, const char *text)
{
    write_bulk(out, slice_of(text));
}

void write_bulk_integer(struct buffer *out, long long number)
{
    char text[WRITE_HEADER_SIZE];
    write_bulk(out, (struct slice){text, (size_t)(put_number(text, number) - text)});
}

void write_verbatim(struct buffer *out, int protocol, struct slice text)
{
    if (protocol == 2) {
        write_bulk(out, text);
        return;
    }
    header(out, '=', (long long)text.length + 4);
    buffer_append(out, SLICE("txt:"));
    buffer_append(out, text);
    buffer_append(out, SLICE("\r\n"));
}

void write_nil(struct buffer *out, int protocol)
{
    buffer_append(out, protocol == 2 ? SLICE("$-1\r\n") : SLICE("_\r\n"));
}

void write_nil_array(struct buffer *out, int protocol)
{
    buffer_append(out, protocol == 2 ? SLICE("*-1\r\n") : SLICE("_\r\n"));
}

void write_array(struct buffer *out, size_t count)
{
    header(out, '*', (long long)count);
}

void write_map(struct buffer *out, int protocol, size_t pairs)
{
    header(out, protocol == 2 ? '*' : '%', (long long)(protocol == 2 ? pairs * 2 : pairs));
}

void write_set(struct buffer *out, int protocol, size_t count)
{
    header(out, protocol == 2 ? '*' : '~', (long long)count);
}

void write_push(struct buffer *out, int protocol, size_t count)
{
    header(out, protocol == 2 ? '*' : '>', (long long)count);
}

void write_command(struct buffer *out, struct arguments arguments)
{
    write_array(out, arguments.count);
    for (size_t index = 0; index < arguments.count; index++)
        write_bulk(out, arguments.items[index]);
}

void write_error_list(struct buffer *out, const char *format, va_list arguments)
{
    buffer_append(out, SLICE("-"));
    size_t start = out->length;
    buffer_format_list(out, format, arguments);
    for (size_t at = start; at < out->length; at++) {
        if (out->data[at] == '\r' || out->data[at] == '\n')
            out->data[at] = ' ';
    }
    buffer_append(out, SLICE("\r\n"));
}

void write_error(struct buffer *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_error_list(out, format, arguments);
    va_end(arguments);
}
