#include "route/blocking/form.h"

#include "command/keys.h"

enum timeout_place {
    TIMEOUT_NONE,
    TIMEOUT_FIRST,
    TIMEOUT_LAST,
    TIMEOUT_OPTION,
};

static const struct row {
    const char *name;
    enum form_kind kind;
    enum timeout_place timeout;
    bool counted;
} rows[] = {
    {"brpop", FORM_LIST, TIMEOUT_LAST, false},
    {"blpop", FORM_LIST, TIMEOUT_LAST, false},
    {"blmpop", FORM_LIST, TIMEOUT_FIRST, true},
    {"lmpop", FORM_LIST, TIMEOUT_NONE, true},
    {"bzpopmin", FORM_SORTED_SET, TIMEOUT_LAST, false},
    {"bzpopmax", FORM_SORTED_SET, TIMEOUT_LAST, false},
    {"bzmpop", FORM_SORTED_SET, TIMEOUT_FIRST, true},
    {"zmpop", FORM_SORTED_SET, TIMEOUT_NONE, true},
    {"xread", FORM_STREAM, TIMEOUT_OPTION, false},
    {"xreadgroup", FORM_GROUP, TIMEOUT_OPTION, false},
    {"blmove", FORM_OTHER, TIMEOUT_LAST, false},
    {"brpoplpush", FORM_OTHER, TIMEOUT_LAST, false},
};

static bool count_key(void *context, struct key key)
{
    struct form *form = context;
    if (form->key_count++ == 0)
        form->first_key = key.position;
    return true;
}

size_t form_option_length(struct slice word)
{
    size_t width = keys_stream_option_width(word);
    return width > 0 ? width : 1;
}

static void read_options(struct form *form, struct arguments arguments)
{
    form->unit = TIMEOUT_MILLISECONDS;
    for (size_t at = 1; at + 1 < arguments.count && !slice_is(arguments.items[at], "STREAMS");
         at += form_option_length(arguments.items[at])) {
        if (slice_is(arguments.items[at], "BLOCK"))
            form->timeout_position = at + 1;
        else if (slice_is(arguments.items[at], "GROUP"))
            form->group = arguments.items[at + 1];
        else if (slice_is(arguments.items[at], "CLAIM"))
            form->claim_position = at + 1;
        else if (slice_is(arguments.items[at], "MAXCOUNT"))
            form->most_entries_position = at + 1;
        else if (slice_is(arguments.items[at], "MAXSIZE"))
            form->most_bytes_position = at + 1;
    }
}

static struct form read_row(const struct row *row, const struct command *command,
                            struct arguments arguments)
{
    struct form form = {.kind = row->kind, .counted = row->counted, .group = SLICE("")};
    keys_visit(command, arguments, count_key, &form);
    if (row->timeout == TIMEOUT_OPTION)
        read_options(&form, arguments);
    else if (row->timeout != TIMEOUT_NONE)
        form.timeout_position = row->timeout == TIMEOUT_FIRST ? 1 : arguments.count - 1;
    size_t after_keys = form.first_key + form.key_count;
    form.from_left =
        row->counted ? after_keys < arguments.count && slice_is(arguments.items[after_keys], "LEFT")
                     : strcmp(row->name, "blpop") == 0;
    return form;
}

struct form form_of(const struct command *command, struct arguments arguments)
{
    for (size_t index = 0; index < ARRAY_LENGTH(rows); index++) {
        if (command_is(command, rows[index].name))
            return read_row(&rows[index], command, arguments);
    }
    return (struct form){.kind = FORM_OTHER};
}

bool form_until(const struct form *form, const struct request *request, int64_t *until)
{
    return form->timeout_position != 0 &&
           timeout_parse(request, request->arguments.items[form->timeout_position], form->unit,
                         until) == NULL;
}
