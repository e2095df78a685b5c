#include "config/endpoints.h"

#include <ctype.h>
#include <stdlib.h>

#include "base/memory.h"
#include "config/text.h"

enum {
    REDIS_PORT = 6379,
    MOST_ITEMS = 4096,
};

static const char too_many[] = "a list has at most 4096 items";

static size_t separator_length(struct slice text)
{
    if (text.length > 0 && (text.data[0] == ',' || text.data[0] == '"' || text.data[0] == '\''))
        return 1;
    return text_space_length(text);
}

/* The next item, or an empty slice at the end. An arrow is an item of its own. */
static struct slice take_item(struct slice *text)
{
    while (separator_length(*text) > 0)
        *text = slice_after(*text, separator_length(*text));
    struct slice item = {text->data, 0};
    if (slice_starts_with(*text, "->")) {
        item.length = 2;
        *text = slice_after(*text, 2);
        return item;
    }
    while (text->length > 0 && separator_length(*text) == 0 && !slice_starts_with(*text, "->")) {
        item.length++;
        *text = slice_after(*text, 1);
    }
    return item;
}

/* Adds the entry that starts with `item`, and may take more items off `rest`. Returns NULL, or a
 * constant phrase that says what is wrong. */
typedef const char *entry_adder(struct slice item, struct slice *rest, void *list);

static bool parse_list(struct slice text, entry_adder *add, void *list, struct buffer *error)
{
    struct slice rest = text;
    for (size_t index = 0;; index++) {
        struct slice entry = take_item(&rest);
        if (entry.length == 0)
            return true;
        const char *problem = add(entry, &rest, list);
        if (problem == NULL)
            continue;
        /* A password with a comma in it spills into other items, so the whole list decides what is
         * shown. */
        if (text_may_hold_secret(text))
            buffer_format(error, "item %zu", index + 1);
        else
            text_show((struct slice){entry.data, (size_t)(rest.data - entry.data)}, error);
        buffer_format(error, ": %s", problem);
        return false;
    }
}

static bool is_number(struct slice text)
{
    for (size_t at = 0; at < text.length; at++) {
        if (!isdigit((unsigned char)text.data[at]))
            return false;
    }
    return text.length > 0;
}

/* A host that is a bare number is a port that lost its host. */
static bool is_node(const struct address *address)
{
    return !address->is_unix && !address->tls && !is_number(slice_of(address->host));
}

static const char *parse_port(struct slice port, const char *host, struct address *address)
{
    struct buffer text = {0};
    buffer_format(&text, "%s:", host);
    buffer_append(&text, port);
    const char *problem = address_parse(buffer_slice(&text), 0, address);
    buffer_free(&text);
    return problem;
}

static const char *append_address(struct address_list *list, const struct address *address)
{
    if (list->count == MOST_ITEMS)
        return too_many;
    list->items = memory_resize(list->items, (list->count + 1) * sizeof(*address));
    list->items[list->count++] = *address;
    return NULL;
}

static const char *add_listener(struct slice item, struct slice *rest, void *list)
{
    (void)rest;
    struct address address;
    const char *problem = NULL;
    if (is_number(item))
        problem = parse_port(item, "127.0.0.1", &address);
    else if (slice_starts_with(item, "*:"))
        problem = parse_port(slice_after(item, 2), "0.0.0.0", &address);
    else
        problem = address_parse(item, 0, &address);
    if (problem != NULL)
        return problem;
    if (!address.is_unix && address.port == 0)
        return "the port is missing; write HOST:PORT, tls://HOST:PORT or unix:PATH";
    return append_address(list, &address);
}

bool endpoints_parse_listeners(struct slice text, struct address_list *list, struct buffer *error)
{
    return parse_list(text, add_listener, list, error);
}

/* Undoes percent-encoding into a new string; NULL when it is faulty. */
static char *decode_percents(struct slice text)
{
    char *decoded = memory_new(text.length + 1);
    size_t length = 0;
    for (size_t at = 0; at < text.length; at++) {
        char byte = text.data[at];
        if (byte == '%') {
            bool sound = text.length - at > 2 && isxdigit((unsigned char)text.data[at + 1]) &&
                         isxdigit((unsigned char)text.data[at + 2]);
            byte = '\0';
            if (sound)
                byte = (char)strtol((char[]){text.data[at + 1], text.data[at + 2], 0}, NULL, 16);
            at += 2;
        }
        if (byte == '\0') {
            memory_free(decoded);
            return NULL;
        }
        decoded[length++] = byte;
    }
    return decoded;
}

static const char *keep_credential(struct slice text, char **kept)
{
    if (text.length == 0)
        return NULL;
    char *decoded = decode_percents(text);
    if (decoded == NULL)
        return "a % in a URL must start a code such as %2C; write % itself as %25";
    bool differs = *kept != NULL && strcmp(*kept, decoded) != 0;
    memory_free(*kept);
    *kept = decoded;
    return differs ? "its user or password differs from an earlier seed's" : NULL;
}

/* Leaves what follows the login, if there is one, in `url`. */
static const char *take_login(struct slice *url, struct seed_login *login)
{
    const char *at_sign = memrchr(url->data, '@', url->length);
    if (at_sign == NULL)
        return NULL;
    struct slice password = {url->data, (size_t)(at_sign - url->data)};
    *url = slice_after(*url, password.length + 1);
    struct slice username = text_cut(&password, ":");
    /* Clients disagree on whether a lone word is the user or the password. */
    if (password.data == NULL)
        return "write the login as USER:PASSWORD@, :PASSWORD@ or USER:@";
    const char *problem = keep_credential(username, &login->username);
    if (problem != NULL)
        return problem;
    if (login->username != NULL &&
        (text_has_control(slice_of(login->username)) || !text_is_utf8(slice_of(login->username))))
        return "the user is not plain text";
    return keep_credential(password, &login->password);
}

/* Leaves just the host and port in `url`. */
static const char *unwrap_url(struct slice *url, struct seed_login *login, struct slice *database)
{
    struct slice scheme = text_cut(url, "://");
    if (slice_is(scheme, "rediss") || slice_is(scheme, "valkeys") || slice_is(scheme, "tls"))
        login->tls = true;
    else if (slice_is(scheme, "redis") || slice_is(scheme, "valkey") || slice_is(scheme, "tcp"))
        login->plain = true;
    else
        return "the scheme must be redis:// or rediss://";
    if (login->tls && login->plain)
        return "the seeds mix redis:// and rediss://";
    const char *problem = take_login(url, login);
    if (problem != NULL)
        return problem;
    if (slice_contains(*url, "?"))
        return "the URL takes no ?options";
    *database = *url;
    *url = text_cut(database, "/");
    return NULL;
}

struct seeds {
    struct address_list *list;
    struct seed_login *login;
};

static const char *add_seed(struct slice item, struct slice *rest, void *context)
{
    (void)rest;
    const struct seeds *seeds = context;
    const char *problem = NULL;
    struct slice database = {0};
    if (slice_contains(item, "://"))
        problem = unwrap_url(&item, seeds->login, &database);
    else if (slice_contains(item, "@"))
        problem = "a login needs redis:// or rediss:// before it";
    if (problem != NULL)
        return problem;
    if (database.length > 0 && !slice_is(database, "0"))
        return "a cluster has only database 0";
    struct address address;
    problem = address_parse(item, REDIS_PORT, &address);
    if (problem != NULL)
        return problem;
    if (!is_node(&address))
        return "a seed is HOST:PORT, or a redis:// or rediss:// URL";
    return append_address(seeds->list, &address);
}

bool endpoints_parse_seeds(struct slice text, struct address_list *list, struct seed_login *login,
                           struct buffer *error)
{
    bool valid = parse_list(text, add_seed, &(struct seeds){list, login}, error);
    if (!valid && slice_contains(text, "@"))
        buffer_format(error, " (percent-encode any comma, space or quote in a password)");
    return valid;
}

const char *endpoints_parse_server(struct slice url, struct address *address,
                                   struct seed_login *login)
{
    static const char form[] = "expected a URL such as redis://HOST:PORT or rediss://HOST:PORT";
    struct slice database = {0};
    const char *problem = slice_contains(url, "://") ? unwrap_url(&url, login, &database) : form;
    if (problem == NULL && database.length > 0)
        problem = "every database is copied, so the URL names none";
    if (problem == NULL)
        problem = address_parse(url, REDIS_PORT, address);
    if (problem == NULL && !is_node(address))
        problem = form;
    address->tls = login->tls;
    return problem;
}

static const char *parse_side(struct slice text, struct address *address)
{
    memset(address, 0, sizeof(*address));
    bool only_port = is_number(text);
    if (text.length > 2 && slice_is(slice_after(text, text.length - 2), ":*"))
        text.length -= 2;
    if (slice_is(text, "*"))
        return NULL;
    if (slice_starts_with(text, "*:"))
        text = slice_after(text, 1);
    if (slice_starts_with(text, ":") || only_port) {
        const char *problem = parse_port(slice_after(text, text.data[0] == ':'), "any", address);
        memset(address->host, 0, sizeof(address->host));
        return problem;
    }
    const char *problem = address_parse(text, 0, address);
    if (problem == NULL && !is_node(address))
        return "each side of a rule is HOST:PORT, HOST, :PORT or *";
    return problem;
}

static const char *add_rule(struct slice from, struct slice *rest, void *context)
{
    struct remap_list *list = context;
    struct slice arrow = take_item(rest);
    struct slice to = take_item(rest);
    if (!slice_is(arrow, "->") || to.length == 0)
        return "a rule is FROM -> TO, as in 172.18.0.2:7000 -> localhost:17000";
    struct remap_rule rule;
    const char *problem = parse_side(from, &rule.from);
    if (problem == NULL)
        problem = parse_side(to, &rule.to);
    if (problem != NULL || list->count == MOST_ITEMS)
        return problem != NULL ? problem : too_many;
    list->items = memory_resize(list->items, (list->count + 1) * sizeof(rule));
    list->items[list->count++] = rule;
    return NULL;
}

bool endpoints_parse_remap(struct slice text, struct remap_list *list, struct buffer *error)
{
    return parse_list(text, add_rule, list, error);
}

static const char *parse_network(struct slice text, struct zone_rule *rule)
{
    struct slice host = text_cut(&text, "/");
    unsigned char bytes[ADDRESS_IP_SIZE];
    long long bits = -1;
    slice_printable(host, rule->match.host, sizeof(rule->match.host));
    size_t size = address_read_ip(rule->match.host, bytes);
    if (size == 0 || !slice_to_integer(text, &bits) || bits < 0 || (size_t)bits > 8 * size)
        return "a network is written as 10.0.1.0/24 or fd00:1::/64";
    rule->is_network = true;
    rule->bits = (unsigned)bits;
    return NULL;
}

static const char *add_zone_rule(struct slice from, struct slice *rest, void *context)
{
    struct zone_list *list = context;
    struct slice arrow = take_item(rest);
    struct slice zone = take_item(rest);
    struct zone_rule rule = {0};
    if (!slice_is(arrow, "->") || zone.length == 0)
        return "a rule is NODES -> ZONE, as in 10.0.1.0/24 -> east-1a";
    if (!slice_equal(zone, slice_of(slice_printable(zone, rule.zone, sizeof(rule.zone)))))
        return "a zone's name is short, and plain ASCII";
    const char *problem =
        slice_contains(from, "/") ? parse_network(from, &rule) : parse_side(from, &rule.match);
    if (problem != NULL || list->count == MOST_ITEMS)
        return problem != NULL ? problem : too_many;
    list->items = memory_resize(list->items, (list->count + 1) * sizeof(rule));
    list->items[list->count++] = rule;
    return NULL;
}

bool endpoints_parse_zones(struct slice text, struct zone_list *list, struct buffer *error)
{
    return parse_list(text, add_zone_rule, list, error);
}

void endpoints_print(const struct address_list *list, struct buffer *out)
{
    char text[ADDRESS_TEXT_SIZE];
    for (size_t at = 0; at < list->count; at++)
        buffer_format(out, "%s%s", at > 0 ? ", " : "", address_format(&list->items[at], text));
}

static void print_side(const struct address *address, struct buffer *out)
{
    char text[ADDRESS_TEXT_SIZE];
    buffer_format(out, "%s%s%s", address->host[0] == '\0' ? "*" : "", address_format(address, text),
                  address->port == 0 ? ":*" : "");
}

void endpoints_print_remap(const struct remap_list *list, struct buffer *out)
{
    for (size_t at = 0; at < list->count; at++) {
        buffer_format(out, "%s", at > 0 ? ", " : "");
        print_side(&list->items[at].from, out);
        buffer_format(out, " -> ");
        print_side(&list->items[at].to, out);
    }
}

void endpoints_print_zones(const struct zone_list *list, struct buffer *out)
{
    for (size_t at = 0; at < list->count; at++) {
        const struct zone_rule *rule = &list->items[at];
        buffer_format(out, "%s", at > 0 ? ", " : "");
        if (rule->is_network)
            buffer_format(out, "%s/%u", rule->match.host, rule->bits);
        else
            print_side(&rule->match, out);
        buffer_format(out, " -> ");
        text_write_item(slice_of(rule->zone), out);
    }
}

void endpoints_free_login(struct seed_login *login)
{
    memory_free(login->username);
    memory_free(login->password);
    *login = (struct seed_login){0};
}
