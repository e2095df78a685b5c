#include "resp/tree.h"

redisReply *tree_parse(struct value value)
{
    void *reply = NULL;
    redisReader *reader = redisReaderCreate();
    if (reader == NULL)
        return NULL;
    if (redisReaderFeed(reader, value.raw.data, value.raw.length) != REDIS_OK ||
        redisReaderGetReply(reader, &reply) != REDIS_OK)
        reply = NULL;
    redisReaderFree(reader);
    return reply;
}

struct slice tree_text(const redisReply *reply)
{
    if (reply == NULL || (reply->type != REDIS_REPLY_STRING && reply->type != REDIS_REPLY_STATUS))
        return SLICE("");
    return (struct slice){reply->str, reply->len};
}
