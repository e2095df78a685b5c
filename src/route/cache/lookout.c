#include "route/cache/lookout.h"

#include <stdlib.h>

#include "backend/lease.h"
#include "base/log.h"
#include "base/memory.h"
#include "config/key_lists.h"
#include "naming/database.h"
#include "naming/layout.h"
#include "serve/primaries.h"
#include "serve/step.h"

enum {
    MOST_PREFIXED = 64 /* databases; a node compares each write with every prefix */
};

static const int64_t period = 250 * MILLISECOND;
static const int64_t longest_silence = SECOND;
static const int64_t pause_after_refusal = 30 * SECOND;

struct post {
    struct lookout *lookout;
    uint64_t node;
    struct step *step;
    int64_t asked_at;
    int64_t heard_at; /* when its last answer was asked for */
    int64_t retry_at;
    bool is_tracking;
    bool was_lost; /* since the step began */
};

static struct post *post_of(const struct lookout *lookout, uint64_t node)
{
    return table_get(&lookout->posts, SLICE_OF_OBJECT(node));
}

static void count_dropped(const struct lookout *lookout, size_t count)
{
    lookout->worker->clients.counters.cache_invalidations += count;
}

static void on_push(void *owner, uint64_t node, struct bytes message)
{
    struct lookout *lookout = owner;
    struct value push = value_first(bytes_slice(message));
    struct value keys = value_element(push, 1);
    if (!slice_is(value_element(push, 0).text, "invalidate"))
        return;
    if (keys.kind != VALUE_ARRAY)
        count_dropped(lookout, shelf_drop_node(lookout->shelf, node));
    while (keys.elements.length > 0)
        count_dropped(lookout, shelf_drop_key(lookout->shelf, value_next(&keys.elements).text));
}

static void on_lost(void *owner, uint64_t node)
{
    struct lookout *lookout = owner;
    struct post *post = post_of(lookout, node);
    if (post != NULL) {
        post->is_tracking = false;
        post->was_lost = true;
    }
    count_dropped(lookout, shelf_drop_node(lookout->shelf, node));
}

static void on_answer(void *context, struct step *step)
{
    struct post *post = context;
    const struct step_call *call = step->calls[0];
    post->step = NULL;
    if (call->last.kind != VALUE_ERROR && !post->was_lost) {
        post->is_tracking = true;
        post->heard_at = post->asked_at;
        return;
    }
    if (slice_starts_with(call->last.text, "NOPERM") || slice_starts_with(call->last.text, "ERR")) {
        log_warning(
            "the near cache is off for a node that refuses the proxy CLIENT TRACKING or PING: %.*s",
            route_quoted_length(call->last.text), call->last.text.data);
        post->retry_at = post->asked_at + pause_after_refusal;
    }
    lease_drop(post->lookout->caller.lease, post->node);
    on_lost(post->lookout, post->node);
}

static void ask(struct lookout *lookout, uint64_t node)
{
    struct post *post = table_obtain(&lookout->posts, SLICE_OF_OBJECT(node), sizeof(*post));
    post->lookout = lookout;
    post->node = node;
    if (post->step != NULL || loop_now(lookout->worker->loop) < post->retry_at)
        return;
    post->asked_at = loop_now(lookout->worker->loop);
    post->was_lost = false;
    post->step = step_new_for(&lookout->caller, worker_deadline(lookout->worker));
    struct step_call *call = step_on_node(post->step, node, CALL_READ_ONLY | CALL_NO_WAIT);
    buffer_append(&call->commands, post->is_tracking ? SLICE("*1\r\n$4\r\nPING\r\n")
                                                     : buffer_slice(&lookout->command));
    call->call.count++;
    step_run(post->step, on_answer, post);
}

static void free_post(void *value)
{
    struct post *post = value;
    step_cancel(post->step);
    memory_free(post);
}

static void on_beat(struct timer *timer)
{
    struct lookout *lookout = CONTAINER_OF(timer, struct lookout, beat);
    const struct slot_map *map = backend_map(lookout->worker->backend);
    loop_start_timer(lookout->worker->loop, timer, period);
    shelf_trim(lookout->shelf, memory_is_short() ? 0 : SIZE_MAX, loop_now(lookout->worker->loop));
    for (struct table_cursor at = {0}; table_next(&lookout->posts, &at);) {
        uint64_t key = ((const struct post *)at.value)->node;
        const struct node *node = slot_map_find(map, key);
        if (node != NULL && primaries_include(node))
            continue;
        free_post(table_remove(&lookout->posts, at.key));
        lease_drop(lookout->caller.lease, key);
    }
    for (size_t index = 0; map != NULL && index < map->node_count; index++) {
        if (primaries_include(&map->nodes[index]))
            ask(lookout, map->nodes[index].key);
    }
}

static void on_map(struct map_watcher *watcher, const struct slot_map *before)
{
    struct lookout *lookout = CONTAINER_OF(watcher, struct lookout, watcher);
    if (before == backend_map(lookout->worker->backend))
        return;
    count_dropped(lookout, shelf_drop_node(lookout->shelf, 0));
    on_beat(&lookout->beat);
}

static int compare_prefixes(const void *one, const void *other)
{
    return strcmp(*(char *const *)one, *(char *const *)other);
}

static char *join(struct slice head, struct slice tail)
{
    char *text = memory_new(head.length + tail.length + 1);
    memcpy(mempcpy(text, head.data, head.length), tail.data, tail.length);
    return text;
}

/* What the stored names of cached keys start with. Nodes refuse prefixes that overlap. */
static void write_tracking(const struct config *config, struct buffer *out)
{
    bool is_wide = config->keys.databases > MOST_PREFIXED;
    unsigned databases = is_wide ? 1 : (unsigned)config->keys.databases;
    char **prefixes = memory_new((strlen(config->cache.keys) + 2) * databases * sizeof(char *));
    size_t count = 0;
    for (unsigned database = 0; database < databases; database++) {
        struct slice patterns = slice_of(config->cache.keys);
        for (struct slice pattern; (pattern = key_lists_next(&patterns)).length > 0;) {
            size_t letters = strcspn(pattern.data, "*?[\\,");
            prefixes[count++] =
                join(database_prefix_of(database), (struct slice){pattern.data, letters});
        }
        if (layout_own != NULL || is_wide)
            prefixes[count++] =
                join(database_prefix_of(database), is_wide ? SLICE("~") : SLICE(DATABASE_MARK));
    }
    qsort(prefixes, count, sizeof(char *), compare_prefixes);
    struct buffer words = {0};
    size_t kept = 0;
    for (size_t index = 0, last = 0; index < count; index++) {
        if (index > 0 && slice_starts_with(slice_of(prefixes[index]), prefixes[last]))
            continue;
        write_bulk_string(&words, "PREFIX");
        write_bulk_string(&words, prefixes[last = index]);
        kept++;
    }
    write_array(out, 4 + 2 * kept);
    buffer_append(out, SLICE("$6\r\nCLIENT\r\n$8\r\nTRACKING\r\n$2\r\nON\r\n$5\r\nBCAST\r\n"));
    buffer_move(out, &words);
    while (count > 0)
        memory_free(prefixes[--count]);
    memory_free(prefixes);
}

void lookout_start(struct lookout *lookout, struct worker *worker, struct shelf *shelf)
{
    static const struct lease_type type = {.push = on_push, .lost = on_lost};
    *lookout = (struct lookout){
        .worker = worker, .shelf = shelf, .beat.run = on_beat, .watcher.run = on_map};
    call_caller_init(&lookout->caller, worker->backend);
    lookout->caller.is_upkeep = true;
    lookout->caller.lease = lease_new(&lookout->caller, 3, &type, lookout);
    write_tracking(worker->config, &lookout->command);
    if (lookout->command.failed)
        memory_exhausted();
    backend_watch(worker->backend, &lookout->watcher);
    on_beat(&lookout->beat);
}

void lookout_stop(struct lookout *lookout)
{
    table_free(&lookout->posts, free_post);
    lease_release(lookout->caller.lease, false);
    loop_stop_timer(&lookout->beat);
    list_remove(&lookout->watcher.entry);
    buffer_free(&lookout->command);
}

bool lookout_covers(const struct lookout *lookout, uint64_t node)
{
    const struct post *post = post_of(lookout, node);
    return post != NULL && post->is_tracking &&
           loop_now(lookout->worker->loop) < post->heard_at + longest_silence;
}
