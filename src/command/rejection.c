/* Redis's errors for a request that names no command, or has the wrong number of arguments. */
#include "command/command.h"

enum {
    QUOTED_MOST = 128
};

/* Redis prints a word as a C string, so it ends at a NUL, and then blanks out line ends. */
static void append_quoted(struct buffer *error, struct slice word, size_t most, struct slice quote)
{
    char text[QUOTED_MOST];
    size_t length = 0;
    for (; length < word.length && length < most && word.data[length] != '\0'; length++) {
        text[length] = word.data[length];
        if (text[length] == '\r' || text[length] == '\n')
            text[length] = ' ';
    }
    buffer_append(error, quote);
    buffer_append(error, (struct slice){text, length});
    buffer_append(error, quote);
}

static void explain_unknown_command(struct arguments arguments, enum command_wording wording,
                                    struct buffer *error)
{
    bool is_old = wording == WORDING_REDIS_6;
    struct slice quote = is_old ? SLICE("`") : SLICE("'");
    buffer_append(error, SLICE("ERR unknown command "));
    append_quoted(error, arguments.count > 0 ? arguments.items[0] : SLICE(""), QUOTED_MOST, quote);
    if (arguments.count > 1 || wording != WORDING_SHORT)
        buffer_append(error, SLICE(", with args beginning with: "));
    size_t start = error->length;
    for (size_t i = 1; i < arguments.count && error->length - start < QUOTED_MOST; i++) {
        append_quoted(error, arguments.items[i], QUOTED_MOST - (error->length - start), quote);
        buffer_append(error, is_old ? SLICE(", ") : SLICE(" "));
    }
}

static void explain_unknown_subcommand(const struct command *container, struct slice word,
                                       enum command_wording wording, struct buffer *error)
{
    buffer_append(error, wording == WORDING_REDIS_6
                             ? SLICE("ERR Unknown subcommand or wrong number of arguments for ")
                             : SLICE("ERR unknown subcommand "));
    append_quoted(error, word, QUOTED_MOST, SLICE("'"));
    buffer_append(error, SLICE(". Try "));
    for (const char *at = container->name; *at != '\0'; at++)
        buffer_format(error, "%c", *at >= 'a' && *at <= 'z' ? *at - 'a' + 'A' : *at);
    buffer_append(error, SLICE(" HELP."));
}

void command_explain_rejection(struct arguments arguments, enum command_wording wording,
                               struct buffer *error)
{
    const struct command *command = command_find(arguments);
    /* One that fits was learned after the caller looked, and is still unknown to this request. */
    if (command != NULL && !command_is_lacking(command) &&
        !command_arity_fits(command, arguments.count) &&
        (wording != WORDING_REDIS_6 || strchr(command->name, '|') == NULL)) {
        buffer_format(error, "ERR wrong number of arguments for '%s' command", command->name);
        return;
    }
    const struct command *container =
        arguments.count > 1 ? command_find((struct arguments){arguments.items, 1}) : NULL;
    if (container != NULL && (container->flags & COMMAND_CONTAINER) != 0)
        explain_unknown_subcommand(container, arguments.items[1], wording, error);
    else
        explain_unknown_command(arguments, wording, error);
}
