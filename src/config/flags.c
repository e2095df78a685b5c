/* getopt keeps global state, and the flags are read again on every reload, from any thread. */
#include "config/flags.h"

#include <stdlib.h>

#include "base/memory.h"
#include "config/spelling.h"
#include "config/text.h"

static bool set_once(struct draft *draft, char **field, struct slice argument, struct origin origin)
{
    if (*field != NULL || argument.length == 0) {
        buffer_format(draft_error_at(draft, origin), "give it once, with a value");
        return false;
    }
    *field = memory_copy(argument.data, argument.length);
    return true;
}

static bool apply_config(struct draft *draft, struct slice argument, struct origin origin)
{
    return set_once(draft, &draft->config->path, argument, origin);
}

static bool apply_cluster(struct draft *draft, struct slice argument, struct origin origin)
{
    return set_once(draft, &draft->config->cluster.name, argument, origin);
}

static bool apply_listen(struct draft *draft, struct slice argument, struct origin origin)
{
    return draft_assign(draft, SETTING(proxy.listen), argument, origin);
}

static bool apply_set(struct draft *draft, struct slice argument, struct origin origin)
{
    struct slice key = text_trim(text_cut(&argument, "="));
    if (argument.data == NULL || slice_contains(key, " ") || slice_contains(key, ":")) {
        buffer_format(draft_error_at(draft, origin), "expected SECTION.KEY=VALUE");
        return false;
    }
    struct slice name = text_cut(&key, ".");
    if (key.data == NULL) {
        setting_unknown_key("", name, draft_error_at(draft, origin));
        return false;
    }
    const char *section = setting_find_section(name);
    const struct setting *setting = section != NULL ? setting_find(section, key) : NULL;
    if (section == NULL)
        setting_unknown_section(name, draft_error_at(draft, origin));
    else if (setting == NULL)
        setting_unknown_key(section, key, draft_error_at(draft, origin));
    return setting != NULL && draft_assign(draft, setting, argument, origin);
}

static bool assign_if_given(struct draft *draft, const struct setting *setting, const char *text,
                            struct origin origin)
{
    return text == NULL || draft_assign(draft, setting, slice_of(text), origin);
}

static bool apply_server(struct draft *draft, struct slice argument, struct origin origin)
{
    struct seed_login login = {0};
    const char *problem =
        endpoints_parse_server(argument, &draft->config->transfer.address, &login);
    if (problem != NULL)
        buffer_format(draft_error_at(draft, origin), "%s", problem);
    bool valid = problem == NULL &&
                 assign_if_given(draft, SETTING(transfer.username), login.username, origin) &&
                 assign_if_given(draft, SETTING(transfer.password), login.password, origin);
    endpoints_free_login(&login);
    return valid;
}

static bool apply_overwrite(struct draft *draft, struct slice argument, struct origin origin)
{
    (void)argument;
    (void)origin;
    draft->config->transfer.overwrite = true;
    return true;
}

const struct flag flags_table[] = {
    {"--config", "-c", "FILE", "Read this ini file (or set SLOTWISE_CONFIG)",
     .apply = apply_config},
    {"--cluster", NULL, "NAME", "Serve [cluster NAME] (or set SLOTWISE_CLUSTER)",
     .apply = apply_cluster},
    {"--listen", NULL, "ADDRESS", "Accept clients here; repeatable", .apply = apply_listen},
    {"--set", NULL, "SECTION.KEY=VALUE", "Give any setting; repeatable", .apply = apply_set},
    {"--check-config", .meaning = "Print the effective settings, secrets masked",
     .action = CONFIG_CHECK},
    {"--health-check", .meaning = "Exit 0 if a proxy with these settings answers",
     .action = CONFIG_HEALTH_CHECK},
    {"--apply-rules", .meaning = "Move stored keys to where [keys] puts them",
     .action = CONFIG_APPLY_RULES},
    {"--import", NULL, "URL", "Copy all of one Redis into the cluster, and exit",
     .apply = apply_server, .action = CONFIG_IMPORT},
    {"--export", NULL, "URL", "Copy all of the cluster to one Redis, and exit",
     .apply = apply_server, .action = CONFIG_EXPORT},
    {"--overwrite", .meaning = "Let those two replace keys and libraries",
     .apply = apply_overwrite},
    {"--help", "-h", .meaning = "Print the flags and the settings' defaults",
     .action = CONFIG_HELP},
    {"--version", "-v", .meaning = "Print the version", .action = CONFIG_VERSION},
};

const size_t flags_count = ARRAY_LENGTH(flags_table);

static const struct flag *find_flag(struct draft *draft, struct slice name)
{
    const struct flag *nearest = flags_table;
    for (const struct flag *flag = flags_table; flag < flags_table + flags_count; flag++) {
        if (spelling_same(name, flag->name) ||
            (flag->short_name != NULL && slice_equal(name, slice_of(flag->short_name))))
            return flag;
        if (spelling_distance(name, flag->name) < spelling_distance(name, nearest->name))
            nearest = flag;
    }
    /* Other tools take a password glued to a letter, as in -aSECRET. */
    if (!slice_starts_with(name, "--") && name.length > 2)
        name.length = 2;
    buffer_format(draft->error, "unknown flag ");
    text_show(name, draft->error);
    buffer_format(draft->error, "; did you mean %s? See --help", nearest->name);
    return NULL;
}

/* The last flag that picks an action wins, but never for or against one that changes data. */
static bool pick_action(struct draft *draft, const struct flag *flag, struct origin origin,
                        enum config_action *action)
{
    if (flag->action == CONFIG_RUN)
        return true;
    if (*action != CONFIG_RUN && flag->action != CONFIG_HELP && flag->action != CONFIG_VERSION &&
        (config_action_is_tool(*action) || config_action_is_tool(flag->action))) {
        buffer_format(draft_error_at(draft, origin), "an earlier flag already says what to do");
        return false;
    }
    *action = flag->action;
    return true;
}

/* Reads the flag at `*at`, and moves on to its argument if that is a separate word. */
static bool read_flag(struct draft *draft, int argc, char *const *argv, int *at,
                      enum config_action *action)
{
    struct slice argument = slice_of(argv[*at]);
    const struct flag *flag = find_flag(draft, text_cut(&argument, "="));
    if (flag == NULL)
        return false;
    struct origin origin = {LAYER_FLAGS, slice_of(flag->name), 0};
    if (!pick_action(draft, flag, origin, action))
        return false;
    if (flag->argument == NULL && argument.data == NULL)
        return flag->apply == NULL || flag->apply(draft, argument, origin);
    if (argument.data == NULL && *at + 1 < argc && strncmp(argv[*at + 1], "--", 2) != 0)
        argument = slice_of(argv[++*at]);
    if (flag->argument != NULL && argument.data != NULL)
        return flag->apply(draft, argument, origin);
    buffer_format(draft_error_at(draft, origin), "expected %s after it",
                  flag->argument != NULL ? flag->argument : "no value");
    return false;
}

static bool read_seed(struct draft *draft, const char *word)
{
    struct origin origin = {LAYER_FLAGS, SLICE("command line"), 0};
    /* These would pass for a host's name, and the proxy would wait for that host for ever. */
    const char *ending = strrchr(word, '.');
    if (ending != NULL && (strcmp(ending, ".ini") == 0 || strcmp(ending, ".conf") == 0)) {
        buffer_format(draft_error_at(draft, origin), "a file needs --config before it");
        return false;
    }
    return draft_assign(draft, SETTING(cluster.seeds), slice_of(word), origin);
}

bool flags_read(struct draft *draft, int argc, char *const *argv, enum config_action *action)
{
    *action = CONFIG_RUN;
    for (int at = 1; at < argc && *action != CONFIG_HELP && *action != CONFIG_VERSION; at++) {
        if (strcmp(argv[at], "--") == 0)
            continue;
        if (!(argv[at][0] == '-' ? read_flag(draft, argc, argv, &at, action)
                                 : read_seed(draft, argv[at])))
            return false;
    }
    return true;
}
