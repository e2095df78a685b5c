#include "command/description.h"

static bool take_line(struct slice *rest, struct slice *line)
{
    const char *end = rest->length > 0 ? memchr(rest->data, '\r', rest->length) : NULL;
    *line = (struct slice){rest->data, end != NULL ? (size_t)(end - rest->data) : 0};
    if (line->length == 0 || line->length + 2 > rest->length || end[1] != '\n')
        return false;
    *rest = slice_after(*rest, line->length + 2);
    return true;
}

/* hiredis allocates for whatever count is announced, so it sees only values that are all there. */
static bool skip_value(struct slice *rest)
{
    for (size_t missing = 1; missing > 0; missing--) {
        struct slice line;
        long long size = 0;
        if (!take_line(rest, &line))
            return false;
        char type = line.data[0];
        if (type == '+' || type == '-' || type == ':')
            continue;
        if (!slice_to_integer(slice_after(line, 1), &size) || size > (long long)rest->length)
            return false;
        if (type == '*' && size >= 0)
            missing += (size_t)size;
        else if (type == '$' && size >= 0 && (size_t)size + 2 <= rest->length)
            *rest = slice_after(*rest, (size_t)size + 2);
        else if ((type != '*' && type != '$') || size != -1)
            return false;
    }
    return true;
}

static redisReply *parse(struct slice bytes)
{
    void *value = NULL;
    redisReader *reader = redisReaderCreate();
    if (reader == NULL)
        return NULL;
    if (redisReaderFeed(reader, bytes.data, bytes.length) != REDIS_OK ||
        redisReaderGetReply(reader, &value) != REDIS_OK)
        value = NULL;
    redisReaderFree(reader);
    return value;
}

void description_each(struct slice reply, void (*visit)(void *context, const redisReply *entry),
                      void *context)
{
    struct slice line;
    if (!take_line(&reply, &line) || line.data[0] != '*')
        return;
    for (const char *start = reply.data; skip_value(&reply); start = reply.data) {
        redisReply *entry = parse((struct slice){start, (size_t)(reply.data - start)});
        if (entry != NULL) {
            visit(context, entry);
            freeReplyObject(entry);
        }
    }
}

size_t description_count(const redisReply *array)
{
    return array != NULL && array->type == REDIS_REPLY_ARRAY ? array->elements : 0;
}

const redisReply *description_element(const redisReply *array, size_t index)
{
    return index < description_count(array) ? array->element[index] : NULL;
}

const redisReply *description_field(const redisReply *array, const char *name)
{
    for (size_t i = 0; i < description_count(array); i += 2) {
        if (slice_is(description_text(array->element[i]), name))
            return description_element(array, i + 1);
    }
    return NULL;
}

struct slice description_text(const redisReply *reply)
{
    if (reply == NULL || (reply->type != REDIS_REPLY_STRING && reply->type != REDIS_REPLY_STATUS))
        return SLICE("");
    return (struct slice){reply->str, reply->len};
}

bool description_integer(const redisReply *reply, int least, int *value)
{
    if (reply == NULL || reply->type != REDIS_REPLY_INTEGER || reply->integer < least ||
        reply->integer > DESCRIPTION_INTEGER_MOST)
        return false;
    *value = (int)reply->integer;
    return true;
}

bool description_lists(const redisReply *list, const char *word)
{
    for (size_t i = 0; i < description_count(list); i++) {
        if (slice_is(description_text(list->element[i]), word))
            return true;
    }
    return false;
}
