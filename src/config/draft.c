#include "config/draft.h"

#include <stdlib.h>

#include "base/memory.h"

static void destroy(struct config *config)
{
    for (size_t row = 0; row < setting_count; row++)
        field_clear(&setting_table[row], config);
    memory_free(config->cluster.name);
    memory_free(config->path);
    memory_free(config);
}

void draft_start(struct draft *draft, struct buffer *error)
{
    *draft = (struct draft){
        .config = memory_new(sizeof(struct config)),
        .origins = memory_new(setting_count * sizeof(struct origin)),
        .error = error,
    };
    atomic_init(&draft->config->references, 1);
    draft->config->destroy = destroy;
    for (size_t row = 0; row < setting_count; row++) {
        const struct setting *setting = &setting_table[row];
        if (!field_parse(setting, slice_of(setting->initial), draft->config, &draft->login, error))
            abort();
    }
}

struct config *draft_finish(struct draft *draft)
{
    memory_free(draft->origins);
    endpoints_free_login(&draft->login);
    buffer_free(&draft->cluster_names);
    return draft->config;
}

/* A value that loses is still checked, so that a mistake shows before the day it is needed. */
static bool check_only(const struct setting *setting, struct slice text, struct buffer *cause)
{
    struct config scratch = {0};
    struct seed_login login = {0};
    bool valid = field_parse(setting, text, &scratch, &login, cause);
    field_clear(setting, &scratch);
    endpoints_free_login(&login);
    return valid;
}

static bool store(struct draft *draft, const struct setting *setting, struct slice text,
                  struct origin origin, struct buffer *cause)
{
    struct origin *current = &draft->origins[setting - setting_table];
    if (origin.layer < current->layer)
        return check_only(setting, text, cause);
    if (origin.layer > current->layer) {
        field_clear(setting, draft->config);
        if (setting->type == SETTING_SEEDS)
            endpoints_free_login(&draft->login);
    }
    *current = origin;
    return field_parse(setting, text, draft->config, &draft->login, cause);
}

bool draft_assign(struct draft *draft, const struct setting *setting, struct slice text,
                  struct origin origin)
{
    struct buffer cause = {0};
    bool valid = store(draft, setting, text, origin, &cause);
    if (!valid)
        buffer_format(draft_error_at(draft, origin), "%s.%s: %s", setting->section, setting->key,
                      buffer_string(&cause));
    buffer_free(&cause);
    return valid;
}

struct origin draft_origin(const struct draft *draft, const struct setting *setting)
{
    return draft->origins[setting - setting_table];
}

struct buffer *draft_error_at(struct draft *draft, struct origin origin)
{
    buffer_append(draft->error, origin.place);
    if (origin.line > 0)
        buffer_format(draft->error, ":%u", origin.line);
    if (origin.place.length > 0)
        buffer_format(draft->error, ": ");
    return draft->error;
}

bool draft_refuse(struct draft *draft, const struct setting *setting, const char *format, ...)
{
    buffer_format(draft_error_at(draft, draft_origin(draft, setting)), "%s.%s: ", setting->section,
                  setting->key);
    va_list arguments;
    va_start(arguments, format);
    buffer_format_list(draft->error, format, arguments);
    va_end(arguments);
    return false;
}
