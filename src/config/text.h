/* Text as people save it: files in any Unicode encoding, stray spaces, and quoting it in errors. */
#ifndef CONFIG_TEXT_H
#define CONFIG_TEXT_H

#include "base/buffer.h"

/* Appends a file's bytes to `out`. Returns NULL, or a phrase that says what went wrong. */
const char *text_read_file(const char *path, struct buffer *out);

/* Appends the bytes as UTF-8 with no byte-order mark and with \n for every kind of line end.
 * Returns NULL, or a constant phrase. Bytes that are not UTF-16 or UTF-32 pass unchecked. */
const char *text_decode(struct slice bytes, struct buffer *out);

bool text_is_utf8(struct slice text);
bool text_has_control(struct slice text);

/* The bytes in the space that `text` starts with, no-break and zero-width ones included; or 0. */
size_t text_space_length(struct slice text);

struct slice text_trim(struct slice text);

/* Returns what is before the first `mark` and leaves what is after it in `text`. Without a mark it
 * returns everything, and `text->data` becomes NULL. */
struct slice text_cut(struct slice *text, const char *mark);

/* Appends a list's item, in quotes if its first character would mean something else in a file. */
void text_write_item(struct slice item, struct buffer *out);

/* Whether the text looks like a URL with a login, or like a line that ran into the next. */
bool text_may_hold_secret(struct slice text);

/* Appends the text for an error: quoted, escaped and short, or withheld if it may hold a secret. */
void text_show(struct slice text, struct buffer *error);

#endif
