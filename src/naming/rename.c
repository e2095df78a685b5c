#include "naming/rename.h"

#include "cluster/slot.h"
#include "command/keys.h"
#include "naming/database.h"
#include "naming/helper_key.h"
#include "naming/layout.h"
#include "naming/lua_dress.h"
#include "naming/quoted.h"
#include "resp/value.h"
#include "resp/write.h"

struct writing {
    struct arguments arguments;
    unsigned database;
    size_t next;
    struct buffer *out;
};

static void begin_word(size_t length, struct buffer *out)
{
    char header[WRITE_HEADER_SIZE];
    char *end = write_header_at(header, '$', (long long)length);
    buffer_append(out, (struct slice){header, (size_t)(end - header)});
}

void rename_write_joined(struct slice head, struct slice tail, struct buffer *out)
{
    begin_word(head.length + tail.length, out);
    buffer_append(out, head);
    buffer_append(out, tail);
    buffer_append(out, SLICE("\r\n"));
}

void rename_append_key(unsigned database, struct slice name, struct buffer *out)
{
    buffer_append(out, database_prefix(database));
    layout_write_mark(layout_place(layout_own, database, name).tag, out);
    buffer_append(out, name);
}

void rename_write_key(unsigned database, struct slice name, struct buffer *out)
{
    struct slice prefix = database_prefix(database);
    struct slice tag = layout_place(layout_own, database, name).tag;
    size_t mark = tag.length > 0 ? strlen(DATABASE_MARK "}") + tag.length : 0;
    begin_word(prefix.length + mark + name.length, out);
    buffer_append(out, prefix);
    layout_write_mark(tag, out);
    buffer_append(out, name);
    buffer_append(out, SLICE("\r\n"));
}

int rename_slot(unsigned database, struct slice name)
{
    struct slice tag = layout_place(layout_own, database, name).tag;
    return slot_of_key(tag.length > 0 ? tag : name);
}

void rename_write_pattern(unsigned database, struct slice pattern, bool widen, struct buffer *out)
{
    struct buffer head = {0};
    if (widen && pattern.length == 0) {
        rename_write_key(database, pattern, out);
        return;
    }
    buffer_append(&head, database_prefix(database));
    if (widen && !slice_equal(pattern, SLICE("*")))
        buffer_append(&head, SLICE("*"));
    rename_write_joined(buffer_slice(&head), pattern, out);
    out->failed |= head.failed;
    buffer_free(&head);
}

struct slice rename_narrow_pattern(unsigned database, struct slice widened)
{
    widened = slice_after(widened, database_prefix(database).length);
    if (!slice_starts_with(widened, "*"))
        return SLICE("");
    return slice_after(widened, widened.length > 1 ? 1 : 0);
}

static void write_up_to(struct writing *writing, size_t end)
{
    if (writing->next == 0)
        write_array(writing->out, writing->arguments.count);
    while (writing->next < end)
        write_bulk(writing->out, writing->arguments.items[writing->next++]);
}

static bool write_key(void *context, struct key key)
{
    struct writing *writing = context;
    write_up_to(writing, key.position);
    rename_write_key(writing->database, writing->arguments.items[writing->next++], writing->out);
    return true;
}

static bool reads_streams(const struct command *command)
{
    return command->across == ACROSS_POP && command->name[0] == 'x';
}

bool rename_write_command(const struct command *command, struct arguments arguments,
                          unsigned database, struct buffer *out)
{
    struct writing writing = {arguments, database, 0, out};
    if (!keys_visit(command, arguments, write_key, &writing)) {
        if ((command->flags & COMMAND_LEARNED) != 0)
            return false;
        /* A newer node may know an option that the proxy does not. The first half are keys. */
        size_t first = 1;
        while (first < arguments.count && !slice_is(arguments.items[first - 1], "STREAMS"))
            first++;
        for (size_t at = first;
             reads_streams(command) && at < first + (arguments.count - first) / 2; at++)
            write_key(&writing, (struct key){.position = at});
    }
    write_up_to(&writing, arguments.count);
    return true;
}

bool rename_show_key(unsigned database, struct slice *key)
{
    unsigned prefixed = database_kind(database) == DATABASE_PREFIXED ? database : 0;
    return !helper_key_is(*key) &&
           (database_split(key) == prefixed || database_home(database) != 0);
}

bool rename_is_reserved(struct slice name)
{
    struct slice shown = name;
    database_split(&shown);
    return helper_key_is(name) || shown.length < name.length;
}

static bool may_not_name(unsigned database, struct slice name)
{
    return rename_is_reserved(name) && (database != 0 || !helper_key_is(name));
}

bool rename_finds_reserved(const struct command *command, struct arguments arguments,
                           unsigned database)
{
    return keys_any(command, arguments, may_not_name, database);
}

unsigned rename_hide(struct slice text, struct buffer *out)
{
    struct buffer plain = {0};
    unsigned database = lua_dress_hide(text, &plain);
    unsigned of_keys = database_hide(buffer_slice(&plain), out);
    out->failed |= plain.failed;
    buffer_free(&plain);
    return database != 0 ? database : of_keys;
}

void rename_write_shown(struct value words, struct buffer *out)
{
    size_t count = (size_t)words.number;
    long long keys = 0;
    struct slice last = count > 3 ? value_element(words, count - 1).text : SLICE("");
    bool has_context = slice_starts_with(last, LUA_CONTEXT) &&
                       slice_to_integer(value_element(words, 2).text, &keys) && keys >= 0 &&
                       (size_t)keys <= count - 4 && (size_t)keys >= lua_dress_guards(last);
    size_t guards = has_context ? lua_dress_guards(last) : 0;
    write_array(out, count - has_context - guards);
    for (size_t at = 0; at < count - has_context; at++) {
        struct buffer word = {0};
        rename_hide(value_next(&words.elements).text, &word);
        if (guards > 0 && at == 2)
            write_bulk_integer(out, keys - (long long)guards);
        else if (at < 3 + (size_t)keys - guards || at >= 3 + (size_t)keys)
            write_bulk(out, buffer_slice(&word));
        out->failed |= word.failed;
        buffer_free(&word);
    }
}

static void write_error_reply(unsigned database, struct slice error, struct buffer *out)
{
    struct slice prefix = database_prefix(database);
    rename_hide((struct slice){error.data, error.length - strlen("\r\n")}, out);
    bool about_key = slice_contains(error, "permissions to access") &&
                     !slice_contains(error, "channel") && !slice_contains(error, "script");
    if (prefix.length > 0 && about_key && slice_contains(error, "NOPERM"))
        buffer_format(out,
                      "; in this database, each key pattern ~PATTERN needs ~%.*sPATTERN beside it",
                      (int)prefix.length, prefix.data);
    if (layout_own != NULL && about_key && slice_contains(error, "NOPERM"))
        buffer_format(
            out,
            "; for names under a [keys] rule, each key pattern ~PATTERN needs ~%.*s" DATABASE_MARK
            "*}PATTERN beside it",
            (int)prefix.length, prefix.data);
    if (slice_starts_with(error, "-ERR Function not found"))
        buffer_append(out, SLICE("; if it exists, load its library again from this database"));
    buffer_append(out, SLICE("\r\n"));
}

static void write_name(struct slice *elements, struct buffer *out)
{
    struct slice name = value_next(elements).text;
    database_split(&name);
    write_bulk(out, name);
}

/* An array that starts with a key. */
static void write_named(struct value array, struct buffer *out)
{
    buffer_append(out, value_header(array));
    write_name(&array.elements, out);
    buffer_append(out, array.elements);
}

bool rename_write_reply(const struct command *command, unsigned database, struct slice reply,
                        struct buffer *out)
{
    if (value_is_error(reply) && reply.data[0] == '-') {
        /* MOVE goes out as RENAMENX. */
        if (command_is(command, "move") && slice_starts_with(reply, "-ERR no such key"))
            write_integer(out, 0);
        else
            write_error_reply(database, reply, out);
        return true;
    }
    if ((command->flags & COMMAND_QUOTES_KEYS) != 0) {
        quoted_write(reply, out);
        return true;
    }
    struct value value = value_first(command->across == ACROSS_POP ? reply : SLICE(""));
    if (value.kind != VALUE_ARRAY || value.number == 0)
        return false;
    if (!reads_streams(command)) {
        write_named(value, out);
        return true;
    }
    buffer_append(out, value_header(value));
    while (value.elements.length > 0) {
        if (value.raw.data[0] == '%') {
            write_name(&value.elements, out);
            buffer_append(out, value_next(&value.elements).raw);
        } else {
            write_named(value_next(&value.elements), out);
        }
    }
    return true;
}
