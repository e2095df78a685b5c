#include "route/tracking/tracking.h"

#include <stdlib.h>

#include "base/memory.h"
#include "resp/write.h"
#include "route/tracking/tracker.h"
#include "serve/version.h"

enum {
    MOST_PREFIX_BYTES = 64 * 1024 /* each is compared with every other */
};

/* One CLIENT TRACKING command. */
struct wish {
    struct request *request;
    unsigned options;
    long long redirect;
    struct buffer prefixes;
};

static const struct {
    const char *name;
    enum tracker_option option;
} option_names[] = {
    {"bcast", TRACK_BROADCAST},
    {"optin", TRACK_OPT_IN},
    {"optout", TRACK_OPT_OUT},
    {"noloop", TRACK_NO_LOOP},
};

static long long redirect_of(const struct tracker *tracker)
{
    if (tracker == NULL)
        return -1;
    return tracker->recipient != NULL ? (long long)recipient_id(tracker->recipient) : 0;
}

static void release(struct attachment *attachment, struct client *client)
{
    struct tracker *tracker = CONTAINER_OF(attachment, struct tracker, attachment);
    list_remove(&attachment->entry);
    tracker_stop(tracker);
    batch_free(&tracker->batch);
    recipient_release(tracker->recipient);
    buffer_free(&tracker->prefixes);
    memory_free(tracker);
    client->mode &= ~(unsigned)CLIENT_TRACKING;
}

static void rebind(struct attachment *attachment, struct client *client)
{
    (void)client;
    tracker_rebind(CONTAINER_OF(attachment, struct tracker, attachment));
}

static void describe(const struct attachment *attachment, struct client_facts *facts)
{
    facts->redirect = redirect_of(CONTAINER_OF(attachment, struct tracker, attachment));
}

static const struct attachment_type type = {release, rebind, describe};

static struct tracker *tracker_of(const struct client *client)
{
    struct attachment *attachment = client_attachment(client, &type);
    return attachment != NULL ? CONTAINER_OF(attachment, struct tracker, attachment) : NULL;
}

static bool is_wanted(const struct tracker *tracker)
{
    return (tracker->options & TRACK_OPT_IN) != 0 ? tracker->caching : !tracker->caching;
}

/* The nodes track all that a tracked link reads, so a read that opts out takes a shared link.
 * Writes stay on the tracked one, for NOLOOP's sake. */
void tracking_prepare(struct client *client, const struct command *command)
{
    struct tracker *tracker = tracker_of(client);
    bool plain_write = (command->flags & COMMAND_WRITE) != 0 && command->route != ROUTE_SCRIPT;
    /* What has come goes before the command's reply. */
    batch_release(&tracker->batch);
    tracker->may_have_cached |= command->route != ROUTE_AUTH && command->route != ROUTE_TRACKING;
    client->caller.lease = is_wanted(tracker) || plain_write ? tracker->data : NULL;
    if (command->route == ROUTE_CLIENT || command->route == ROUTE_TRACKING ||
        command_is(command, "multi"))
        return;
    if ((client->mode & CLIENT_IN_MULTI) == 0 || (command->flags & COMMAND_NOT_QUEUED) != 0)
        tracker->caching = false;
}

void tracking_flush(struct client *client)
{
    if (tracker_of(client)->may_have_cached)
        tracker_flush(tracker_of(client));
}

/* The command succeeds even if a node refused: that node is asked again, and a flush follows. */
static void on_switched(struct tracker *tracker, struct request *request, struct slice refusal)
{
    (void)refusal;
    tracker->greet(request);
}

void tracking_await_switch(struct request *request, void (*greet)(struct request *request))
{
    struct tracker *tracker = tracker_of(request->client);
    if (tracker == NULL || !tracker->switching) {
        greet(request);
        return;
    }
    tracker->waiting = request;
    tracker->ready = on_switched;
    tracker->greet = greet;
}

/* Returns NULL, or the error. */
static const char *read_wish(struct arguments arguments, struct wish *wish)
{
    for (size_t index = 3; index < arguments.count; index++) {
        struct slice word = arguments.items[index];
        size_t known = 0;
        while (known < ARRAY_LENGTH(option_names) && !slice_is(word, option_names[known].name))
            known++;
        if (known < ARRAY_LENGTH(option_names))
            wish->options |= option_names[known].option;
        else if (++index < arguments.count && slice_is(word, "PREFIX"))
            write_bulk(&wish->prefixes, arguments.items[index]);
        else if (index == arguments.count || !slice_is(word, "REDIRECT"))
            return "ERR syntax error";
        else if (wish->redirect != 0)
            return "ERR A client can only redirect to a single other client";
        else if (!slice_to_integer(arguments.items[index], &wish->redirect))
            return "ERR value is not an integer or out of range";
        else if (wish->redirect == 0)
            return "ERR The client ID you want redirect to does not exist";
    }
    return slice_is(arguments.items[2], "ON") || slice_is(arguments.items[2], "OFF")
               ? NULL
               : "ERR syntax error";
}

#define BEFORE_DISABLING                                                                           \
    " before disabling tracking for this client, and then re-enabling it with a different mode."

static const char *find_conflict(const struct wish *wish, const struct tracker *tracker)
{
    const unsigned opting = TRACK_OPT_IN | TRACK_OPT_OUT;
    unsigned before = tracker != NULL ? tracker->options : wish->options;
    if ((wish->options & TRACK_BROADCAST) == 0 && wish->prefixes.length > 0)
        return "ERR PREFIX option requires BCAST mode to be enabled";
    if (((wish->options ^ before) & TRACK_BROADCAST) != 0)
        return "ERR You can't switch BCAST mode on/off" BEFORE_DISABLING;
    if ((wish->options & TRACK_BROADCAST) != 0 && (wish->options & opting) != 0)
        return "ERR OPTIN and OPTOUT are not compatible with BCAST";
    if ((wish->options & opting) == opting)
        return "ERR You can't specify both OPTIN mode and OPTOUT mode";
    if (((wish->options | before) & opting) == opting)
        return "ERR You can't switch OPTIN/OPTOUT mode" BEFORE_DISABLING;
    if (wish->prefixes.failed ||
        wish->prefixes.length + (tracker != NULL ? tracker->prefixes.length : 0) >
            MOST_PREFIX_BYTES)
        return "ERR a client's prefixes cannot take more than 64 KiB through the proxy";
    return NULL;
}

/* Redis looks through a client's existing prefixes in sorted order, and new ones as given. */
static bool write_overlap(struct slice prefix, struct slice others, bool existing,
                          struct buffer *error)
{
    struct slice found = {0};
    while (others.length > 0) {
        struct slice other = value_next(&others).text;
        if (slice_overlaps(prefix, other) &&
            (found.data == NULL || (existing && slice_compare(other, found) < 0)))
            found = other;
    }
    if (found.data == NULL)
        return false;
    write_error(error,
                "ERR Prefix '%.*s' overlaps with %s prefix '%.*s'. Prefixes for a single client "
                "must not overlap.",
                (int)prefix.length, prefix.data, existing ? "an existing" : "another provided",
                (int)found.length, found.data);
    return true;
}

/* Older servers put a push among the elements of EXEC's reply, and the proxy sends many blocks. */
const char *tracking_objection(const struct client *client, int protocol)
{
    const struct slot_map *map = backend_map(client->caller.backend);
    return protocol == 3 && map != NULL && map->server_version[0] != '\0' &&
                   !version_text_has(map->server_version, FEATURE_PUSHES_AROUND_BLOCKS)
               ? "ERR through the proxy, tracking in RESP3 needs Redis 6.2.7 or later"
               : NULL;
}

static bool write_objection(const struct wish *wish, const struct tracker *tracker,
                            struct buffer *error)
{
    const char *conflict =
        tracking_objection(wish->request->client, request_protocol(wish->request));
    if (conflict == NULL)
        conflict = find_conflict(wish, tracker);
    if (conflict != NULL) {
        write_error(error, "%s", conflict);
        return true;
    }
    struct slice existing = tracker != NULL ? buffer_slice(&tracker->prefixes) : SLICE("");
    for (struct slice rest = buffer_slice(&wish->prefixes); rest.length > 0;) {
        struct slice prefix = value_next(&rest).text;
        if (write_overlap(prefix, existing, true, error) ||
            write_overlap(prefix, rest, false, error))
            return true;
    }
    return false;
}

static void on_ready(struct tracker *tracker, struct request *request, struct slice refusal)
{
    if (refusal.length == 0) {
        /* The rest of a transaction has been through tracking_prepare already. */
        if (request->nesting != NULL) {
            tracker->may_have_cached = true;
            request->client->caller.lease = is_wanted(tracker) ? tracker->data : NULL;
        }
        request_reply_ok(request);
        return;
    }
    release(&tracker->attachment, request->client);
    request_reply(request, bytes_of(refusal));
}

static void turn_on(struct wish *wish, struct tracker *tracker, struct recipient *recipient)
{
    struct client *client = wish->request->client;
    if (tracker == NULL) {
        tracker = memory_new(sizeof(*tracker));
        tracker->client = client;
        batch_init(&tracker->batch, worker_of(client)->loop, tracker_send_batch);
        client_attach(client, &tracker->attachment, &type);
        client->mode |= CLIENT_TRACKING;
    }
    recipient_release(tracker->recipient);
    tracker->recipient = recipient;
    tracker->redirect_broken = false;
    tracker->options = wish->options;
    /* In broadcast mode, what it caches may be read on other connections. */
    tracker->may_have_cached |= (wish->options & TRACK_BROADCAST) != 0;
    if ((wish->options & TRACK_BROADCAST) != 0 && wish->prefixes.length == 0 && !tracker->hears_all)
        write_bulk(&wish->prefixes, SLICE(""));
    tracker->hears_all |= slice_starts_with(buffer_slice(&wish->prefixes), "$0\r\n");
    buffer_move(&tracker->prefixes, &wish->prefixes);
    if (tracker->prefixes.failed)
        client_close(client, "there is no memory for its prefixes");
    tracker_apply(tracker, wish->request, on_ready);
}

static void grant(void *context, struct recipient *recipient)
{
    struct wish *wish = context;
    struct request *request = wish->request;
    struct tracker *tracker = tracker_of(request->client);
    struct buffer error = {0};
    if (wish->redirect != 0 && recipient == NULL) {
        request_reply_error(request, "ERR The client ID you want redirect to does not exist");
    } else if (slice_is(request->arguments.items[2], "OFF")) {
        if (tracker != NULL)
            release(&tracker->attachment, request->client);
        request_reply_ok(request);
    } else if (write_objection(wish, tracker, &error)) {
        request_reply_buffer(request, &error);
    } else {
        turn_on(wish, tracker, recipient);
        recipient = NULL;
    }
    recipient_release(recipient);
    buffer_free(&wish->prefixes);
    memory_free(wish);
}

static void set_tracking(struct request *request)
{
    struct wish *wish = memory_new(sizeof(*wish));
    wish->request = request;
    const char *error = read_wish(request->arguments, wish);
    if (error != NULL) {
        buffer_free(&wish->prefixes);
        memory_free(wish);
        request_reply_error(request, "%s", error);
    } else if (wish->redirect != 0) {
        recipient_find(route_worker(request), (uint64_t)wish->redirect, grant, wish);
    } else {
        grant(wish, NULL);
    }
}

static void set_caching(struct request *request)
{
    struct tracker *tracker = tracker_of(request->client);
    bool yes = slice_is(request->arguments.items[2], "YES");
    if (tracker == NULL) {
        request_reply_error(request, "ERR CLIENT CACHING can be called only when the client is in "
                                     "tracking mode with OPTIN or OPTOUT mode enabled");
    } else if (!yes && !slice_is(request->arguments.items[2], "NO")) {
        request_reply_error(request, "ERR syntax error");
    } else if ((tracker->options & (yes ? TRACK_OPT_IN : TRACK_OPT_OUT)) == 0) {
        request_reply_error(
            request, "ERR CLIENT CACHING %s is only valid when tracking is enabled in %s mode.",
            yes ? "YES" : "NO", yes ? "OPTIN" : "OPTOUT");
    } else {
        tracker->caching = true;
        if (request->nesting != NULL)
            request->client->caller.lease = yes ? tracker->data : NULL;
        request_reply_ok(request);
    }
}

static void get_redirect(struct request *request)
{
    request_reply_integer(request, redirect_of(tracker_of(request->client)));
}

static void write_flags(const struct tracker *tracker, int protocol, struct buffer *out)
{
    const char *flags[8] = {tracker != NULL ? "on" : "off"};
    size_t count = 1;
    for (size_t index = 0; tracker != NULL && index < ARRAY_LENGTH(option_names); index++) {
        enum tracker_option option = option_names[index].option;
        if ((tracker->options & option) == 0)
            continue;
        flags[count++] = option_names[index].name;
        if (tracker->caching && (option == TRACK_OPT_IN || option == TRACK_OPT_OUT))
            flags[count++] = option == TRACK_OPT_IN ? "caching-yes" : "caching-no";
    }
    if (tracker != NULL && tracker->redirect_broken)
        flags[count++] = "broken_redirect";
    write_set(out, protocol, count);
    for (size_t index = 0; index < count; index++)
        write_bulk_string(out, flags[index]);
}

static void write_sorted(struct slice prefixes, struct buffer *out)
{
    size_t count = value_count(prefixes);
    /* MOST_PREFIX_BYTES bounds this. */
    struct slice *sorted = memory_new((count + 1) * sizeof(*sorted));
    for (size_t index = 0; index < count; index++)
        sorted[index] = value_next(&prefixes).text;
    qsort(sorted, count, sizeof(*sorted), slice_compare_items);
    write_array(out, count);
    for (size_t index = 0; index < count; index++)
        write_bulk(out, sorted[index]);
    memory_free(sorted);
}

static void get_info(struct request *request)
{
    const struct tracker *tracker = tracker_of(request->client);

    struct buffer reply = {0};
    write_map(&reply, request_protocol(request), 3);
    write_bulk_string(&reply, "flags");
    write_flags(tracker, request_protocol(request), &reply);
    write_bulk_string(&reply, "redirect");
    write_integer(&reply, redirect_of(tracker));
    write_bulk_string(&reply, "prefixes");
    write_sorted(tracker != NULL ? buffer_slice(&tracker->prefixes) : SLICE(""), &reply);
    request_reply_buffer(request, &reply);
}

static const struct handler handlers[] = {
    {"client|tracking", set_tracking},
    {"client|caching", set_caching},
    {"client|getredir", get_redirect},
    {"client|trackinginfo", get_info},
    {NULL, NULL},
};

const struct route tracking_route = {.handlers = handlers};
