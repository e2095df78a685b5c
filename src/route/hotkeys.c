#include "route/hotkeys.h"

int64_t hotkeys_sample(struct router *router, const struct command *command,
                       struct arguments arguments)
{
    (void)router;
    (void)command;
    (void)arguments;
    return INT64_MAX;
}
