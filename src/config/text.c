#include "config/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>

#include "base/memory.h"

enum {
    LARGEST_FILE = 1024 * 1024,
    BYTE_ORDER_MARK = 0xfeff,
    HIGH_SURROGATE = 0xd800,
    LOW_SURROGATE = 0xdc00,
    SURROGATES_END = 0xe000,
    UNICODE_END = 0x110000,
};

struct encoding {
    size_t width;
    bool big_endian;
};

static const char *const spaces[] = {
    " ",
    "\t",
    "\n",
    "\r",
    "\xc2\xa0",
    "\xe2\x80\x8b",
    "\xe2\x80\xaf",
    "\xe3\x80\x80",
    "\xef\xbb\xbf",
};

const char *text_read_file(const char *path, struct buffer *out)
{
    FILE *file = fopen(path, "re");
    if (file == NULL)
        return strerror(errno);
    char chunk[4096];
    size_t count = sizeof(chunk);
    while (count == sizeof(chunk) && out->length <= LARGEST_FILE && !out->failed) {
        count = fread(chunk, 1, sizeof(chunk), file);
        buffer_append(out, (struct slice){chunk, count});
    }
    const char *problem = ferror(file) ? strerror(errno) : NULL;
    (void)fclose(file);
    if (out->length > LARGEST_FILE)
        return "it is larger than 1mb";
    return out->failed ? "out of memory" : problem;
}

static uint32_t unit_at(struct slice bytes, size_t at, struct encoding encoding)
{
    uint32_t unit = 0;
    for (size_t byte = 0; byte < encoding.width; byte++) {
        size_t from = at + (encoding.big_endian ? byte : encoding.width - 1 - byte);
        unit = unit << 8 | (unsigned char)bytes.data[from];
    }
    return unit;
}

/* A wide encoding shows in its first unit: the byte-order mark, or an ASCII character. */
static struct encoding encoding_of(struct slice bytes)
{
    static const struct encoding wide[] = {{4, false}, {4, true}, {2, false}, {2, true}};
    for (size_t at = 0; at < ARRAY_LENGTH(wide); at++) {
        uint32_t first = bytes.length >= wide[at].width ? unit_at(bytes, 0, wide[at]) : 0;
        if (first == BYTE_ORDER_MARK || (first > 0 && first < 0x80))
            return wide[at];
    }
    return (struct encoding){1, false};
}

static bool is_character(uint32_t point)
{
    return point < UNICODE_END && (point < HIGH_SURROGATE || point >= SURROGATES_END);
}

static size_t utf8_length(uint32_t point)
{
    return 1 + (size_t)(point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
}

static void append_utf8(uint32_t point, struct buffer *out)
{
    static const unsigned char leads[] = {0, 0, 0xc0, 0xe0, 0xf0};
    size_t length = utf8_length(point);
    char bytes[4];
    for (size_t at = length - 1; at > 0; at--, point >>= 6)
        bytes[at] = (char)(0x80 | (point & 0x3f));
    bytes[0] = (char)(leads[length] | point);
    buffer_append(out, (struct slice){bytes, length});
}

/* Reads the character at `*at` and moves past it. */
static uint32_t take_point(struct slice bytes, size_t *at, struct encoding encoding)
{
    uint32_t point = unit_at(bytes, *at, encoding);
    *at += encoding.width;
    if (encoding.width != 2 || point < HIGH_SURROGATE || point >= LOW_SURROGATE ||
        *at == bytes.length)
        return point;
    uint32_t low = unit_at(bytes, *at, encoding);
    if (low < LOW_SURROGATE || low >= SURROGATES_END)
        return point;
    *at += encoding.width;
    return 0x10000 + ((point - HIGH_SURROGATE) << 10) + (low - LOW_SURROGATE);
}

const char *text_decode(struct slice bytes, struct buffer *out)
{
    if (slice_starts_with(bytes, "\xef\xbb\xbf"))
        bytes = slice_after(bytes, 3);
    struct encoding encoding = encoding_of(bytes);
    if (bytes.length % encoding.width != 0)
        return "it ends in the middle of a character; save it as UTF-8";
    uint32_t previous = 0;
    for (size_t at = 0; at < bytes.length;) {
        bool first = at == 0;
        uint32_t point = take_point(bytes, &at, encoding);
        if (point == 0 || !is_character(point))
            return "it is not text; save it as UTF-8";
        if (point == '\r')
            buffer_append(out, SLICE("\n"));
        else if (encoding.width == 1 && point >= 0x80)
            buffer_append(out, (struct slice){bytes.data + at - 1, 1});
        else if (!(point == '\n' && previous == '\r') && !(first && point == BYTE_ORDER_MARK))
            append_utf8(point, out);
        previous = point;
    }
    return out->failed ? "out of memory" : NULL;
}

bool text_is_utf8(struct slice text)
{
    for (size_t at = 0; at < text.length;) {
        unsigned char lead = (unsigned char)text.data[at++];
        if (lead < 0x80)
            continue;
        size_t length = 2 + (size_t)(lead >= 0xe0) + (lead >= 0xf0);
        uint32_t point = lead & (0xffU >> length);
        for (size_t more = 1; more < length; more++, at++) {
            if (at == text.length || ((unsigned char)text.data[at] & 0xc0) != 0x80)
                return false;
            point = point << 6 | ((unsigned char)text.data[at] & 0x3f);
        }
        if (lead < 0xc0 || !is_character(point) || utf8_length(point) != length)
            return false;
    }
    return true;
}

bool text_has_control(struct slice text)
{
    for (size_t at = 0; at < text.length; at++) {
        if (iscntrl((unsigned char)text.data[at]))
            return true;
    }
    return false;
}

size_t text_space_length(struct slice text)
{
    if (text.length == 0 || isgraph((unsigned char)text.data[0]))
        return 0;
    for (size_t at = 0; at < ARRAY_LENGTH(spaces); at++) {
        if (slice_starts_with(text, spaces[at]))
            return strlen(spaces[at]);
    }
    return 0;
}

struct slice text_trim(struct slice text)
{
    while (text_space_length(text) > 0)
        text = slice_after(text, text_space_length(text));
    size_t end = 0;
    for (size_t at = 0; at < text.length;) {
        size_t space = text_space_length(slice_after(text, at));
        at += space > 0 ? space : 1;
        if (space == 0)
            end = at;
    }
    return (struct slice){text.data, end};
}

struct slice text_cut(struct slice *text, const char *mark)
{
    struct slice before = *text;
    const char *found = slice_find(before, mark);
    *text = (struct slice){0};
    if (found != NULL) {
        size_t length = (size_t)(found - before.data);
        *text = slice_after(before, length + strlen(mark));
        before.length = length;
    }
    return before;
}

bool text_may_hold_secret(struct slice text)
{
    return slice_contains(text, "@") || slice_contains(text, "=") || slice_contains(text, "://");
}

void text_show(struct slice text, struct buffer *error)
{
    char shown[80];
    if (text_may_hold_secret(text))
        buffer_format(error, "(not shown, as it may hold a secret)");
    else
        buffer_format(error, "\"%s\"", slice_printable(text, shown, sizeof(shown)));
}

void text_write_item(struct slice item, struct buffer *out)
{
    bool is_plain = item.length > 0 && strchr("#;'\xe2", item.data[0]) == NULL;
    buffer_format(out, is_plain ? "%.*s" : "\"%.*s\"", (int)item.length, item.data);
}
