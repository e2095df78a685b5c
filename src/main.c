#include <stdio.h>

#include "base/memory.h"
#include "cluster/slot.h"
#include "command/command.h"
#include "server/server.h"

enum {
    EXIT_FAILED = 1,
    EXIT_BAD_USAGE = 2,
};

static int print(const struct config *config, enum config_action action)
{
    struct buffer text = {0};
    if (action == CONFIG_CHECK)
        config_print(config, &text);
    else if (action == CONFIG_HELP)
        config_print_help(&text);
    else
        buffer_format(&text, "slotwise %s\n", SLOTWISE_VERSION);
    bool printed = fputs(buffer_string(&text), stdout) >= 0 && fflush(stdout) == 0 && !text.failed;
    buffer_free(&text);
    return printed ? 0 : EXIT_FAILED;
}

static int serve(struct config *config, int argc, char **argv)
{
    log_configure(config->log.level, config->log.format, (unsigned)config->log.repeat_limit);
    memory_setup();
    slot_setup();
    command_setup();
    int status = server_run(config, argc, argv);
    command_forget_learned();
    return status;
}

int main(int argc, char **argv)
{
    enum config_action action = CONFIG_RUN;
    struct buffer error = {0};
    struct config *config = config_load(argc, argv, &action, &error);
    if (config == NULL) {
        (void)fprintf(stderr, "slotwise: %s\n", buffer_string(&error));
        buffer_free(&error);
        return EXIT_BAD_USAGE;
    }
    int status = action == CONFIG_RUN ? serve(config, argc, argv) : print(config, action);
    config_release(config);
    return status;
}
