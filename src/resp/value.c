#include "resp/value.h"

#include "resp/reply_framer.h"

static struct value decode(struct slice raw)
{
    const char *newline = memchr(raw.data, '\n', raw.length);
    size_t header = (size_t)(newline - raw.data) + 1;
    struct slice body = slice_after(raw, header);
    struct value value = {.raw = raw, .text = {raw.data + 1, header - 3}, .elements = SLICE("")};
    char type = raw.data[0];
    if (type == '+' || type == '-') {
        value.kind = type == '+' ? VALUE_STATUS : VALUE_ERROR;
    } else if (type == ',' || type == '(') {
        value.kind = VALUE_STRING;
    } else if (type == '#') {
        value.kind = VALUE_INTEGER;
        value.number = slice_is(value.text, "t");
    } else if (type == ':') {
        value.kind = slice_to_integer(value.text, &value.number) ? VALUE_INTEGER : VALUE_STRING;
    } else if (type == '_' || value.text.data[0] == '-') {
        value.kind = VALUE_NIL;
        value.text = SLICE("");
    } else if (type == '$' || type == '=' || type == '!') {
        value.kind = type == '!' ? VALUE_ERROR : VALUE_STRING;
        value.text = (struct slice){body.data, body.length - 2};
        if (type == '=' && value.text.length >= 4)
            value.text = slice_after(value.text, 4);
    } else {
        value.kind = VALUE_ARRAY;
        slice_to_integer(value.text, &value.number);
        value.number *= type == '%' || type == '|' ? 2 : 1;
        value.text = SLICE("");
        value.elements = body;
    }
    return value;
}

static struct value none(void)
{
    return (struct value){VALUE_NONE, SLICE(""), SLICE(""), 0, SLICE("")};
}

struct value value_next(struct slice *rest)
{
    struct reply_framer framer = {0};
    size_t length = 0;
    if (reply_framer_next(&framer, *rest, &length) != FRAME_DONE)
        return none();
    struct slice raw = {rest->data, length};
    *rest = slice_after(*rest, length);
    return decode(raw);
}

struct value value_first(struct slice replies)
{
    return value_next(&replies);
}

struct value value_last(struct slice replies)
{
    struct value value = value_next(&replies);
    while (replies.length > 0 && value.kind != VALUE_NONE)
        value = value_next(&replies);
    return value;
}

size_t value_count(struct slice values)
{
    size_t count = 0;
    while (value_next(&values).kind != VALUE_NONE)
        count++;
    return count;
}

struct value value_element(struct value array, size_t index)
{
    struct value value = value_next(&array.elements);
    for (; index > 0 && value.kind != VALUE_NONE; index--)
        value = value_next(&array.elements);
    return value;
}

struct value value_field(struct value map, const char *name)
{
    for (;;) {
        struct value key = value_next(&map.elements);
        struct value value = value_next(&map.elements);
        if (value.kind == VALUE_NONE || slice_is(key.text, name))
            return value;
    }
}
