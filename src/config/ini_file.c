/* inih finds the sections and keys, but never sees a value: it would cut one at 200 bytes or at
 * " ;", and only some builds let that be changed. So its reader splits each line:
 *
 *     password = "a ;b"  ; note      inih gets `password =`, and the handler reads the rest
 *     [cluster eu]       ; note      inih gets `[cluster eu]` and then `=`, a key with no name,
 *                                    as it reports a section only along with a key */
#include "config/ini_file.h"

#include <ctype.h>
#include <ini.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/table.h"
#include "config/ini_value.h"
#include "config/text.h"

enum {
    LONGEST_NAME = 48 /* inih silently cuts a section's name at 49 bytes */
};

struct reading {
    struct draft *draft;
    struct slice rest;  /* lines not yet read */
    struct slice value; /* what follows the current line's key */
    struct origin origin;
    const char *section; /* from the settings table; "" before the first */
    bool after_heading;
    bool failed;
    struct table seen; /* "section name.key" and "section name" to the line that first had it */
    char cluster[LONGEST_NAME + 1]; /* the current section's name, in lower case */
};

static struct buffer *fail(struct reading *reading)
{
    reading->failed = true;
    return draft_error_at(reading->draft, reading->origin);
}

static size_t name_length(struct slice text)
{
    size_t length = 0;
    while (length < text.length &&
           (isalnum((unsigned char)text.data[length]) || strchr("_-.", text.data[length]) != NULL))
        length++;
    return length;
}

static void feed_heading(struct reading *reading, struct slice line, char *out, size_t size)
{
    struct slice after = slice_after(line, 1);
    struct slice heading = text_trim(text_cut(&after, "]"));
    if (after.data == NULL || !ini_value_is_blank(after) || heading.length == 0 ||
        slice_contains(heading, ";"))
        buffer_format(fail(reading), "expected a heading such as [proxy], alone on its line");
    else if (heading.length > LONGEST_NAME)
        buffer_format(fail(reading), "a heading has at most %d characters", LONGEST_NAME);
    else
        (void)snprintf(out, size, "[%.*s]", (int)heading.length, heading.data);
    reading->after_heading = true;
}

static void feed_key(struct reading *reading, struct slice line, char *out, size_t size)
{
    size_t length = name_length(line);
    struct slice after = text_trim(slice_after(line, length));
    /* A colon needs a space after it, or a stray host:port would pass for a setting. */
    bool colon = slice_starts_with(after, ":") &&
                 (after.length == 1 || text_space_length(slice_after(after, 1)) > 0);
    if (length == 0 || length > LONGEST_NAME || !(colon || slice_starts_with(after, "="))) {
        /* The line is not shown: it may be a secret that lost its key. */
        buffer_format(fail(reading), "expected KEY = VALUE, a [section] or a ; comment (to "
                                     "continue a list on another line, repeat its key)");
        return;
    }
    reading->value = slice_after(after, 1);
    (void)snprintf(out, size, "%.*s =", (int)length, line.data);
}

static char *feed_line(char *out, int size, void *context)
{
    struct reading *reading = context;
    if (reading->failed || (reading->rest.data == NULL && !reading->after_heading))
        return NULL;
    (void)snprintf(out, (size_t)size, "%s", reading->after_heading ? "=" : "");
    if (reading->after_heading) {
        reading->after_heading = false;
        return out;
    }
    struct slice line = text_trim(text_cut(&reading->rest, "\n"));
    reading->origin.line++;
    if (slice_starts_with(line, "["))
        feed_heading(reading, line, out, (size_t)size);
    else if (!ini_value_is_blank(line) && !slice_is(line, "\x1a")) /* DOS's end-of-file mark */
        feed_key(reading, line, out, (size_t)size);
    return reading->failed ? NULL : out;
}

/* The line on which the current section first had this key, or 0 if that is this one. */
static unsigned seen_before(struct reading *reading, const char *key)
{
    char name[3 * LONGEST_NAME];
    (void)snprintf(name, sizeof(name), "%s %s %s", reading->section, reading->cluster, key);
    unsigned *line = table_get(&reading->seen, slice_of(name));
    if (line != NULL)
        return *line;
    line = memory_new(sizeof(*line));
    *line = reading->origin.line;
    if (!table_put(&reading->seen, slice_of(name), line)) {
        memory_free(line);
        buffer_format(fail(reading), "out of memory");
    }
    return 0;
}

static void enter_cluster(struct reading *reading, struct slice name)
{
    if (name.length > 2 && name.data[0] == '"' && name.data[name.length - 1] == '"')
        name = (struct slice){name.data + 1, name.length - 2};
    if (name_length(name) != name.length) {
        buffer_format(fail(reading), "a cluster's name has only letters, digits, _, - and .");
        return;
    }
    for (size_t at = 0; at < name.length; at++)
        reading->cluster[at] = (char)tolower((unsigned char)name.data[at]);
    struct draft *draft = reading->draft;
    if (seen_before(reading, "") == 0)
        buffer_format(&draft->cluster_names, "%s%.*s", draft->cluster_names.length > 0 ? ", " : "",
                      (int)name.length, name.data);
    bool picked =
        draft->config->cluster.name != NULL && slice_is(name, draft->config->cluster.name);
    draft->cluster_found |= picked;
    reading->origin.layer = picked ? LAYER_NAMED_CLUSTER : LAYER_OTHER_CLUSTER;
}

static void enter_section(struct reading *reading, struct slice heading)
{
    struct slice word = {heading.data, name_length(heading)};
    struct slice name = text_trim(slice_after(heading, word.length));
    const char *section = setting_find_section(word);
    if (section == NULL || (name.length > 0 && strcmp(section, "cluster") != 0)) {
        setting_unknown_section(heading, fail(reading));
        return;
    }
    reading->section = section;
    reading->origin.layer = LAYER_FILE;
    memset(reading->cluster, 0, sizeof(reading->cluster));
    if (name.length > 0)
        enter_cluster(reading, name);
}

static void assign(struct reading *reading, const struct setting *setting)
{
    struct buffer value = {0};
    const char *problem = ini_value_read(setting, reading->value, &value);
    unsigned earlier =
        problem != NULL || setting_is_list(setting) ? 0 : seen_before(reading, setting->key);
    if (problem != NULL)
        buffer_format(fail(reading), "%s.%s: %s", setting->section, setting->key, problem);
    else if (earlier > 0)
        buffer_format(fail(reading), "%s.%s: already set on line %u", setting->section,
                      setting->key, earlier);
    else if (!draft_assign(reading->draft, setting, buffer_slice(&value), reading->origin))
        reading->failed = true;
    buffer_free(&value);
}

static int handle_key(void *context, const char *heading, const char *key, const char *value)
{
    (void)value;
    struct reading *reading = context;
    const struct setting *setting = setting_find(reading->section, slice_of(key));
    if (key[0] == '\0')
        enter_section(reading, slice_of(heading));
    else if (setting == NULL)
        setting_unknown_key(reading->section, slice_of(key), fail(reading));
    else
        assign(reading, setting);
    return !reading->failed;
}

bool ini_file_parse(struct draft *draft, const char *path, struct slice bytes)
{
    struct reading reading = {
        .draft = draft,
        .origin = {LAYER_FILE, slice_of(path), 0},
        .section = "",
    };
    struct buffer text = {0};
    const char *problem = text_decode(bytes, &text);
    reading.rest = buffer_slice(&text);
    if (problem != NULL)
        buffer_format(fail(&reading), "%s", problem);
    else if (ini_parse_stream(feed_line, &reading, handle_key, &reading) != 0 && !reading.failed)
        buffer_format(fail(&reading), "the file is not in ini form");
    table_free(&reading.seen, memory_free);
    buffer_free(&text);
    return !reading.failed;
}

bool ini_file_read(struct draft *draft)
{
    const char *path = draft->config->path;
    struct buffer bytes = {0};
    const char *problem = text_read_file(path, &bytes);
    if (problem != NULL)
        buffer_format(draft->error, "%s: cannot read it: %s",
                      slice_contains(slice_of(path), "://") ? "--config" : path, problem);
    bool valid = problem == NULL && ini_file_parse(draft, path, buffer_slice(&bytes));
    buffer_free(&bytes);
    return valid;
}
