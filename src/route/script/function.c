#include "route/script/function.h"

#include "base/memory.h"
#include "naming/database.h"
#include "naming/layout.h"
#include "naming/lua_dress.h"
#include "resp/value.h"
#include "resp/write.h"
#include "route/all_nodes/broadcast.h"
#include "route/keys/forward.h"
#include "route/script/function_dump.h"

/* A prologue that a client sends is not to be trusted, so it is replaced. */
static void dress(void *request, struct slice given, struct buffer *out)
{
    struct lua_dress dress = {.is_library = true,
                              .databases = (unsigned)route_worker(request)->config->keys.databases,
                              .maps_names = database_any_is_prefixed() || layout_own != NULL,
                              .may_administer =
                                  route_worker(request)->config->proxy.allow_admin_commands};
    struct buffer source = {0};
    lua_dress_remove(given, &source);
    if (lua_dress_is_needed(dress, lua_dress_uses(buffer_slice(&source))))
        lua_dress_write(dress, buffer_slice(&source), out);
    else
        buffer_append(out, buffer_slice(&source));
    out->failed |= source.failed;
    buffer_free(&source);
}

static void undress(void *context, struct slice source, struct buffer *out)
{
    (void)context;
    lua_dress_remove(source, out);
}

/* Takes the buffer. */
static void broadcast_with(struct request *request, size_t position, struct buffer *word)
{
    struct buffer wire = {.failed = word->failed};
    write_array(&wire, request->arguments.count);
    for (size_t index = 0; index < request->arguments.count; index++)
        write_bulk(&wire, index == position ? buffer_slice(word) : request->arguments.items[index]);
    buffer_free(word);
    if (request_rewrite(request, &wire))
        broadcast_start(request);
}

void function_load(struct request *request)
{
    struct buffer source = {0};
    size_t last = request->arguments.count - 1;
    dress(request, request->arguments.items[last], &source);
    broadcast_with(request, last, &source);
}

void function_restore(struct request *request)
{
    struct buffer payload = {0};
    enum function_dump_result result =
        function_dump_edit(request->arguments.items[2], dress, request, &payload);
    if (result == FUNCTION_DUMP_EDITED) {
        broadcast_with(request, 2, &payload);
        return;
    }
    buffer_free(&payload);
    request_reply_error(
        request,
        result == FUNCTION_DUMP_DAMAGED
            ? "ERR DUMP payload version or checksum are wrong"
            : "ERR the proxy cannot read the libraries in this payload; use FUNCTION LOAD");
}

static void write_functions(struct value functions, struct buffer *out)
{
    struct buffer shown = {0};
    size_t count = 0;
    while (functions.elements.length > 0) {
        struct value function = value_next(&functions.elements);
        struct slice name = value_element(function, 1).text;
        if (name.length > strlen(LUA_TWIN) &&
            slice_starts_with(slice_after(name, name.length - strlen(LUA_TWIN)), LUA_TWIN))
            continue;
        buffer_append(&shown, function.raw);
        count++;
    }
    write_array(out, count);
    buffer_move(out, &shown);
}

static void write_library(struct value library, struct buffer *out)
{
    buffer_append(out, value_header(library));
    while (library.elements.length > 0) {
        struct value name = value_next(&library.elements);
        struct value value = value_next(&library.elements);
        struct buffer source = {0};
        buffer_append(out, name.raw);
        if (slice_is(name.text, "functions")) {
            write_functions(value, out);
            continue;
        }
        if (!slice_is(name.text, "library_code")) {
            buffer_append(out, value.raw);
            continue;
        }
        lua_dress_remove(value.text, &source);
        write_bulk_buffer(out, &source);
    }
}

static void on_shown(struct call *call, enum call_outcome outcome, struct bytes bytes)
{
    struct value reply = value_first(bytes_slice(bytes));
    struct buffer payload = {0};
    struct buffer out = {0};
    (void)outcome;
    if (reply.kind == VALUE_ARRAY) {
        buffer_append(&out, value_header(reply));
        while (reply.elements.length > 0)
            write_library(value_next(&reply.elements), &out);
    } else if (reply.kind == VALUE_STRING &&
               function_dump_edit(reply.text, undress, NULL, &payload) == FUNCTION_DUMP_EDITED) {
        write_bulk(&out, buffer_slice(&payload));
        out.failed |= payload.failed;
    } else {
        buffer_append(&out, reply.raw);
    }
    buffer_free(&payload);
    request_reply_buffer(CONTAINER_OF(call, struct request, call), &out);
}

void function_show(struct request *request)
{
    static const struct call_type type = {.done = on_shown};
    forward_submit(request, &type);
}
