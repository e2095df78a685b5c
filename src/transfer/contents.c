#include "transfer/contents.h"

#include <stdlib.h>

#include "transfer/stream.h"

enum {
    PAGE_BYTES = 1024 * 1024, /* of a string, and what the other types' pages aim at */
    LONGEST_PAGE = 8192,
    DAY_SECONDS = 86400,
    FIELD_ABSENT = -2,
};

static void ask_range(struct reading *reading, struct slice command, size_t count, bool scores)
{
    const struct slice words[] = {command, reading->name, PEER_NUMBER(reading->position),
                                  PEER_NUMBER(reading->position + (long long)count - 1),
                                  SLICE("WITHSCORES")};
    peer_send(reading->from, (struct arguments){words, ARRAY_LENGTH(words) - !scores});
}

static void ask_string(struct reading *reading)
{
    ask_range(reading, SLICE("GETRANGE"), PAGE_BYTES, false);
}

static void take_string(struct reading *reading, struct value reply)
{
    reading_note(reading, ARGUMENTS(PEER_NUMBER(reading->position), reply.text));
    reading_write(reading, ARGUMENTS(SLICE("APPEND"), reading->copy, reply.text));
    reading->position += PAGE_BYTES;
    if (reply.text.length < PAGE_BYTES)
        reading->stage = NULL;
}

static void write_elements(struct reading *reading, struct slice command, struct value array)
{
    if (array.number > 0)
        reading_write_with(reading, ARGUMENTS(command, reading->copy), array.elements,
                           array.number);
}

static void ask_list(struct reading *reading)
{
    ask_range(reading, SLICE("LRANGE"), reading->page, false);
}

static void take_list(struct reading *reading, struct value reply)
{
    write_elements(reading, SLICE("RPUSH"), reply);
    for (; reply.elements.length > 0; reading->position++)
        reading_note(reading, ARGUMENTS(SLICE_OF_OBJECT(reading->position),
                                        value_next(&reply.elements).text));
    if ((size_t)reply.number < reading->page)
        reading->stage = NULL;
}

static void ask_sorted_set(struct reading *reading)
{
    ask_range(reading, SLICE("ZRANGE"), reading->page, true);
}

/* Versions print one score in different ways, and some encodings drop the sign of zero. */
static void take_sorted_set(struct reading *reading, struct value reply)
{
    reading->held.length = 0;
    for (; reply.elements.length > 0; reading->position++) {
        struct value member = value_next(&reply.elements);
        struct value score = value_next(&reply.elements);
        char text[READING_WORD_SIZE];
        reading_set_word(text, score.text);
        double number = strtod(text, NULL) + 0.0;
        reading_note(reading, ARGUMENTS(member.text, SLICE_OF_OBJECT(number)));
        reading_hold(reading, score.raw);
        reading_hold(reading, member.raw);
    }
    reply.elements = buffer_slice(&reading->held);
    write_elements(reading, SLICE("ZADD"), reply);
    if ((size_t)reply.number < 2 * reading->page)
        reading->stage = NULL;
}

static void ask_scan(struct reading *reading, struct slice command)
{
    peer_send(reading->from, ARGUMENTS(command, reading->name, slice_of(reading->cursor),
                                       SLICE("COUNT"), PEER_NUMBER((long long)reading->page)));
}

static struct value take_scan(struct reading *reading, struct value reply, struct slice command)
{
    struct value elements = value_element(reply, 1);
    reading_set_word(reading->cursor, value_element(reply, 0).text);
    write_elements(reading, command, elements);
    if (strcmp(reading->cursor, "0") == 0)
        reading->stage = NULL;
    return elements;
}

static void ask_set(struct reading *reading)
{
    ask_scan(reading, SLICE("SSCAN"));
}

static void take_set(struct reading *reading, struct value reply)
{
    for (struct slice rest = take_scan(reading, reply, SLICE("SADD")).elements; rest.length > 0;)
        reading_note(reading, ARGUMENTS(value_next(&rest).text));
}

static const struct stage hash_stage;

static void ask_field_expiries(struct reading *reading)
{
    struct buffer *out = &reading->from->commands;
    write_array(out, 4 + (size_t)reading->position);
    write_bulk_string(out, "HPEXPIRETIME");
    write_bulk(out, reading->name);
    write_bulk_string(out, "FIELDS");
    write_bulk_integer(out, reading->position);
    for (struct slice pairs = buffer_slice(&reading->held); pairs.length > 0; value_next(&pairs))
        buffer_append(out, value_next(&pairs).raw);
}

/* With no array, no field has an expiry. One may have expired since it was read. */
static void take_field_expiries(struct reading *reading, struct value reply)
{
    for (struct slice pairs = buffer_slice(&reading->held); pairs.length > 0;) {
        struct value expiry = value_next(&reply.elements);
        struct slice field = value_next(&pairs).text;
        struct slice value = value_next(&pairs).text;
        if (expiry.number == FIELD_ABSENT) {
            reading_write(reading, ARGUMENTS(SLICE("HDEL"), reading->copy, field));
            continue;
        }
        reading_note(reading, ARGUMENTS(field, value));
        if (expiry.number <= 0)
            continue;
        reading_note(reading, ARGUMENTS(SLICE("expiry"), field, expiry.text));
        reading_write(reading, ARGUMENTS(SLICE("HPEXPIREAT"), reading->copy, expiry.text,
                                         SLICE("FIELDS"), SLICE("1"), field));
    }
    reading->stage = strcmp(reading->cursor, "0") != 0 ? &hash_stage : NULL;
}

static void ask_hash(struct reading *reading)
{
    ask_scan(reading, SLICE("HSCAN"));
}

static void take_hash(struct reading *reading, struct value reply)
{
    static const struct stage expiries = {ask_field_expiries, take_field_expiries, true};
    struct value pairs = take_scan(reading, reply, SLICE("HSET"));
    reading->held.length = 0;
    reading->position = pairs.number / 2;
    reading_hold(reading, pairs.elements);
    if (reading->position > 0 && reading->from->is_modern)
        reading->stage = &expiries;
    else
        take_field_expiries(reading, (struct value){0});
}

static const struct stage hash_stage = {.ask = ask_hash, .take = take_hash};

static const struct stage *first_stage(struct slice type)
{
    static const struct stage string = {.ask = ask_string, .take = take_string};
    static const struct stage list = {.ask = ask_list, .take = take_list};
    static const struct stage set = {.ask = ask_set, .take = take_set};
    static const struct stage sorted_set = {.ask = ask_sorted_set, .take = take_sorted_set};
    static const struct {
        const char *type;
        const struct stage *stage;
    } types[] = {{"string", &string},   {"list", &list},       {"set", &set},
                 {"zset", &sorted_set}, {"hash", &hash_stage}, {"stream", &stream_stage}};
    for (size_t index = 0; index < ARRAY_LENGTH(types); index++) {
        if (slice_is(type, types[index].type))
            return types[index].stage;
    }
    return NULL;
}

bool contents_knows_type(struct slice type)
{
    return first_stage(type) != NULL;
}

static void ask_type(struct reading *reading)
{
    peer_send(reading->from, ARGUMENTS(SLICE("TYPE"), reading->name));
}

static void take_type(struct reading *reading, struct value reply)
{
    reading_set_word(reading->type, reply.text);
    reading_set_word(reading->cursor, SLICE("0"));
    reading_note(reading, ARGUMENTS(SLICE("type"), SLICE(""), reply.text));
    reading->stage = first_stage(reply.text);
}

static void take_reply(struct reading *reading)
{
    const struct stage *stage = reading->stage;
    struct value reply = peer_take(reading->from);
    if (reply.kind == VALUE_NONE ||
        (reply.kind == VALUE_ERROR &&
         !(stage->may_be_unknown && slice_starts_with(reply.text, "ERR unknown command")))) {
        reading_fail(reading, reading->from, reply.text);
        return;
    }
    stage->take(reading, reply);
    if (reading->writes > 0)
        reading_write(reading, ARGUMENTS(SLICE("EXPIRE"), reading->copy, PEER_NUMBER(DAY_SECONDS)));
    if (reply.raw.length > PAGE_BYTES)
        reading->page = reading->page / (reply.raw.length / PAGE_BYTES + 1) + 1;
    else if (reply.raw.length < PAGE_BYTES / 2 && reading->page < LONGEST_PAGE &&
             !stage->may_be_unknown)
        reading->page *= 2;
}

void contents_read(struct reading *readings, size_t count)
{
    static const struct stage type_stage = {.ask = ask_type, .take = take_type};
    for (size_t index = 0; index < count; index++)
        readings[index].stage = readings[index].error == NULL ? &type_stage : NULL;
    for (bool busy = true; busy;) {
        busy = false;
        for (struct reading *reading = readings; reading != readings + count; reading++) {
            busy |= reading->stage != NULL;
            if (reading->stage != NULL)
                reading->stage->ask(reading);
        }
        for (struct reading *reading = readings; reading != readings + count; reading++) {
            if (reading->stage != NULL)
                take_reply(reading);
        }
        for (size_t index = 0; index < count; index++)
            reading_confirm(&readings[index]);
    }
}
