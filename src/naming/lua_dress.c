#include "naming/lua_dress.h"

#include "base/memory.h"
#include "command/command.h"
#include "command/keys.h"
#include "naming/database.h"
#include "naming/helper_key.h"
#include "naming/lua_names.h"
#include "naming/lua_scan.h"
#include "naming/lua_sort.h"

#define START "--[[slotwise:begin]]"
#define END "--[[slotwise:end]]"

enum {
    MOST_SIMPLE = 64
};

/* `setup` fills in S, which stands for `redis`, and G, which stands for `_G`. A library can do so
 * only once one of its functions runs, since Lua's own functions are absent while it loads. They
 * are all taken into locals, because a script may change the environment of any function it sees.
 */
static const char opening[] =
    "local redis,server,_G,getfenv,loadstring,load=(function(WALKS,REFUSED,LOOKS,SIMPLE) "
    "local S,G,compile,enter,named={},{} "
    "local function globals() return G end "
    "local function load_text(...) return compile(...) end "
    "local function load_pieces(read,name) local text,piece='',read() "
    "while piece and piece~='' do text=text..piece piece=read() end return compile(text,name) end "
    "local function setup() "
    "local R,type,error,pcall,select,loadstring=redis,type,error,pcall,select,loadstring "
    "local find,lower,match,rep,run=string.find,string.lower,string.match,string.rep,R.pcall "
    "local raises_tables=rawget(R,'REDIS_VERSION') "
    "local function word(text) "
    "return type(text)=='string' and lower(match(text,'^[^%z]*')) or '' end "
    "local function among(list,name) return find(list,' '..name..' ',1,true) end ";

static const char guarding[] =
    "local function guarded(...) "
    "local given,second=... if SIMPLE[given] and second and not checks then return go_on(...) end "
    "local name=word(given) "
    "if among(REFUSED,name) and not among(LOOKS,name..'|'..word(second)) then "
    "return {err='ERR the '..name..' command is not allowed from a script through the proxy; see "
    "[proxy] "
    "allow_admin_commands'} end "
    "if among(WALKS,name) and name~='select' and name~='move' and not sees_all(name,...) then "
    "return {err='ERR a script runs on one node, so its '..name..' would see only a part of the "
    "keys; see [keys] one_slot_databases'} end "
    "return ((name=='sort' or name=='sort_ro') and sort or named)(name,...) end "
    /* An error is raised from a chunk with the caller's name and line. */
    "local function call(...) local reply=guarded(...) "
    "if type(reply)~='table' or not reply.err then return reply end "
    "local chunk,line=match(select(2,pcall(error,'',3)),'^(.-):(%d+): $') "
    "local raise=loadstring(rep('\\n',(line or 1)-1)..'local f,e=... f(e,0)','@'..(chunk or "
    "'user_script')) "
    "raise(error,raises_tables and reply or reply.err) end "
    "compile=function(text,name) "
    "local made,problem=loadstring('local redis,server,_G,getfenv,loadstring,load=... return "
    "function(...) '..text..'\\nend',name or text) "
    "if not made then return nil,problem end "
    "return made(S,S,G,globals,load_text,load_pieces) end "
    "local function stand_in(fake,real,own) local meta=raises_tables and getmetatable(real) "
    "setmetatable(fake,{__index=setmetatable(own,{__index=real}),__newindex=real,"
    "__metatable=meta and type(meta.__index)=='function' and meta or false}) end "
    "stand_in(S,R,{call=call,pcall=guarded}) "
    "stand_in(G,_G,{redis=S,server=S,_G=G,getfenv=globals,loadstring=load_text,load=load_pieces}) "
    "end ";

static const char for_script[] =
    "setup() enter(KEYS,ARGV,string.find(ARGV[#ARGV] or '','" LUA_CONTEXT "',1,true)==1) ";

static const char for_library[] =
    "local L=redis "
    "S.log,S.LOG_DEBUG,S.LOG_VERBOSE,S.LOG_NOTICE,S.LOG_WARNING=L.log,0,1,2,3 "
    "S.REDIS_VERSION,S.REDIS_VERSION_NUM=L.REDIS_VERSION,L.REDIS_VERSION_NUM "
    "local function ready(callback,has_context) return function(keys,arguments) "
    "if not compile then setup() end enter(keys,arguments,has_context) return "
    "(callback(keys,arguments)) end end "
    "S.register_function=function(...) local first,second=... "
    "if second then L.register_function(first,ready(second)) "
    "return L.register_function(first..'" LUA_TWIN "',ready(second,true)) end "
    "local callback=first and first.callback "
    "if not callback then return L.register_function(...) end "
    "local name=first.function_name first.callback=ready(callback) L.register_function(...) "
    "first.function_name,first.callback=name..'" LUA_TWIN "',ready(callback,true) "
    "L.register_function(first) first.function_name,first.callback=name,callback end ";

static const char closing[] = "return S,S,G,globals,load_text,load_pieces end)(";

/* Takes the first line, with its end, if it is a shebang. */
static struct slice take_shebang(struct slice *source)
{
    struct slice whole = *source;
    if (slice_starts_with(whole, "#!"))
        slice_take_until(source, '\n');
    return (struct slice){whole.data, whole.length - source->length};
}

unsigned lua_dress_uses(struct slice source)
{
    take_shebang(&source);
    return lua_scan(source);
}

bool lua_dress_is_needed(struct lua_dress dress, unsigned uses)
{
    return dress.maps_names ||
           (uses & (dress.may_administer ? LUA_WALKS | LUA_SORTS : LUA_UNKNOWN)) != 0;
}

/* A learned name has no space, backslash or double quote. */
static void write_names(bool (*wanted)(const struct command *command), struct buffer *out)
{
    buffer_append(out, SLICE("\" "));
    for (size_t id = 0; wanted != NULL && command_by_id(id) != NULL; id++) {
        const struct command *command = command_by_id(id);
        if (wanted(command))
            buffer_format(out, "%s ", command->name);
    }
    buffer_append(out, SLICE("\""));
}

static bool has_use(const struct command *command, unsigned use)
{
    return strchr(command->name, '|') == NULL && lua_scan_command(slice_of(command->name)) == use;
}

static bool walks(const struct command *command)
{
    return has_use(command, LUA_WALKS);
}

static bool is_refused(const struct command *command)
{
    return has_use(command, LUA_ADMINISTERS) &&
           (command->flags & (COMMAND_ADMIN | COMMAND_CONTAINER)) != 0;
}

static bool only_looks(const struct command *command)
{
    return command->route == ROUTE_REFUSED && strchr(command->name, '|') != NULL &&
           (command->flags & (COMMAND_ADMIN | COMMAND_NEVER_SENT)) == 0;
}

/* The commands of one key, as the source spells them, which need none of the prologue's searches.
 */
static void write_simple(struct slice source, struct buffer *out)
{
    struct slice seen[MOST_SIMPLE];
    size_t count = 0;
    buffer_append(out, SLICE("{"));
    for (struct slice name;
         count < MOST_SIMPLE && (name = lua_scan_next_first_argument(&source)).length > 0;) {
        const struct command *command = command_find(ARGUMENTS(name));
        bool wanted = command != NULL && keys_name_data(command) && slice_is(name, command->name) &&
                      (command->flags & (COMMAND_ONE_KEY | COMMAND_CONTAINER | COMMAND_LEARNED)) ==
                          COMMAND_ONE_KEY &&
                      lua_scan_command(name) == 0;
        for (size_t index = 0; wanted && index < count; index++)
            wanted = !slice_equal(name, seen[index]);
        if (!wanted)
            continue;
        seen[count++] = name;
        buffer_format(out, "['%.*s']=true,", (int)name.length, name.data);
    }
    buffer_append(out, SLICE("}"));
}

void lua_dress_write(struct lua_dress dress, struct slice source, struct buffer *out)
{
    buffer_append(out, take_shebang(&source));
    buffer_format(out, START "%s", opening);
    lua_names_write(dress.databases, out);
    buffer_format(out, "%s%s%s%s", lua_sort, guarding, dress.is_library ? for_library : for_script,
                  closing);
    write_names(walks, out);
    buffer_append(out, SLICE(","));
    write_names(dress.may_administer ? NULL : is_refused, out);
    buffer_append(out, SLICE(","));
    write_names(only_looks, out);
    buffer_append(out, SLICE(","));
    write_simple(source, out);
    buffer_append(out, SLICE(");" END));
    lua_scan_keep_frames(source, out);
}

void lua_dress_remove(struct slice text, struct buffer *out)
{
    buffer_append(out, take_shebang(&text));
    const char *end = slice_starts_with(text, START) ? slice_find(text, END) : NULL;
    if (end != NULL)
        text = slice_after(text, (size_t)(end - text.data) + strlen(END));
    size_t kept = 0;
    while (end != NULL && kept < text.length) {
        struct slice rest = slice_after(text, kept);
        bool is_global = slice_starts_with(rest, LUA_GLOBAL);
        if (!is_global && !slice_starts_with(rest, LUA_OPEN) &&
            !slice_starts_with(rest, LUA_CLOSE)) {
            kept++;
            continue;
        }
        buffer_append(out, (struct slice){text.data, kept});
        text = slice_after(rest, strlen(is_global ? LUA_GLOBAL : LUA_OPEN));
        kept = 0;
    }
    buffer_append(out, text);
}

size_t lua_dress_guards(struct slice word)
{
    size_t at = strlen(LUA_CONTEXT "!");
    bool has_some = slice_starts_with(word, LUA_CONTEXT) && word.length > at &&
                    (word.data[at] == '1' || word.data[at] == '2');
    return has_some ? (size_t)(word.data[at] - '0') : 0;
}

/* Takes a word off a line of MONITOR, with what precedes it. There a space and a quote always start
 * a word. */
static struct slice take_quoted(struct slice *line)
{
    const char *start = slice_find(*line, " \"");
    const char *next =
        start != NULL ? slice_find(slice_after(*line, (size_t)(start + 2 - line->data)), "\" \"")
                      : NULL;
    struct slice word = {line->data, next != NULL ? (size_t)(next + 1 - line->data) : line->length};
    *line = slice_after(*line, word.length);
    return word;
}

static void remove_guards(struct slice line, struct buffer *out)
{
    buffer_append(out, take_quoted(&line));
    buffer_append(out, take_quoted(&line));
    struct slice count = take_quoted(&line);
    long long keys = 0;
    if (count.length < 3 ||
        !slice_to_integer((struct slice){count.data + 2, count.length - 3}, &keys)) {
        buffer_append(out, count);
        buffer_append(out, line);
        return;
    }
    struct buffer kept = {0};
    for (long long left = keys; left > 0 && line.length > 0; left--) {
        struct slice key = take_quoted(&line);
        if (slice_contains(key, LUA_GUARD))
            keys--;
        else
            buffer_append(&kept, key);
    }
    buffer_format(out, " \"%lld\"", keys);
    buffer_move(out, &kept);
    buffer_append(out, line);
}

static unsigned remove_marks(struct slice text, struct buffer *out)
{
    static const char quoted_context[] = " \"" LUA_CONTEXT;
    static const char *const marks[] = {START,      LUA_OPEN, LUA_CLOSE,
                                        LUA_GLOBAL, LUA_TWIN, quoted_context};
    unsigned database = 0;
    size_t kept = slice_find(text, "slotwise") != NULL ? 0 : text.length;
    while (kept < text.length) {
        struct slice rest = slice_after(text, kept);
        size_t index = 0;
        while (index < ARRAY_LENGTH(marks) && !slice_starts_with(rest, marks[index]))
            index++;
        /* A helper key starts as a twin's name ends. */
        if (index == ARRAY_LENGTH(marks) || helper_key_is(rest)) {
            kept++;
            continue;
        }
        buffer_append(out, (struct slice){text.data, kept});
        kept = 0;
        text = slice_after(rest, strlen(marks[index]));
        if (index == 0) {
            const char *end = slice_find(text, END);
            text = slice_after(text,
                               end != NULL ? (size_t)(end - text.data) + strlen(END) : text.length);
        } else if (marks[index] == quoted_context && text.length > 1) {
            text = slice_after(text, 2);
            database = database_split(&text);
            slice_take_until(&text, '"');
        }
    }
    buffer_append(out, text);
    return database;
}

unsigned lua_dress_hide(struct slice text, struct buffer *out)
{
    if (slice_find(text, LUA_GUARD "\" \"") == NULL)
        return remove_marks(text, out);
    struct buffer plain = {0};
    unsigned database = remove_marks(text, &plain);
    remove_guards(buffer_slice(&plain), out);
    out->failed |= plain.failed;
    buffer_free(&plain);
    return database;
}
