#include "config/key_lists.h"

#include "base/memory.h"
#include "config/preset.h"
#include "config/spelling.h"
#include "config/tag_rule.h"
#include "config/text.h"

static struct slice unquoted(struct slice text)
{
    bool quoted =
        text.length >= 2 && (text.data[0] == '"' || text.data[0] == '\'') &&
        memchr(text.data + 1, text.data[0], text.length - 1) == text.data + text.length - 1;
    return quoted ? text_trim((struct slice){text.data + 1, text.length - 2}) : text;
}

struct slice key_lists_next(struct slice *list)
{
    struct slice item = SLICE("");
    while (item.length == 0 && list->length > 0)
        item = unquoted(text_trim(slice_take_until(list, ',')));
    return item;
}

static struct slice all_of(const char *list)
{
    return slice_of(list != NULL ? list : "");
}

bool key_lists_has(struct slice list, struct slice item)
{
    while (list.length > 0) {
        if (slice_equal(key_lists_next(&list), item))
            return true;
    }
    return false;
}

void key_lists_print(const char *list, struct buffer *out)
{
    for (struct slice rest = all_of(list); rest.length > 0;) {
        text_write_item(key_lists_next(&rest), out);
        buffer_append(out, rest.length > 0 ? SLICE(", ") : SLICE(""));
    }
}

static void join(struct slice items, struct buffer *list)
{
    if (list->length > 0 && items.length > 0)
        buffer_append(list, SLICE(", "));
    buffer_append(list, items);
}

/* Each appends the item as it is kept, or else what is wrong. */
static bool read_rule(struct slice item, struct buffer *out)
{
    struct tag_rule rule;
    const char *problem = text_is_utf8(item) ? tag_rule_read(item, &rule) : "it is not UTF-8";
    if (problem != NULL) {
        buffer_append(out, slice_of(problem));
        return false;
    }
    buffer_append(out, rule.pattern.length > 0 ? rule.pattern : SLICE(TAG_RULE_EMPTY));
    if (rule.tag.length > 0)
        buffer_format(out, " -> %.*s", (int)rule.tag.length, rule.tag.data);
    if (out->length < TAG_RULE_SIZE)
        return true;
    out->length = 0;
    buffer_format(out, "it is longer than 199 bytes");
    return false;
}

static bool read_pattern(struct slice item, struct buffer *out)
{
    bool valid = text_is_utf8(item) && !text_has_control(item) && !slice_contains(item, " ") &&
                 !slice_contains(item, "\"");
    buffer_append(
        out,
        valid
            ? item
            : SLICE("put commas between patterns, and a ? for a space, quote or odd byte in one"));
    return valid;
}

static bool read_database(struct slice item, struct buffer *out)
{
    long long number = 0;
    bool valid = slice_to_integer(item, &number) && number >= 0;
    buffer_append(out, valid ? item : SLICE("expected a database's number"));
    return valid;
}

static bool read_preset(struct slice item, struct buffer *out)
{
    for (const struct preset *preset = preset_table; preset->name != NULL; preset++) {
        if (spelling_same(item, preset->name)) {
            buffer_append(out, slice_of(preset->name));
            return true;
        }
    }
    buffer_format(out, "there is no such preset; there are");
    for (const struct preset *preset = preset_table; preset->name != NULL; preset++)
        buffer_format(out, "%s %s", preset != preset_table ? "," : "", preset->name);
    return false;
}

size_t key_lists_count(struct slice list)
{
    size_t count = 0;
    while (key_lists_next(&list).length > 0)
        count++;
    return count;
}

bool key_lists_parse(enum setting_type type, struct slice text, char **list, struct buffer *error)
{
    struct buffer all = {0};
    bool valid = true;
    join(all_of(*list), &all);
    text = unquoted(text_trim(text));
    for (struct slice item; valid && (item = key_lists_next(&text)).length > 0;) {
        struct buffer read = {0};
        valid = type == SETTING_TAGS       ? read_rule(item, &read)
                : type == SETTING_PATTERNS ? read_pattern(item, &read)
                : type == SETTING_PRESETS  ? read_preset(item, &read)
                                           : read_database(item, &read);
        if (!valid) {
            text_show(item, error);
            buffer_format(error, ": %s", buffer_string(&read));
        } else if (!key_lists_has(buffer_slice(&all), buffer_slice(&read))) {
            join(buffer_slice(&read), &all);
        }
        all.failed |= read.failed;
        buffer_free(&read);
        if (valid && type == SETTING_TAGS &&
            key_lists_count(buffer_slice(&all)) > KEY_LISTS_MOST_RULES) {
            buffer_format(error, "there are more than %d rules", KEY_LISTS_MOST_RULES);
            valid = false;
        }
    }
    if (all.failed)
        memory_exhausted();
    memory_free(*list);
    *list = all.length > 0 ? memory_copy(all.data, all.length) : NULL;
    buffer_free(&all);
    return valid;
}

void key_lists_write_layout(const struct config *config, struct buffer *out)
{
    for (int64_t database = 0; database < config->keys.databases; database++) {
        struct buffer number = {0};
        buffer_format(&number, "%d", (int)database);
        if (key_lists_has(all_of(config->keys.one_slot_databases), buffer_slice(&number)))
            join(buffer_slice(&number), out);
        out->failed |= number.failed;
        buffer_free(&number);
    }
    join(all_of(config->keys.tag), out);
    for (const struct preset *preset = preset_table; preset->name != NULL; preset++) {
        if (key_lists_has(all_of(config->keys.presets), slice_of(preset->name)))
            join(slice_of(preset->rules), out);
    }
}

void key_lists_explain(const struct config *config, struct buffer *out)
{
    for (const struct preset *preset = preset_table; preset->name != NULL; preset++) {
        if (key_lists_has(all_of(config->keys.presets), slice_of(preset->name)))
            buffer_format(out, "; %s stands for: tag = %s\n", preset->name, preset->rules);
    }
}
