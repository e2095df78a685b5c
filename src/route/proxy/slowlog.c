#include "route/proxy/slowlog.h"

#include <pthread.h>
#include <stdlib.h>

#include "base/memory.h"
#include "naming/rename.h"
#include "net/socket.h"
#include "resp/value.h"
#include "resp/write.h"

enum {
    MOST_WORDS = 32,
    LONGEST_WORD = 128,
    USUAL_COUNT = 10,
};

struct slow_entry {
    struct list entry;
    long long id;
    size_t length;
    char fields[]; /* all but the id, as RESP */
};

/* Only slow requests take the lock. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list entries = {&entries, &entries}; /* oldest first */
static size_t entry_count;
static long long next_id;

static void write_word(struct buffer *out, struct slice word)
{
    if (word.length <= LONGEST_WORD) {
        write_bulk(out, word);
        return;
    }
    struct buffer cut = {0};
    buffer_append(&cut, (struct slice){word.data, LONGEST_WORD});
    buffer_format(&cut, "... (%zu more bytes)", word.length - LONGEST_WORD);
    write_bulk_buffer(out, &cut);
}

static void write_words(const struct request *request, struct buffer *out)
{
    struct buffer plain = {0};
    if (request->renamed)
        rename_write_shown(value_first(bytes_slice(request->wire)), &plain);
    out->failed |= plain.failed;
    struct value command = value_first(plain.failed       ? SLICE("")
                                       : request->renamed ? buffer_slice(&plain)
                                                          : bytes_slice(request->wire));
    size_t all = (size_t)command.number;
    size_t shown = all <= MOST_WORDS ? all : MOST_WORDS - 1;
    if ((request->command->flags & COMMAND_SECRET) != 0)
        shown = strchr(request->command->name, '|') != NULL ? 2 : 1;
    shown = shown < all ? shown : all;
    write_array(out, shown + (shown < all));
    for (size_t index = 0; index < shown; index++)
        write_word(out, value_next(&command.elements).text);
    buffer_free(&plain);
    if (shown < all) {
        struct buffer rest = {0};
        buffer_format(&rest, "... (%zu more arguments)", all - shown);
        write_bulk_buffer(out, &rest);
    }
}

static void trim(size_t length)
{
    for (; entry_count > length && !list_empty(&entries); entry_count--)
        memory_free(CONTAINER_OF(list_shift(&entries), struct slow_entry, entry));
}

void slowlog_record(const struct request *request, int64_t elapsed)
{
    const struct client *client = request->client;
    size_t length = (size_t)client->clients->config->proxy.slowlog_length;
    char peer[SOCKET_NAME_SIZE];
    struct buffer fields = {0};
    if (length == 0)
        return;
    write_integer(&fields, clock_wall() / SECOND);
    write_integer(&fields, elapsed);
    write_words(request, &fields);
    write_bulk_string(&fields, socket_peer_name(client->transport.descriptor, peer));
    write_word(&fields, slice_of(client->name != NULL ? client->name : ""));
    if (!fields.failed) {
        struct slow_entry *entry = memory_new(sizeof(*entry) + fields.length);
        entry->length = fields.length;
        memcpy(entry->fields, fields.data, fields.length);
        pthread_mutex_lock(&lock);
        entry->id = next_id++;
        list_append(&entries, &entry->entry);
        entry_count++;
        trim(length);
        pthread_mutex_unlock(&lock);
    }
    buffer_free(&fields);
}

static void write_newest(long long most, struct buffer *out)
{
    size_t count = most >= 0 && (size_t)most < entry_count ? (size_t)most : entry_count;
    write_array(out, count);
    for (const struct list *at = entries.previous; count > 0; count--, at = at->previous) {
        const struct slow_entry *entry = CONTAINER_OF(at, struct slow_entry, entry);
        write_array(out, 6);
        write_integer(out, entry->id);
        buffer_append(out, (struct slice){entry->fields, entry->length});
    }
}

void slowlog_command(struct request *request)
{
    struct arguments arguments = request->arguments;
    struct slice action = arguments.count > 2 ? arguments.items[2] : SLICE("GET");
    long long count = USUAL_COUNT;
    struct buffer reply = {0};
    pthread_mutex_lock(&lock);
    if (slice_is(action, "GET") &&
        (arguments.count <= 3 ||
         (arguments.count == 4 && slice_to_integer(arguments.items[3], &count)))) {
        write_newest(count, &reply);
    } else if (slice_is(action, "LEN") && arguments.count == 3) {
        write_integer(&reply, (long long)entry_count);
    } else if (slice_is(action, "RESET") && arguments.count == 3) {
        trim(0);
        write_status(&reply, "OK");
    } else {
        write_error(&reply, "ERR syntax error; use PROXY SLOWLOG [GET [<count>]|LEN|RESET]");
    }
    pthread_mutex_unlock(&lock);
    request_reply_buffer(request, &reply);
}
