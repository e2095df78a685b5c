#include "server/renewal.h"

#include "base/memory.h"
#include "config/renewed.h"
#include "discovery/own_link.h"
#include "net/link.h"

enum {
    MOST_SPLITS = 10 /* after which the nodes that still refuse are not waited for */
};

static const int64_t period = SECOND;

struct trial {
    struct list entry;
    struct renewal *renewal;
    struct link *link;
};

static void end_trial(struct trial *trial)
{
    link_close(trial->link);
    list_remove(&trial->entry);
    memory_free(trial);
}

static void drop_candidate(struct renewal *renewal)
{
    config_release(renewal->running);
    config_release(renewal->candidate);
    renewal->running = NULL;
    renewal->candidate = NULL;
}

static void adopt(struct renewal *renewal)
{
    const struct settings *settings = renewal->reload->settings;
    log_info("[cluster] password_file has changed; logging in again");
    reload_swap(renewal->reload, (struct settings){config_hold(renewal->candidate),
                                                   tls_context_hold(settings->link_tls),
                                                   tls_context_hold(settings->listener_tls)});
}

static void decide(struct renewal *renewal)
{
    renewal->splits = renewal->refused > 0 && renewal->accepted > 0 ? renewal->splits + 1 : 0;
    bool is_good = renewal->refused == 0 || renewal->splits >= MOST_SPLITS;
    /* A reload meanwhile has read the file itself. */
    if (is_good && renewal->running == renewal->reload->settings->config)
        adopt(renewal);
    if (!is_good && !renewal->has_warned)
        log_warning("%zu nodes refuse what [cluster] password_file now holds; keeping the old "
                    "password until they take it",
                    renewal->refused);
    renewal->has_warned = !is_good;
    renewal->splits = is_good ? 0 : renewal->splits;
    drop_candidate(renewal);
    loop_start_timer(renewal->reload->loop, &renewal->timer, period);
}

static void count(struct trial *trial, bool accepted, bool refused)
{
    struct renewal *renewal = trial->renewal;
    renewal->accepted += accepted;
    renewal->refused += refused;
    end_trial(trial);
    if (list_empty(&renewal->trials))
        decide(renewal);
}

static void on_ready(void *trial, struct slice answers)
{
    (void)answers;
    count(trial, true, false);
}

static void on_ended(void *trial, enum link_end end, const char *reason)
{
    (void)reason;
    count(trial, false, end == LINK_REJECTED);
}

static void try_at(struct renewal *renewal, const struct node *node)
{
    static const struct link_type type = {.ready = on_ready, .ended = on_ended};
    const struct link_options options =
        own_link_options(renewal->candidate, renewal->reload->settings->link_tls, &node->address);
    struct trial *trial = memory_new(sizeof(*trial));
    trial->renewal = renewal;
    trial->link = link_open(renewal->reload->loop, &options, &type, trial);
    list_append(&renewal->trials, &trial->entry);
}

static void look(struct timer *timer)
{
    struct renewal *renewal = CONTAINER_OF(timer, struct renewal, timer);
    const struct slot_map *map = renewal->reload->admission->status->map;
    renewal->candidate = renewed_config(renewal->reload->settings->config);
    if (renewal->candidate == NULL) {
        renewal->has_warned = false;
        loop_start_timer(renewal->reload->loop, timer, period);
        return;
    }
    renewal->running = config_hold(renewal->reload->settings->config);
    renewal->accepted = 0;
    renewal->refused = 0;
    for (size_t index = 0; map != NULL && index < map->node_count; index++) {
        if (!map->nodes[index].failed)
            try_at(renewal, &map->nodes[index]);
    }
    if (list_empty(&renewal->trials))
        decide(renewal);
}

void renewal_start(struct renewal *renewal, const struct reload *reload)
{
    renewal->reload = reload;
    renewal->timer.run = look;
    list_init(&renewal->trials);
    loop_start_timer(reload->loop, &renewal->timer, period);
}

void renewal_stop(struct renewal *renewal)
{
    if (renewal->reload == NULL)
        return;
    loop_stop_timer(&renewal->timer);
    LIST_EACH (at, &renewal->trials)
        end_trial(CONTAINER_OF(at, struct trial, entry));
    drop_candidate(renewal);
}
