#include "config/field.h"

#include <stdlib.h>

#include "base/memory.h"
#include "config/key_lists.h"
#include "config/quantity.h"
#include "config/spelling.h"
#include "config/text.h"

_Static_assert(sizeof(enum read_from) == sizeof(unsigned), "a choice is stored as an unsigned");

static const char *const switch_names[] = {"no", "yes", "false", "true", "off",
                                           "on", "0",   "1",     NULL};

static bool is_string(const struct setting *setting)
{
    return setting->type == SETTING_TEXT || setting->type == SETTING_FILE ||
           setting->type == SETTING_SECRET || setting_is_key_list(setting);
}

static bool find_choice(const char *const *choices, struct slice text, unsigned *index)
{
    for (unsigned at = 0; choices[at] != NULL; at++) {
        if (spelling_same(text, choices[at])) {
            *index = at;
            return true;
        }
    }
    return false;
}

static bool parse_scalar(const struct setting *setting, struct slice text, void *field)
{
    if (setting->type == SETTING_CHOICE)
        return find_choice(setting->choices, text, field);
    if (setting->type != SETTING_SWITCH)
        return quantity_parse(setting, text, field);
    unsigned index = 0;
    if (!find_choice(switch_names, text, &index))
        return false;
    *(bool *)field = index % 2 == 1;
    return true;
}

static void explain_refusal(const struct setting *setting, struct slice text, struct buffer *error)
{
    buffer_format(error, "expected ");
    field_describe(setting, error);
    buffer_format(error, ", not ");
    text_show(text, error);
    if (setting->type == SETTING_DURATION)
        buffer_format(error, "; the units are us, ms, s, m and h, and a bare number is seconds");
    if (setting->type == SETTING_SIZE)
        buffer_format(error, "; the units are kb, mb and gb, and a bare number is bytes");
    if (setting->type != SETTING_CHOICE || text.length == 0)
        return;
    const char *nearest = setting->choices[0];
    for (const char *const *choice = setting->choices; *choice != NULL; choice++) {
        if (spelling_distance(text, *choice) < spelling_distance(text, nearest))
            nearest = *choice;
    }
    buffer_format(error, "; did you mean %s?", nearest);
}

static bool parse_string(const struct setting *setting, struct slice text, char **field,
                         struct buffer *error)
{
    if (setting->type != SETTING_SECRET && (text_has_control(text) || !text_is_utf8(text))) {
        buffer_format(error, "the value has a control character or is not UTF-8");
        return false;
    }
    memory_free(*field);
    *field = text.length > 0 ? memory_copy(text.data, text.length) : NULL;
    return true;
}

bool field_parse(const struct setting *setting, struct slice text, struct config *config,
                 struct seed_login *login, struct buffer *error)
{
    void *field = setting_field(setting, config);
    if (setting->type == SETTING_LISTEN)
        return endpoints_parse_listeners(text, field, error);
    if (setting->type == SETTING_SEEDS)
        return endpoints_parse_seeds(text, field, login, error);
    if (setting->type == SETTING_REMAP)
        return endpoints_parse_remap(text, field, error);
    if (setting->type == SETTING_ZONES)
        return endpoints_parse_zones(text, field, error);
    if (setting_is_key_list(setting))
        return key_lists_parse(setting->type, text, field, error);
    if (is_string(setting))
        return parse_string(setting, text, field, error);
    if (parse_scalar(setting, text_trim(text), field))
        return true;
    explain_refusal(setting, text, error);
    return false;
}

static void print_string(const char *text, struct buffer *out)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-";
    const char *quote = text[strspn(text, plain)] != '\0' ? "\"" : "";
    buffer_format(out, "%s", quote);
    for (; *text != '\0'; text++)
        buffer_format(out, "%c%s", *text, *text == '"' ? "\"" : "");
    buffer_format(out, "%s", quote);
}

void field_print(const struct setting *setting, const struct config *config, struct buffer *out)
{
    const void *field = setting_value(setting, config);
    if (is_string(setting) && *(char *const *)field == NULL)
        return;
    switch (setting->type) {
    case SETTING_SWITCH:
        buffer_format(out, "%s", switch_names[*(const bool *)field]);
        break;
    case SETTING_CHOICE:
        buffer_format(out, "%s", setting->choices[*(const unsigned *)field]);
        break;
    case SETTING_TEXT:
    case SETTING_FILE:
        print_string(*(char *const *)field, out);
        break;
    case SETTING_TAGS:
    case SETTING_PATTERNS:
    case SETTING_DATABASES:
    case SETTING_PRESETS:
        key_lists_print(*(char *const *)field, out);
        break;
    case SETTING_SECRET:
        buffer_format(out, FIELD_MASK);
        break;
    case SETTING_LISTEN:
    case SETTING_SEEDS:
        endpoints_print(field, out);
        break;
    case SETTING_ZONES:
        endpoints_print_zones(field, out);
        break;
    case SETTING_REMAP:
        endpoints_print_remap(field, out);
        break;
    default:
        quantity_print(setting, *(const int64_t *)field, out);
    }
}

void field_describe(const struct setting *setting, struct buffer *out)
{
    static const char *const phrases[] = {
        [SETTING_COUNT] = "a whole number",

        [SETTING_MODE] = "an octal mode",
        [SETTING_DURATION] = "a duration",
        [SETTING_SIZE] = "a size",
        [SETTING_SWITCH] = "yes or no",
        [SETTING_CHOICE] = "",
        [SETTING_TEXT] = "text",
        [SETTING_FILE] = "a path",
        [SETTING_SECRET] = "a secret",
        [SETTING_LISTEN] = "a list of addresses",
        [SETTING_SEEDS] = "a list of addresses or URLs",
        [SETTING_REMAP] = "a list of rules",
        [SETTING_ZONES] = "a list of rules",
        [SETTING_TAGS] = "a list of rules",
        [SETTING_PATTERNS] = "a list of patterns",
        [SETTING_DATABASES] = "a list of numbers",
        [SETTING_PRESETS] = "a list of names",
    };
    buffer_format(out, "%s%s", setting->may_be_auto ? "auto or " : "", phrases[setting->type]);
    if (setting->most > 0) {
        buffer_format(out, " from ");
        quantity_print(setting, setting->least, out);
        buffer_format(out, " to ");
        quantity_print(setting, setting->most, out);
    }
    for (size_t at = 0; setting->choices != NULL && setting->choices[at] != NULL; at++) {
        const char *joint = setting->choices[at + 1] != NULL ? ", " : " or ";
        buffer_format(out, "%s%s", at > 0 ? joint : "", setting->choices[at]);
    }
}

void field_clear(const struct setting *setting, struct config *config)
{
    if (is_string(setting)) {
        char **text = setting_field(setting, config);
        memory_free(*text);
        *text = NULL;
    } else if (setting->type == SETTING_REMAP) {
        struct remap_list *rules = setting_field(setting, config);
        memory_free(rules->items);
        *rules = (struct remap_list){0};
    } else if (setting->type == SETTING_ZONES) {
        struct zone_list *rules = setting_field(setting, config);
        memory_free(rules->items);
        *rules = (struct zone_list){0};
    } else if (setting_is_list(setting)) {
        struct address_list *addresses = setting_field(setting, config);
        memory_free(addresses->items);
        *addresses = (struct address_list){0};
    }
}
