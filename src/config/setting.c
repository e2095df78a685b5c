#include "config/setting.h"

#include <assert.h>
#include <limits.h>

#include "base/memory.h"
#include "config/spelling.h"
#include "config/text.h"

/* What Redis and other proxies call a setting. These only steer the suggestion in an error. */
static const char *const other_names[][2] = {
    {"port", "listen"},     {"bind", "listen"},   {"host", "listen"},          {"port", "seeds"},
    {"host", "seeds"},      {"hosts", "seeds"},   {"nodes", "seeds"},          {"servers", "seeds"},
    {"url", "seeds"},       {"auth", "password"}, {"requirepass", "password"}, {"ssl", "tls"},
    {"workers", "threads"},
};

const struct setting *setting_at(size_t offset)
{
    size_t row = 0;
    while (row < setting_count && setting_table[row].offset != offset)
        row++;
    assert(row < setting_count);
    return &setting_table[row];
}

const char *setting_find_section(struct slice name)
{
    for (size_t row = 0; row < setting_count; row++) {
        if (spelling_same(name, setting_table[row].section))
            return setting_table[row].section;
    }
    return NULL;
}

const struct setting *setting_find(const char *section, struct slice key)
{
    for (size_t row = 0; row < setting_count; row++) {
        const struct setting *setting = &setting_table[row];
        if (strcmp(setting->section, section) == 0 && spelling_same(key, setting->key))
            return setting;
    }
    return NULL;
}

void setting_unknown_section(struct slice name, struct buffer *error)
{
    const char *nearest = setting_table[0].section;
    for (size_t row = 1; row < setting_count; row++) {
        const char *section = setting_table[row].section;
        if (spelling_distance(name, section) < spelling_distance(name, nearest))
            nearest = section;
    }
    buffer_format(error, "unknown section ");
    text_show(name, error);
    buffer_format(error, "; did you mean [%s]?", nearest);
}

static unsigned distance_to(const struct setting *setting, struct slice key)
{
    for (size_t at = 0; at < ARRAY_LENGTH(other_names); at++) {
        if (spelling_same(key, other_names[at][0]) && strcmp(setting->key, other_names[at][1]) == 0)
            return 0;
    }
    return spelling_distance(key, setting->key);
}

void setting_unknown_key(const char *section, struct slice key, struct buffer *error)
{
    const struct setting *nearest = setting_table;
    unsigned least = UINT_MAX;
    for (size_t row = 0; row < setting_count; row++) {
        const struct setting *setting = &setting_table[row];
        /* A key of another section must be clearly nearer to win. */
        unsigned distance =
            2 * distance_to(setting, key) + (strcmp(setting->section, section) != 0);
        if (distance < least) {
            least = distance;
            nearest = setting;
        }
    }
    buffer_format(error, "unknown key ");
    text_show(key, error);
    if (section[0] != '\0')
        buffer_format(error, " in [%s]", section);
    else
        buffer_format(error, " outside any section");
    buffer_format(error, "; did you mean %s in [%s]?", nearest->key, nearest->section);
}
