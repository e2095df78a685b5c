#include "resp/inline.h"

#include <ctype.h>

#include "resp/write.h"

static int hex_value(char digit)
{
    return isdigit((unsigned char)digit) ? digit - '0' : tolower((unsigned char)digit) - 'a' + 10;
}

static char take(struct slice *rest, size_t count)
{
    char last = rest->data[count - 1];
    *rest = slice_after(*rest, count);
    return last;
}

static char take_in_double_quotes(struct slice *rest)
{
    const char *at = rest->data;
    if (at[0] != '\\' || rest->length < 2)
        return take(rest, 1);
    if (rest->length >= 4 && at[1] == 'x' && isxdigit((unsigned char)at[2]) &&
        isxdigit((unsigned char)at[3])) {
        take(rest, 4);
        return (char)(hex_value(at[2]) * 16 + hex_value(at[3]));
    }
    static const char letters[] = "nrtba";
    char letter = take(rest, 2);
    const char *known = memchr(letters, letter, sizeof(letters) - 1);
    if (known != NULL)
        return "\n\r\t\b\a"[known - letters];
    return letter;
}

/* A closing quote ends the word, and must be followed by a space or by nothing. */
static bool read_quoted(struct slice *rest, char quote, struct buffer *word)
{
    while (rest->length > 0 && rest->data[0] != quote) {
        char byte = '\0';
        if (quote == '"')
            byte = take_in_double_quotes(rest);
        else
            byte = take(rest, slice_starts_with(*rest, "\\'") ? 2 : 1);
        buffer_append(word, (struct slice){&byte, 1});
    }
    if (rest->length == 0)
        return false;
    take(rest, 1);
    return rest->length == 0 || isspace((unsigned char)rest->data[0]);
}

static bool read_word(struct slice *rest, struct buffer *word)
{
    while (rest->length > 0) {
        char byte = take(rest, 1);
        if (byte == ' ' || byte == '\t' || byte == '\r')
            break;
        if (byte == '"' || byte == '\'')
            return read_quoted(rest, byte, word);
        buffer_append(word, (struct slice){&byte, 1});
    }
    return true;
}

bool inline_to_array(struct slice line, struct buffer *out)
{
    struct buffer words = {0};
    struct buffer word = {0};
    size_t count = 0;
    bool balanced = true;
    while (balanced && line.length > 0) {
        if (isspace((unsigned char)line.data[0])) {
            take(&line, 1);
            continue;
        }
        word.length = 0;
        balanced = read_word(&line, &word);
        write_bulk(&words, buffer_slice(&word));
        count++;
    }
    write_array(out, count);
    buffer_move(out, &words);
    out->failed |= word.failed;
    buffer_free(&word);
    return balanced;
}
