#include "server/vigil.h"

#include "base/memory.h"
#include "discovery/own_link.h"
#include "net/link.h"
#include "resp/value.h"

static const int64_t period = SECOND;
static const int64_t patience = 1500 * MILLISECOND;

struct post {
    struct vigil *vigil;
    struct address address;
    struct link *link;
    bool ready;
    int64_t asked_at; /* 0 while no answer is awaited */

    bool down;
    bool refuses; /* it is up, but loading, busy or of the view that the cluster is down */
};

static void count_slots(struct vigil *vigil)
{
    int64_t served = 0;
    for (size_t index = 0; vigil->map != NULL && index < vigil->map->shard_count; index++) {
        const struct node *node = &vigil->map->nodes[index];
        const struct post *post = table_get(&vigil->posts, SLICE_OF_OBJECT(node->key));
        if (!node->failed && !post->down && !post->refuses)
            served += (int64_t)node->slot_count;
    }
    vigil->fleet->slots_served = served;
}

static void hang_up(struct post *post)
{
    if (post->link != NULL)
        link_close(post->link);
    post->link = NULL;
    post->ready = false;
}

static void free_post(void *post)
{
    hang_up(post);
    memory_free(post);
}

static void ask(struct post *post)
{
    post->asked_at = loop_now(post->vigil->loop);
    link_send(post->link, bytes_of(SLICE("*2\r\n$7\r\nCLUSTER\r\n$4\r\nINFO\r\n")), 1, post);
}

static void on_ready(void *owner, struct slice answers)
{
    struct post *post = owner;
    (void)answers;
    post->ready = true;
    ask(post);
}

static void on_reply(void *owner, void *token, struct bytes replies)
{
    struct post *post = owner;
    struct value reply = value_first(replies.data != NULL ? bytes_slice(replies) : SLICE(""));
    (void)token;
    post->asked_at = 0;
    post->down = false;
    post->refuses = slice_starts_with(reply.text, "LOADING") ||
                    slice_starts_with(reply.text, "BUSY") ||
                    slice_contains(reply.text, "cluster_state:fail") ||
                    slice_contains(reply.text, "cluster support disabled");
    count_slots(post->vigil);
}

/* One that was working may only have been cut, so it gets a second try at once. */
static void on_ended(void *owner, enum link_end end, const char *reason)
{
    struct post *post = owner;
    bool worked = post->ready && post->asked_at == 0;
    (void)end;
    (void)reason;
    hang_up(post);
    post->down |= !worked;
    if (worked)
        loop_start_timer(post->vigil->loop, &post->vigil->timer, 10 * MILLISECOND);
    count_slots(post->vigil);
}

static void open_link(struct post *post)
{
    static const struct link_type type = {.ready = on_ready, .reply = on_reply, .ended = on_ended};
    const struct settings *settings = post->vigil->settings;
    struct link_options options =
        own_link_options(settings->config, settings->link_tls, &post->address);
    post->link = link_open(post->vigil->loop, &options, &type, post);
}

static void look(struct timer *timer)
{
    struct vigil *vigil = CONTAINER_OF(timer, struct vigil, timer);
    for (struct table_cursor at = {0}; table_next(&vigil->posts, &at);) {
        struct post *post = at.value;
        if (post->ready && post->asked_at > 0 &&
            loop_now(vigil->loop) - post->asked_at >= patience) {
            hang_up(post);
            post->down = true;
        }
        if (post->link == NULL)
            open_link(post);
        else if (post->ready && post->asked_at == 0)
            ask(post);
    }
    count_slots(vigil);
    loop_start_timer(vigil->loop, timer, period);
}

void vigil_stop(struct vigil *vigil)
{
    loop_stop_timer(&vigil->timer);
    table_free(&vigil->posts, free_post);
    slot_map_release(vigil->map);
    vigil->map = NULL;
    vigil->fleet->slots_served = -1;
}

void vigil_follow(struct vigil *vigil, struct slot_map *map)
{
    const struct config *config = vigil->settings->config;
    if (config->admin.listen.count == 0 && config->proxy.ping != PING_CLUSTER) {
        vigil_stop(vigil);
        return;
    }
    struct table earlier = vigil->posts;
    vigil->posts = (struct table){0};
    for (size_t index = 0; map != NULL && index < map->shard_count; index++) {
        const struct node *node = &map->nodes[index];
        struct post *post = table_get(&earlier, SLICE_OF_OBJECT(node->key));
        if (post != NULL && address_equal(&post->address, &node->address)) {
            table_remove(&earlier, SLICE_OF_OBJECT(node->key));
        } else {
            post = memory_new(sizeof(*post));
            *post = (struct post){.vigil = vigil, .address = node->address};
        }
        table_set(&vigil->posts, SLICE_OF_OBJECT(node->key), post);
    }
    table_free(&earlier, free_post);
    slot_map_hold(map);
    slot_map_release(vigil->map);
    vigil->map = map;
    vigil->timer.run = look;
    look(&vigil->timer);
}

bool vigil_finds_down(const struct vigil *vigil, uint64_t node)
{
    const struct post *post = table_get(&vigil->posts, SLICE_OF_OBJECT(node));
    return post != NULL && post->down;
}
