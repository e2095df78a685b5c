#include "naming/lua_scan.h"

#include <ctype.h>

#include "base/memory.h"
#include "command/command.h"

enum {
    MOST_ALIASES = 8,
    MOST_NESTED = 32,
};

enum token_kind {
    TOKEN_END,
    TOKEN_NAME,
    TOKEN_STRING, /* with no escape in it; its text is without the quotes */
    TOKEN_OTHER,
};

struct token {
    enum token_kind kind;
    struct slice text;
};

/* A walk over the places that name `redis.call`, `redis.pcall` or a local that holds either. */
struct walk {
    struct slice rest;
    struct token before[3]; /* the latest first */
    struct slice aliases[MOST_ALIASES];
    size_t alias_count;
};

/* The length of the long bracket at the start, with all that it holds; 0 when there is none. */
static size_t long_length(struct slice text)
{
    size_t level = 1;
    while (level < text.length && text.data[level] == '=')
        level++;
    if (text.length == 0 || text.data[0] != '[' || level == text.length || text.data[level] != '[')
        return 0;
    for (size_t at = level + 1; at + level < text.length; at++) {
        if (text.data[at] != ']')
            continue;
        size_t run = 1;
        while (run < level && text.data[at + run] == '=')
            run++;
        if (run == level && text.data[at + level] == ']')
            return at + level + 1;
    }
    return text.length;
}

static void skip_blank(struct slice *rest)
{
    while (rest->length > 0) {
        size_t length = isspace((unsigned char)rest->data[0]) != 0;
        if (slice_starts_with(*rest, "--")) {
            length = 2 + long_length(slice_after(*rest, 2));
            for (bool to_line_end = length == 2; to_line_end && length < rest->length &&
                                                 rest->data[length] != '\n' &&
                                                 rest->data[length] != '\r';)
                length++;
        }
        if (length == 0)
            return;
        *rest = slice_after(*rest, length);
    }
}

static struct token take_string(struct slice *rest)
{
    enum token_kind kind = TOKEN_STRING;
    size_t end = 1;
    for (; end < rest->length && rest->data[end] != rest->data[0]; end++) {
        if (rest->data[end] == '\\' && end + 1 < rest->length) {
            kind = TOKEN_OTHER;
            end++;
        }
    }
    struct token token = {kind, {rest->data + 1, kind == TOKEN_STRING ? end - 1 : 0}};
    *rest = slice_after(*rest, end + (end < rest->length));
    return token;
}

static bool is_word_byte(char byte)
{
    return isalnum((unsigned char)byte) || byte == '_' || (unsigned char)byte > 127;
}

static struct token take_token(struct slice *rest)
{
    skip_blank(rest);
    if (rest->length == 0)
        return (struct token){TOKEN_END, *rest};
    char first = rest->data[0];
    if (first == '"' || first == '\'')
        return take_string(rest);
    bool is_number = isdigit((unsigned char)first);
    size_t length = long_length(*rest);
    /* A run of dots is one token, and so is a number with its dots. */
    if (length == 0) {
        while (length < rest->length &&
               (is_word_byte(rest->data[length])
                    ? first != '.'
                    : rest->data[length] == '.' && (is_number || first == '.')))
            length++;
    }
    struct token token = {is_word_byte(first) && !is_number ? TOKEN_NAME : TOKEN_OTHER,
                          {rest->data, length > 0 ? length : 1}};
    *rest = slice_after(*rest, token.text.length);
    return token;
}

static bool is(struct token token, const char *text)
{
    return token.kind != TOKEN_STRING && slice_equal(token.text, slice_of(text));
}

static struct token step(struct walk *walk)
{
    memmove(walk->before + 1, walk->before, 2 * sizeof(*walk->before));
    return walk->before[0] = take_token(&walk->rest);
}

enum place {
    PLACE_OTHER,
    PLACE_CALLER, /* the walk has gone past all of its name */
    PLACE_ESCAPE, /* a way to `redis` that cannot be followed */
};

/* Such a name is not read. */
static bool is_assigned(const struct walk *walk)
{
    struct slice rest = walk->rest;
    struct token next = take_token(&rest);
    return is(next, "=") && !is(take_token(&rest), "=");
}

static enum place classify(struct walk *walk)
{
    static const char *const escapes[] = {"_G", "_ENV", "getfenv", "loadstring", "load", "debug"};
    struct token token = walk->before[0];
    if (token.kind != TOKEN_NAME || is(walk->before[1], ".") || is(walk->before[1], ":") ||
        is_assigned(walk))
        return PLACE_OTHER;
    for (size_t index = 0; index < ARRAY_LENGTH(escapes); index++) {
        if (is(token, escapes[index]))
            return PLACE_ESCAPE;
    }
    if (is(token, "redis") || is(token, "server")) {
        struct slice rest = walk->rest;
        if (!is(take_token(&rest), "."))
            return PLACE_ESCAPE;
        struct token field = take_token(&rest);
        if (!is(field, "call") && !is(field, "pcall"))
            return PLACE_OTHER;
        walk->rest = rest;
        return PLACE_CALLER;
    }
    for (size_t index = 0; index < walk->alias_count; index++) {
        if (slice_equal(token.text, walk->aliases[index]) && !is(walk->before[1], "local"))
            return PLACE_CALLER;
    }
    return PLACE_OTHER;
}

/* At a caller that is not called: whether it is the value in `local NAME =`, which is then noted.
 */
static bool note_alias(struct walk *walk, struct token third_before)
{
    if (!is(walk->before[1], "=") || walk->before[2].kind != TOKEN_NAME ||
        !is(third_before, "local") || walk->alias_count == MOST_ALIASES)
        return false;
    walk->aliases[walk->alias_count++] = walk->before[2].text;
    return true;
}

unsigned lua_scan_command(struct slice name)
{
    const struct command *command = command_find(ARGUMENTS(name));
    if (command == NULL)
        return LUA_UNKNOWN;
    if (command->route == ROUTE_REFUSED)
        return LUA_ADMINISTERS;
    if (slice_is(name, "sort") || slice_is(name, "sort_ro"))
        return LUA_SORTS;
    bool walks = command->route == ROUTE_SCAN || command->route == ROUTE_DATABASE ||
                 command_is(command, "move") ||
                 (command->route == ROUTE_BROADCAST &&
                  (command->flags & (COMMAND_CONTAINER | COMMAND_ALL_NODES)) == 0 &&
                  strstr(command->name, "save") == NULL && !command_is(command, "bgrewriteaof"));
    return walks ? LUA_WALKS : 0;
}

unsigned lua_scan(struct slice source)
{
    struct walk walk = {.rest = source};
    unsigned uses = 0;
    for (struct token third = walk.before[2]; uses != LUA_UNKNOWN && step(&walk).kind != TOKEN_END;
         third = walk.before[2]) {
        enum place place = classify(&walk);
        if (place == PLACE_ESCAPE)
            return LUA_UNKNOWN;
        if (place != PLACE_CALLER)
            continue;
        struct slice rest = walk.rest;
        struct token open = take_token(&rest);
        struct token name = take_token(&rest);
        struct token next = take_token(&rest);
        if (is(open, "(") && name.kind == TOKEN_STRING && (is(next, ",") || is(next, ")")))
            uses |= lua_scan_command(name.text);
        else if (!(open.kind == TOKEN_NAME || open.kind == TOKEN_END || is(open, ";")) ||
                 !note_alias(&walk, third))
            return LUA_UNKNOWN;
    }
    return uses;
}

struct slice lua_scan_pattern(struct slice source)
{
    struct walk walk = {.rest = source};
    while (step(&walk).kind != TOKEN_END) {
        if (walk.before[0].kind == TOKEN_STRING && is(walk.before[1], ",") &&
            walk.before[2].kind == TOKEN_STRING && slice_is(walk.before[2].text, "keys"))
            return walk.before[0].text;
    }
    return SLICE("");
}

struct slice lua_scan_next_first_argument(struct slice *source)
{
    struct token before = {TOKEN_END, SLICE("")};
    for (struct token token; (token = take_token(source)).kind != TOKEN_END; before = token) {
        if (token.kind == TOKEN_STRING && token.text.length > 0 && is(before, "("))
            return token.text;
    }
    return SLICE("");
}

static void copy_up_to(const char **copied, const char *end, struct slice insertion,
                       struct buffer *out)
{
    buffer_append(out, (struct slice){*copied, (size_t)(end - *copied)});
    buffer_append(out, insertion);
    *copied = end;
}

/* Only at a name's first mention is it sure that the script has no local of that name. */
static bool assigns_shadowed(const struct walk *walk, unsigned *mentioned)
{
    static const char *const shadowed[] = {"_G",      "redis",      "server",
                                           "getfenv", "loadstring", "load"};
    static const char *const others[] = {"local", "for", ".", ",", ";", "{"};
    size_t index = 0;
    while (index < ARRAY_LENGTH(shadowed) && !is(walk->before[0], shadowed[index]))
        index++;
    bool assigns = index < ARRAY_LENGTH(shadowed) && (*mentioned & (1U << index | 1U)) == 0;
    *mentioned |= 1U << index;
    for (size_t other = 0; assigns && other < ARRAY_LENGTH(others); other++)
        assigns = !is(walk->before[1], others[other]);
    struct slice rest = walk->rest;
    return assigns && is(take_token(&rest), "=") && !slice_starts_with(rest, "=");
}

void lua_scan_keep_frames(struct slice source, struct buffer *out)
{
    struct walk walk = {.rest = source};
    const char *copied = source.data;
    size_t opened_at[MOST_NESTED];
    size_t open_count = 0;
    size_t depth = 0;
    unsigned mentioned = 0;
    for (struct token third = walk.before[2]; step(&walk).kind != TOKEN_END;
         third = walk.before[2]) {
        struct token token = walk.before[0];
        depth += is(token, "(");
        depth -= is(token, ")") && depth > 0;
        if (is(token, ")") && open_count > 0 && opened_at[open_count - 1] == depth) {
            open_count--;
            copy_up_to(&copied, walk.rest.data, SLICE(LUA_CLOSE), out);
        }
        if (assigns_shadowed(&walk, &mentioned))
            copy_up_to(&copied, token.text.data, SLICE(LUA_GLOBAL), out);
        if (classify(&walk) != PLACE_CALLER)
            continue;
        struct slice rest = walk.rest;
        if (!is(take_token(&rest), "(")) {
            note_alias(&walk, third);
        } else if (is(walk.before[1], "return") && open_count < MOST_NESTED) {
            opened_at[open_count++] = depth;
            copy_up_to(&copied, token.text.data, SLICE(LUA_OPEN), out);
        }
    }
    copy_up_to(&copied, source.data + source.length, SLICE(""), out);
}
