#include "route/session/client_filter.h"

#include "net/socket.h"
#include "resp/errors.h"
#include "route/session/client_self.h"
#include "serve/version.h"

#define SYNTAX_ERROR "ERR syntax error"
#define BAD_ID "ERR client-id should be greater than 0"

static const struct {
    const char *word;
    bool is_later; /* needs FEATURE_MORE_CLIENT_FILTERS, as every NOT- form does */
} options[TRAIT_COUNT] = {
    [TRAIT_TYPE] = {"type", false},
    [TRAIT_USER] = {"user", false},
    [TRAIT_ADDRESS] = {"addr", false},
    [TRAIT_LOCAL_ADDRESS] = {"laddr", false},
    [TRAIT_NAME] = {"name", true},
    [TRAIT_LIBRARY_NAME] = {"lib-name", true},
    [TRAIT_LIBRARY_VERSION] = {"lib-ver", true},
    [TRAIT_IP] = {"ip", true},
    [TRAIT_DATABASE] = {"db", true},
    [TRAIT_FLAGS] = {"flags", true},
    [TRAIT_CAPABILITIES] = {"capa", true},
    [TRAIT_AGE] = {"maxage", false},
    [TRAIT_IDLE] = {"idle", true},
};

struct reader {
    struct client_filter *filter;
    const struct worker *worker;
    struct arguments arguments;
    size_t next;
    bool negated; /* the option at hand starts with NOT- */
    struct buffer error;
};

static long long number_of(struct slice word)
{
    long long number = 0;
    slice_to_integer(word, &number);
    return number;
}

static bool has_all(struct slice letters, struct slice wanted)
{
    for (size_t at = 0; at < wanted.length; at++) {
        if (letters.length == 0 || memchr(letters.data, wanted.data[at], letters.length) == NULL)
            return false;
    }
    return true;
}

static bool is_type(const struct worker *worker, struct slice word)
{
    static const char *const types[] = {"normal", "pubsub", "master", "replica", "slave", NULL};
    return slice_is_among(word, types) ||
           (slice_is(word, "primary") && version_has(worker, FEATURE_PRIMARY_CLIENT_TYPE));
}

static void check_letters(struct reader *reader, enum client_trait trait, struct slice value)
{
    bool flags = trait == TRAIT_FLAGS;
    if (!has_all(flags ? SLICE("ABEIMNOPRSTUbcdeirtux") : SLICE("r"), value))
        buffer_format(&reader->error, "ERR Unknown %s found in the %s filter: %.*s",
                      options[trait].word,
                      !reader->negated ? "provided"
                      : flags          ? "NOT-FLAGS"
                                       : "NOT-CAPA",
                      route_quoted_length(value), value.data);
}

static void check_number(struct reader *reader, enum client_trait trait, struct slice value)
{
    const char *name = trait != TRAIT_DATABASE ? options[trait].word
                       : reader->negated       ? "NOT-DB"
                                               : "DB";
    long long last = (long long)reader->worker->config->keys.databases - 1;
    long long number = 0;
    if (!slice_to_integer(value, &number))
        buffer_format(&reader->error, "ERR %s is not an integer or out of range", name);
    else if (trait != TRAIT_DATABASE && number <= 0)
        buffer_format(&reader->error, "ERR %s should be greater than 0", name);
    else if (trait == TRAIT_DATABASE && (number < 0 || number > last))
        buffer_format(&reader->error, "ERR %s number should be between 0 and %lld", name, last);
}

static void read_trait(struct reader *reader, enum client_trait trait)
{
    const struct slice *value = &reader->arguments.items[reader->next++];
    (reader->negated ? reader->filter->unwanted : reader->filter->wanted)[trait] = value;
    if (trait == TRAIT_TYPE && !is_type(reader->worker, *value))
        buffer_format(&reader->error, "ERR Unknown client type '%.*s'", route_quoted_length(*value),
                      value->data);
    else if (trait == TRAIT_FLAGS || trait == TRAIT_CAPABILITIES)
        check_letters(reader, trait, *value);
    else if (trait == TRAIT_DATABASE || trait >= TRAIT_AGE)
        check_number(reader, trait, *value);
}

static bool add_id(struct table *ids, long long id)
{
    return table_get(ids, SLICE_OF_OBJECT(id)) != NULL || table_put(ids, SLICE_OF_OBJECT(id), ids);
}

bool client_filter_add_id(struct client_filter *filter, long long id)
{
    return add_id(&filter->ids, id);
}

/* Where ID takes several, they end at the first word that is no number. Elsewhere the last counts.
 */
static void read_ids(struct reader *reader)
{
    struct table *ids = reader->negated ? &reader->filter->other_ids : &reader->filter->ids;
    bool several = version_has(reader->worker, FEATURE_SHARED_CLIENT_FILTERS);
    size_t end = several ? reader->arguments.count : reader->next + 1;
    if (!several)
        table_free(ids, NULL);
    for (; reader->next < end; reader->next++) {
        long long id = 0;
        if (!slice_to_integer(reader->arguments.items[reader->next], &id) && several)
            return;
        if (id <= 0 || !add_id(ids, id)) {
            buffer_format(&reader->error, id <= 0 ? BAD_ID : ERROR_NO_MEMORY);
            return;
        }
    }
}

static void read_option(struct reader *reader)
{
    struct slice word = reader->arguments.items[reader->next++];
    bool has_later = version_has(reader->worker, FEATURE_MORE_CLIENT_FILTERS);
    size_t mark = strlen("not-");
    reader->negated =
        has_later && word.length > mark && slice_is((struct slice){word.data, mark}, "not-");
    word = slice_after(word, reader->negated ? mark : 0);
    if (reader->next == reader->arguments.count) {
        buffer_format(&reader->error, SYNTAX_ERROR);
        return;
    }
    for (size_t trait = 0; trait < (reader->negated ? TRAIT_AGE : TRAIT_COUNT); trait++) {
        if (slice_is(word, options[trait].word) && (has_later || !options[trait].is_later)) {
            read_trait(reader, (enum client_trait)trait);
            return;
        }
    }
    struct slice value = reader->arguments.items[reader->next];
    if (slice_is(word, "id"))
        read_ids(reader);
    else if (slice_is(word, "skipme") && !reader->negated &&
             (slice_is(value, "yes") || slice_is(value, "no")))
        reader->filter->skips_self = slice_is(reader->arguments.items[reader->next++], "yes");
    else
        buffer_format(&reader->error, SYNTAX_ERROR);
}

bool client_filter_read(struct client_filter *filter, struct request *request)
{
    struct reader reader = {.filter = filter,
                            .worker = route_worker(request),
                            .arguments = request->arguments,
                            .next = 2};
    while (reader.error.length == 0 && !reader.error.failed) {
        if (reader.next == reader.arguments.count)
            return true;
        read_option(&reader);
    }
    client_filter_free(filter);
    request_reply_error(request, "%s",
                        reader.error.failed ? ERROR_NO_MEMORY : buffer_string(&reader.error));
    buffer_free(&reader.error);
    return false;
}

static bool is_label(const char *label, struct slice value)
{
    return label != NULL && slice_equal(slice_of(label), value);
}

/* An address is IP:PORT or [IP]:PORT. */
static bool has_ip(const char *address, struct slice ip)
{
    const char *colon = strrchr(address, ':');
    size_t bracket = address[0] == '[';
    return colon != NULL &&
           slice_equal((struct slice){address + bracket, (size_t)(colon - address) - 2 * bracket},
                       ip);
}

static bool has_flags(const struct client *client, struct slice wanted)
{
    char letters[CLIENT_SELF_FLAGS_SIZE];
    return has_all(slice_of(client_self_flags(client, letters)), wanted);
}

static bool has_trait(const struct client *client, enum client_trait trait, struct slice value)
{
    char room[SOCKET_NAME_SIZE];
    int descriptor = client->transport.descriptor;
    int64_t since = trait == TRAIT_AGE ? client->created_at : client->active_at;
    switch (trait) {
    case TRAIT_TYPE:
        return slice_is(value, (client->mode & CLIENT_SUBSCRIBED) != 0 ? "pubsub" : "normal");
    case TRAIT_USER:
        return is_label(client_self_user(client), value);
    case TRAIT_ADDRESS:
        return is_label(socket_peer_name(descriptor, room), value);
    case TRAIT_LOCAL_ADDRESS:
        return is_label(socket_local_name(descriptor, room), value);
    case TRAIT_NAME:
        return is_label(client->name, value);
    case TRAIT_LIBRARY_NAME:
        return is_label(client->library_name, value);
    case TRAIT_LIBRARY_VERSION:
        return is_label(client->library_version, value);
    case TRAIT_IP:
        return has_ip(socket_peer_name(descriptor, room), value);
    case TRAIT_DATABASE:
        return client->database == number_of(value);
    case TRAIT_FLAGS:
        return has_flags(client, value);
    case TRAIT_CAPABILITIES:
        return has_all(client->takes_redirects ? SLICE("r") : SLICE(""), value);
    default:
        return (loop_now(client->clients->loop) - since) / SECOND >= number_of(value);
    }
}

bool client_filter_matches(const struct client_filter *filter, const struct client *client,
                           uint64_t self)
{
    long long id = (long long)client->id;
    if ((filter->skips_self && client->id == self) ||
        (filter->ids.count > 0 && table_get(&filter->ids, SLICE_OF_OBJECT(id)) == NULL) ||
        table_get(&filter->other_ids, SLICE_OF_OBJECT(id)) != NULL)
        return false;
    for (enum client_trait trait = 0; trait < TRAIT_COUNT; trait++) {
        if ((filter->wanted[trait] != NULL && !has_trait(client, trait, *filter->wanted[trait])) ||
            (filter->unwanted[trait] != NULL && has_trait(client, trait, *filter->unwanted[trait])))
            return false;
    }
    return true;
}

void client_filter_free(struct client_filter *filter)
{
    table_free(&filter->ids, NULL);
    table_free(&filter->other_ids, NULL);
}
