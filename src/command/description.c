#include "command/description.h"

#include "resp/value.h"

void description_each(struct slice reply, void (*visit)(void *context, const redisReply *entry),
                      void *context)
{
    struct slice rest = value_first(reply).elements;
    for (struct value next = value_next(&rest); next.kind != VALUE_NONE; next = value_next(&rest)) {
        redisReply *entry = tree_parse(next);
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
        if (slice_is(tree_text(array->element[i]), name))
            return description_element(array, i + 1);
    }
    return NULL;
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
        if (slice_is(tree_text(list->element[i]), word))
            return true;
    }
    return false;
}
