#include "naming/layout.h"

#include <ctype.h>
#include <stdio.h>

#include "base/memory.h"
#include "cluster/slot.h"
#include "config/key_lists.h"
#include "config/tag_rule.h"
#include "naming/database.h"

enum {
    MOST_ITEMS = DATABASE_MOST + 2 * KEY_LISTS_MOST_RULES,
    DATABASE_TAG_SIZE = 8,
};

struct layout {
    struct buffer text;
    struct buffer lua;
    char (*database_tags)[DATABASE_TAG_SIZE]; /* NULL with no one-slot database */
    size_t count;
    struct tag_rule rules[];
};

struct layout *layout_own;

/* Whether all names that start with one that the rule matches get the same tag: it ends with a star
 * outside its braces, and no earlier rule gives any of them another. */
static bool is_closed(const struct layout *layout, const struct tag_rule *rule)
{
    bool closed = rule->pattern.length > 0 && rule->pattern.data[rule->pattern.length - 1] == '*';
    for (const struct tag_rule *earlier = layout->rules; closed && earlier != rule; earlier++) {
        size_t shared = earlier->starts[1] < rule->starts[1] ? earlier->starts[1] : rule->starts[1];
        closed = (rule->tag.length > 0 && slice_equal(earlier->tag, rule->tag)) ||
                 (earlier->stars == 0 && earlier->starts[1] < rule->starts[1]) ||
                 memcmp(earlier->letters, rule->letters, shared) != 0;
    }
    return closed;
}

/* " ^PATTERN$ TAG", where TAG is "{" for the capture; and if it is closed, " +". */
static void write_for_lua(struct layout *layout, const struct tag_rule *rule)
{
    struct buffer *out = &layout->lua;
    struct slice tag = rule->tag.length > 0 ? rule->tag : SLICE("{");
    size_t stars = 0;
    buffer_append(out, SLICE(" ^"));
    for (size_t at = 0; at < rule->pattern.length; at++) {
        unsigned char symbol = (unsigned char)rule->pattern.data[at];
        if (symbol == '*')
            buffer_append(out, ++stars < rule->stars ? SLICE(".-") : SLICE(".*"));
        else if (symbol == '{' || symbol == '}')
            buffer_append(out, symbol == '{' ? SLICE("(") : SLICE(")"));
        else
            buffer_format(out, "%s%c", ispunct(symbol) ? "%" : "", symbol);
    }
    buffer_format(out, "$ %.*s", (int)tag.length, tag.data);
    if (is_closed(layout, rule))
        buffer_append(out, SLICE(" +"));
}

static bool add_item(struct layout *layout, struct slice item)
{
    long long database = 0;
    if (!slice_to_integer(item, &database)) {
        struct tag_rule *rule = &layout->rules[layout->count++];
        if (tag_rule_read(item, rule) != NULL)
            return false;
        write_for_lua(layout, rule);
        return true;
    }
    if (database < 0 || database >= DATABASE_MOST)
        return false;
    if (layout->database_tags == NULL)
        layout->database_tags = memory_new(DATABASE_MOST * sizeof(*layout->database_tags));
    (void)snprintf(layout->database_tags[database], DATABASE_TAG_SIZE, "db%u", (unsigned)database);
    buffer_format(&layout->lua, " =%u=", (unsigned)database);
    return true;
}

struct layout *layout_new(struct slice text)
{
    size_t items = key_lists_count(text);
    if (items > MOST_ITEMS || text.length > (size_t)MOST_ITEMS * TAG_RULE_SIZE)
        return NULL;
    struct layout *layout = memory_new(sizeof(*layout) + items * sizeof(struct tag_rule));
    buffer_append(&layout->text, text);
    bool valid = !layout->text.failed;
    for (struct slice rest = buffer_slice(&layout->text); valid && items-- > 0;)
        valid = add_item(layout, key_lists_next(&rest));
    if (valid && !layout->lua.failed)
        return layout;
    layout_free(layout);
    return NULL;
}

void layout_free(struct layout *layout)
{
    if (layout == NULL)
        return;
    buffer_free(&layout->text);
    buffer_free(&layout->lua);
    memory_free(layout->database_tags);
    memory_free(layout);
}

struct slice layout_text(const struct layout *layout)
{
    return layout != NULL ? buffer_slice(&layout->text) : SLICE("");
}

struct slice layout_for_lua(const struct layout *layout)
{
    return layout != NULL ? buffer_slice(&layout->lua) : SLICE("");
}

bool layout_is_one_slot(const struct layout *layout, unsigned database)
{
    return layout != NULL && layout->database_tags != NULL &&
           layout->database_tags[database][0] != '\0';
}

struct placing layout_place(const struct layout *layout, unsigned database, struct slice name)
{
    if (layout_is_one_slot(layout, database))
        return (struct placing){slice_of(layout->database_tags[database]), SLICE("")};
    for (size_t index = 0; layout != NULL && index < layout->count; index++) {
        struct slice tag;
        if (!tag_rule_may_match(&layout->rules[index], name) ||
            !tag_rule_match(&layout->rules[index], name, &tag))
            continue;
        if (slot_hashed_part(name).length < name.length)
            break;
        return (struct placing){tag, layout->rules[index].text};
    }
    return (struct placing){SLICE(""), SLICE("")};
}

struct placing layout_place_prefix(const struct layout *layout, unsigned database,
                                   struct slice prefix)
{
    if (layout_is_one_slot(layout, database))
        return layout_place(layout, database, prefix);
    bool has_own_tag = slot_hashed_part(prefix).length < prefix.length;
    for (size_t index = 0; layout != NULL && index < layout->count && !has_own_tag; index++) {
        const struct tag_rule *rule = &layout->rules[index];
        if (slice_overlaps((struct slice){rule->letters, rule->starts[1]}, prefix))
            return (struct placing){rule->pattern, rule->text};
    }
    return (struct placing){SLICE(""), SLICE("")};
}

void layout_write_cause(struct placing placing, struct buffer *out)
{
    buffer_append(out, placing.rule.length > 0 ? SLICE("tag = ") : SLICE("one_slot_databases = "));
    buffer_append(out,
                  placing.rule.length > 0 ? placing.rule : slice_after(placing.tag, strlen("db")));
}

void layout_write_mark(struct slice tag, struct buffer *out)
{
    if (tag.length == 0)
        return;
    buffer_append(out, SLICE(DATABASE_MARK));
    buffer_append(out, tag);
    buffer_append(out, SLICE("}"));
}

void layout_setup(const struct config *config)
{
    struct buffer text = {0};
    key_lists_write_layout(config, &text);
    layout_own = text.length > 0 ? layout_new(buffer_slice(&text)) : NULL;
    if (text.failed || (text.length > 0 && layout_own == NULL))
        memory_exhausted();
    buffer_free(&text);
}
