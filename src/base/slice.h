/* A view of bytes that someone else owns. It is not NUL-terminated and may hold any byte. */
#ifndef BASE_SLICE_H
#define BASE_SLICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct slice {
    const char *data;
    size_t length;
};

#define SLICE(literal) ((struct slice){"" literal, sizeof(literal) - 1})

/* An object's own bytes, as a key for a table. */
#define SLICE_OF_OBJECT(object) ((struct slice){(const char *)&(object), sizeof(object)})

static inline struct slice slice_of(const char *text)
{
    return (struct slice){text, strlen(text)};
}

/* What is left after the first `count` bytes, which must exist. */
static inline struct slice slice_after(struct slice slice, size_t count)
{
    return (struct slice){slice.data + count, slice.length - count};
}

static inline bool slice_equal(struct slice a, struct slice b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

static inline bool slice_starts_with(struct slice slice, const char *prefix)
{
    size_t length = strlen(prefix);
    return slice.length >= length && (length == 0 || memcmp(slice.data, prefix, length) == 0);
}

/* Whether one starts with the other. */
static inline bool slice_overlaps(struct slice a, struct slice b)
{
    size_t length = a.length < b.length ? a.length : b.length;
    return length == 0 || memcmp(a.data, b.data, length) == 0;
}

/* Takes a line off `rest`, and returns it without its LF or CRLF. */
struct slice slice_take_line(struct slice *rest);

/* Takes what comes before the separator, or everything when there is none, and the separator. */
struct slice slice_take_until(struct slice *rest, char separator);

/* The value of the line "name:value", as INFO has them; empty when there is none. */
struct slice slice_field(struct slice lines, const char *name);

/* Where the text first occurs, or NULL. */
static inline const char *slice_find(struct slice slice, const char *text)
{
    return slice.length > 0 ? memmem(slice.data, slice.length, text, strlen(text)) : NULL;
}

static inline bool slice_contains(struct slice slice, const char *text)
{
    return slice_find(slice, text) != NULL;
}

/* By their bytes, with the shorter first where one starts the other. */
int slice_compare(struct slice a, struct slice b);

/* The same for qsort, of slices or of structs that start with one. */
int slice_compare_items(const void *a, const void *b);

/* Whether the slice is this word, as Redis reads an option: in any letter case, and up to a NUL. */
bool slice_is(struct slice slice, const char *word);

/* Whether it is one of the words, which end with NULL. */
bool slice_is_among(struct slice slice, const char *const *words);

/* Takes a time that tells nothing of how much of the secret the guess has right. */
bool slice_matches_secret(struct slice guess, const char *secret);

/* Reads a number as Redis does: no plus sign, leading zero, space or overflow. */
bool slice_to_integer(struct slice slice, long long *value);

/* The same for the same bytes in every process. Not for tables that clients fill. */
uint64_t slice_hash(struct slice slice);

/* Writes the bytes as printable ASCII with \xNN escapes, cut with "..." to fit, and returns `out`.
 * Text from a client or node passes through here on its way to a log line, INFO or a label. */
const char *slice_printable(struct slice slice, char *out, size_t size);

#endif
