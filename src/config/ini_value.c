#include "config/ini_value.h"

#include "config/text.h"

static const char ambiguous[] =
    "a ; or # here could be a comment or part of the secret; put the secret in quotes";

static bool opens_comment(struct slice text)
{
    return slice_starts_with(text, ";") || slice_starts_with(text, "#");
}

bool ini_value_is_blank(struct slice text)
{
    text = text_trim(text);
    return text.length == 0 || opens_comment(text);
}

/* A comment starts with ; or #, at the start or after a space. */
static size_t length_before_comment(struct slice text)
{
    if (opens_comment(text))
        return 0;
    for (size_t at = 0; at < text.length; at++) {
        size_t space = text_space_length(slice_after(text, at));
        if (space > 0 && opens_comment(slice_after(text, at + space)))
            return at;
    }
    return text.length;
}

static const char *read_quoted(struct slice text, bool secret, struct buffer *out)
{
    const char quote[] = {text.data[0], '\0'};
    struct slice rest = slice_after(text, 1);
    for (;;) {
        buffer_append(out, text_cut(&rest, quote));
        if (rest.data == NULL)
            return "the closing quote is missing";
        if (!slice_starts_with(rest, quote))
            break;
        buffer_append(out, slice_of(quote));
        rest = slice_after(rest, 1);
    }
    /* In "a";b" or "a" ;b", the last quote may be the one that was meant to close the secret. */
    bool doubtful = secret && rest.length > 0 &&
                    (opens_comment(rest) || rest.data[rest.length - 1] == quote[0]);
    if (doubtful || !ini_value_is_blank(rest))
        return "there is text after the closing quote; write a quote inside quotes twice";
    return NULL;
}

/* redis://user:1234 ;abc@host would otherwise be the host "user" and a comment. */
static bool cuts_login(struct slice value, struct slice comment)
{
    return slice_contains(value, "://") && !slice_contains(value, "@") &&
           slice_contains(comment, "@") && !slice_contains(comment, "://");
}

static const char *read_bare(struct slice text, bool secret, struct buffer *out)
{
    size_t length = length_before_comment(text);
    struct slice value = {text.data, length};
    if (cuts_login(value, slice_after(text, length)))
        return "a ; or # here could be a comment or part of a URL; write a space in a URL as %20";
    /* `password = ; a note` sets none, but `password = ;abc` must not leave the proxy open. */
    bool only_note = length == 0 && text.length > 0 && text_space_length(slice_after(text, 1)) > 0;
    if (secret && length < text.length && !only_note)
        return ambiguous;
    if (slice_starts_with(text, "\xe2\x80\x9c") || slice_starts_with(text, "\xe2\x80\x98") ||
        slice_starts_with(text, "\xe2\x80\x9e"))
        return "the value starts with a curly quote; use straight ones";
    buffer_append(out, text_trim(value));
    return NULL;
}

const char *ini_value_read(const struct setting *setting, struct slice text, struct buffer *out)
{
    text = text_trim(text);
    bool secret = setting->type == SETTING_SECRET;
    /* A list may have quotes around each item, so its own parser drops them. */
    bool quoted = !setting_is_list(setting) &&
                  (slice_starts_with(text, "\"") || slice_starts_with(text, "'"));
    const char *problem = quoted ? read_quoted(text, secret, out) : read_bare(text, secret, out);
    if (problem == NULL && !text_is_utf8(buffer_slice(out)))
        return "the value is not UTF-8; save the file as UTF-8";
    return out->failed ? "out of memory" : problem;
}
