#include "naming/quoted.h"

#include "naming/database.h"
#include "resp/value.h"
#include "resp/write.h"

static void write_string(struct slice text, struct buffer *out)
{
    struct buffer shown = {0};
    database_hide(text, &shown);
    write_bulk_buffer(out, &shown);
}

void quoted_write(struct slice reply, struct buffer *out)
{
    while (reply.length > 0) {
        char type = reply.data[0];
        if (type == '*' || type == '%' || type == '~') {
            buffer_append(out, slice_take_line(&reply));
            buffer_append(out, SLICE("\r\n"));
            continue;
        }
        struct value value = value_next(&reply);
        if (value.kind == VALUE_NONE)
            return;
        if (type == '$' && value.kind == VALUE_STRING)
            write_string(value.text, out);
        else
            buffer_append(out, value.raw);
    }
}
