#include "base/slice.h"

#include <assert.h>
#include <limits.h>
#include <stdio.h>
#include <strings.h>

struct slice slice_take_line(struct slice *rest)
{
    const char *newline = memchr(rest->data, '\n', rest->length);
    struct slice line = {rest->data,
                         newline != NULL ? (size_t)(newline - rest->data) : rest->length};
    *rest = slice_after(*rest, line.length + (newline != NULL));
    if (line.length > 0 && line.data[line.length - 1] == '\r')
        line.length--;
    return line;
}

bool slice_is(struct slice slice, const char *word)
{
    size_t length = strlen(word);
    return slice.length >= length && (slice.length == length || slice.data[length] == '\0') &&
           (length == 0 || strncasecmp(slice.data, word, length) == 0);
}

bool slice_is_among(struct slice slice, const char *const *words)
{
    while (*words != NULL && !slice_is(slice, *words))
        words++;
    return *words != NULL;
}

int slice_compare(struct slice a, struct slice b)
{
    size_t length = a.length < b.length ? a.length : b.length;
    int order = length > 0 ? memcmp(a.data, b.data, length) : 0;
    return order != 0 ? order : (a.length > b.length) - (a.length < b.length);
}

int slice_compare_items(const void *a, const void *b)
{
    return slice_compare(*(const struct slice *)a, *(const struct slice *)b);
}

struct slice slice_take_until(struct slice *rest, char separator)
{
    const char *end = memchr(rest->data, separator, rest->length);
    struct slice taken = {rest->data, end != NULL ? (size_t)(end - rest->data) : rest->length};
    *rest = slice_after(*rest, taken.length + (end != NULL ? 1 : 0));
    return taken;
}

struct slice slice_field(struct slice lines, const char *name)
{
    while (lines.length > 0) {
        struct slice line = slice_take_line(&lines);
        if (slice_equal(slice_take_until(&line, ':'), slice_of(name)))
            return line;
    }
    return SLICE("");
}

bool slice_matches_secret(struct slice guess, const char *secret)
{
    size_t length = strlen(secret);
    volatile unsigned difference = guess.length != length;
    for (size_t at = 0; at < guess.length; at++)
        difference |= (unsigned char)(guess.data[at] ^ secret[at % (length + 1)]);
    return difference == 0;
}

bool slice_to_integer(struct slice slice, long long *value)
{
    if (slice.length == 1 && slice.data[0] == '0') {
        *value = 0;
        return true;
    }
    bool negative = slice.length > 0 && slice.data[0] == '-';
    size_t at = negative ? 1 : 0;
    if (at == slice.length || slice.data[at] == '0' || slice.length - at > 19)
        return false;
    unsigned long long magnitude = 0;
    for (; at < slice.length; at++) {
        if (slice.data[at] < '0' || slice.data[at] > '9')
            return false;
        magnitude = magnitude * 10 + (unsigned)(slice.data[at] - '0');
    }
    if (magnitude > (unsigned long long)LLONG_MAX + (negative ? 1 : 0))
        return false;
    *value = negative ? -(long long)(magnitude - 1) - 1 : (long long)magnitude;
    return true;
}

uint64_t slice_hash(struct slice slice)
{
    uint64_t hash = 0xcbf29ce484222325U; /* FNV-1a */
    for (size_t at = 0; at < slice.length; at++)
        hash = (hash ^ (unsigned char)slice.data[at]) * 0x100000001b3U;
    return hash;
}

const char *slice_printable(struct slice slice, char *out, size_t size)
{
    assert(size >= sizeof("\\xNN..."));
    size_t used = 0;
    for (size_t at = 0; at < slice.length; at++) {
        if (used + sizeof("\\xNN...") > size) {
            memcpy(out + used, "...", 3);
            used += 3;
            break;
        }
        unsigned char byte = (unsigned char)slice.data[at];
        if (byte >= ' ' && byte <= '~' && byte != '\\')
            out[used++] = (char)byte;
        else
            used += (size_t)snprintf(out + used, size - used, "\\x%02x", byte);
    }
    out[used] = '\0';
    return out;
}
