#include "config/load.h"

#include <assert.h>
#include <stdlib.h>
#include <strings.h>

#include "base/memory.h"
#include "config/environment.h"
#include "config/flags.h"
#include "config/ini_file.h"
#include "config/key_lists.h"
#include "config/settle.h"

struct config *config_load(int argc, char *const *argv, enum config_action *action,
                           struct buffer *error)
{
    struct draft draft;
    draft_start(&draft, error);
    bool valid = flags_read(&draft, argc, argv, action);
    if (valid && (*action == CONFIG_HELP || *action == CONFIG_VERSION)) {
        config_release(draft_finish(&draft));
        draft_start(&draft, error);
        return draft_finish(&draft);
    }
    valid = valid && environment_read(&draft) &&
            (draft.config->path == NULL || ini_file_read(&draft)) && settle_draft(&draft, *action);
    struct config *config = draft_finish(&draft);
    if (valid)
        return config;
    config_release(config);
    return NULL;
}

/* A file that gave both a password and its file would not load. */
static bool came_from_file(const struct setting *setting, const struct config *config)
{
    return (setting == SETTING(proxy.password) && config->proxy.password_file != NULL) ||
           (setting == SETTING(cluster.password) && config->cluster.password_file != NULL) ||
           (setting == SETTING(transfer.password) && config->transfer.password_file != NULL);
}

void config_print(const struct config *config, struct buffer *out)
{
    for (size_t row = 0; row < setting_count; row++) {
        const struct setting *setting = &setting_table[row];
        if (setting_opens_section(setting))
            buffer_format(out, "%s[%s]\n", row > 0 ? "\n" : "", setting->section);
        struct buffer value = {0};
        if (!came_from_file(setting, config))
            field_print(setting, config, &value);
        buffer_format(out, "%s =%s%s\n", setting->key, value.length > 0 ? " " : "",
                      buffer_string(&value));
        buffer_free(&value);
        if (setting->type == SETTING_PRESETS)
            key_lists_explain(config, out);
    }
    /* With this, the output loads both with and without the same --cluster. */
    if (config->cluster.name != NULL)
        buffer_format(out, "\n; [cluster] above has this one's settings.\n[cluster %s]\n",
                      config->cluster.name);
}

static void print_flags(struct buffer *out)
{
    for (const struct flag *flag = flags_table; flag < flags_table + flags_count; flag++) {
        bool has_short = flag->short_name != NULL;
        buffer_format(out, "  %2s%s %s %-*s %s\n", has_short ? flag->short_name : "",
                      has_short ? "," : " ", flag->name, 23 - (int)strlen(flag->name),
                      flag->argument != NULL ? flag->argument : "", flag->meaning);
    }
}

void config_print_help(struct buffer *out)
{
    buffer_format(out, "Usage: slotwise [--config FILE] [--listen ADDRESS] "
                       "[--set SECTION.KEY=VALUE]... [SEED]...\n\n"
                       "Makes a Redis Cluster look like one Redis server. A SEED is any of its "
                       "nodes:\nHOST:PORT, redis://USER:PASSWORD@HOST:PORT or rediss://...\n\n");
    print_flags(out);
    buffer_format(out, "\nFlags beat SLOTWISE_<SECTION>_<KEY> variables, which beat the file.\n"
                       "The settings, with their defaults and what they take:\n");
    for (size_t row = 0; row < setting_count; row++) {
        const struct setting *setting = &setting_table[row];
        if (setting_opens_section(setting))
            buffer_format(out, "\n[%s]\n", setting->section);
        buffer_format(out, "  %-24s %-15s ", setting->key, setting->initial);
        field_describe(setting, out);
        buffer_format(out, "\n");
    }
}

/* Each returns whether the two differed. */
static bool keep_addresses(struct address_list *fresh, const struct address_list *running)
{
    bool differed = fresh->count != running->count;
    for (size_t at = 0; at < running->count && !differed; at++)
        differed = !address_equal(&fresh->items[at], &running->items[at]);
    fresh->items = memory_resize(fresh->items, running->count * sizeof(struct address));
    fresh->count = running->count;
    for (size_t at = 0; at < running->count; at++)
        fresh->items[at] = running->items[at];
    return differed;
}

static bool keep_text(char **fresh, const char *running, int (*compare)(const char *, const char *))
{
    bool differed = compare(*fresh != NULL ? *fresh : "", running != NULL ? running : "") != 0;
    memory_free(*fresh);
    *fresh = memory_copy_string(running);
    return differed;
}

static bool keep_value(const struct setting *setting, struct config *fresh,
                       const struct config *running)
{
    if (setting->type == SETTING_LISTEN)
        return keep_addresses(setting_field(setting, fresh), setting_value(setting, running));
    if (setting_is_key_list(setting))
        return keep_text(setting_field(setting, fresh),
                         *(char *const *)setting_value(setting, running), strcmp);
    assert(setting->type == SETTING_SWITCH || setting->most > 0); /* the rest are numbers */
    size_t size = setting->type == SETTING_SWITCH ? sizeof(bool) : sizeof(int64_t);
    bool differed =
        memcmp(setting_field(setting, fresh), setting_value(setting, running), size) != 0;
    memcpy(setting_field(setting, fresh), setting_value(setting, running), size);
    return differed;
}

void config_keep_fixed(struct config *fresh, const struct config *running, struct buffer *names)
{
    const char *joint = "";
    for (size_t row = 0; row < setting_count; row++) {
        const struct setting *setting = &setting_table[row];
        if (setting->needs_restart && keep_value(setting, fresh, running)) {
            buffer_format(names, "%s%s.%s", joint, setting->section, setting->key);
            joint = ", ";
        }
    }
    if (keep_text(&fresh->cluster.name, running->cluster.name, strcasecmp))
        buffer_format(names, "%scluster.name", joint);
}
