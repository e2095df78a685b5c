#include "discovery/discovery_survey.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "cluster/succession.h"

#define NEXT_TARGET_DELAY (200 * MILLISECOND)

enum {
    /* If this many fail, the whole cluster may have moved, and the seeds are the better bet. */
    NODES_BEFORE_SEEDS = 3
};

/* A node or seed to ask. Its strings are the map's, the config's or the kept probe's. */
struct candidate {
    const struct address *address;
    const char *endpoint;
    struct discovery_probe *probe; /* while it is being asked */
    struct discovery_survey *survey;
};

struct discovery_survey {
    const struct discovery_setting *setting;
    struct discovery_plan plan;
    struct discovery_target kept_target;
    discovery_survey_callback *callback;
    void *context;
    struct timer delay;

    struct discovery_probe *doubtful; /* gave the most believable of the doubtful views */
    enum succession doubt;
    size_t doubters; /* nodes of the map that answered, but not with a sound view */
    struct discovery_problem problem;
    const struct candidate *problem_source;

    size_t asked;
    size_t waiting;
    size_t count;
    struct candidate candidates[];
};

static void add_candidate(struct discovery_survey *survey, const struct address *address,
                          const char *endpoint)
{
    for (size_t index = 0; index < survey->count; index++)
        if (address_equal(survey->candidates[index].address, address))
            return;
    survey->candidates[survey->count++] = (struct candidate){address, endpoint, NULL, survey};
}

static void add_seeds(struct discovery_survey *survey)
{
    struct address_list seeds = survey->setting->config->cluster.seeds;
    for (size_t index = 0; index < seeds.count; index++)
        add_candidate(survey, &seeds.items[index], seeds.items[index].host);
}

static void add_nodes(struct discovery_survey *survey, bool failed, size_t until)
{
    const struct slot_map *map = survey->plan.current;
    for (size_t step = 0; map != NULL && step < map->node_count && survey->count < until; step++) {
        const struct node *node = &map->nodes[(survey->plan.rotation + step) % map->node_count];
        if (node->failed == failed)
            add_candidate(survey, &node->address, node->endpoint);
    }
}

static void list_candidates(struct discovery_survey *survey)
{
    if (survey->plan.kept != NULL) {
        survey->kept_target = *discovery_probe_target(survey->plan.kept);
        add_candidate(survey, &survey->kept_target.address, survey->kept_target.endpoint);
        survey->candidates[0].probe = survey->plan.kept;
    }
    if (!survey->plan.new_seeds)
        add_nodes(survey, false, NODES_BEFORE_SEEDS);
    add_seeds(survey);
    add_nodes(survey, false, SIZE_MAX);
    add_nodes(survey, true, SIZE_MAX);
}

static bool is_seed(const struct discovery_survey *survey, const struct address *address)
{
    struct address_list seeds = survey->setting->config->cluster.seeds;
    for (size_t index = 0; index < seeds.count; index++)
        if (address_equal(&seeds.items[index], address))
            return true;
    return false;
}

/* Counts the map's nodes that are not marked failed: all of them, or those at `address`. */
static size_t count_live_nodes(const struct slot_map *map, const struct address *address)
{
    size_t count = 0;
    for (size_t index = 0; map != NULL && index < map->node_count; index++) {
        const struct node *node = &map->nodes[index];
        if (!node->failed && (address == NULL || address_equal(&node->address, address)))
            count++;
    }
    return count;
}

static void conclude(struct discovery_survey *survey, struct discovery_probe *winner)
{
    struct discovery_problem problem = survey->problem;
    discovery_survey_callback *callback = survey->callback;
    void *context = survey->context;
    if (winner == survey->doubtful)
        survey->doubtful = NULL;
    discovery_survey_cancel(survey);
    callback(context, winner, winner != NULL ? NULL : &problem);
}

static bool doubt_is_overcome(const struct discovery_survey *survey)
{
    return survey->doubt == SUCCESSION_FOREIGN || survey->plan.out_of_patience ||
           survey->doubters * 2 > count_live_nodes(survey->plan.current, NULL);
}

/* Whichever order the answers come in, the same trouble gives the same line. */
static void note_problem(struct candidate *candidate, const struct discovery_problem *problem)
{
    struct discovery_survey *survey = candidate->survey;
    log_debug("no slot map from %s", problem->text);
    if (problem->stage > survey->problem.stage ||
        (problem->stage == survey->problem.stage && candidate < survey->problem_source)) {
        survey->problem = *problem;
        survey->problem_source = candidate;
    }
}

/* Takes the probe. */
static void note_doubt(struct candidate *candidate, struct discovery_probe *probe,
                       enum succession verdict)
{
    static const char *const reasons[] = {
        [SUCCESSION_EMPTY] = "the cluster has no slots assigned yet; create it, for example with "
                             "redis-cli --cluster create",
        [SUCCESSION_FOREIGN] = "it belongs to another cluster now; to serve that one, name it in "
                               "[cluster] seeds",
        [SUCCESSION_OLDER] = "its view is out of date, and too few other nodes answer",
        [SUCCESSION_SMALLER] = "its view lacks a shard or slots, and too few other nodes answer",
    };
    struct discovery_survey *survey = candidate->survey;
    struct discovery_problem problem;
    discovery_problem_set(&problem, DISCOVERY_JUDGING, candidate->address, reasons[verdict],
                          survey->setting->config);
    note_problem(candidate, &problem);
    survey->doubters += count_live_nodes(survey->plan.current, candidate->address);
    bool eligible = verdict != SUCCESSION_FOREIGN || is_seed(survey, candidate->address);
    if (eligible && verdict > survey->doubt) {
        discovery_probe_free(survey->doubtful);
        survey->doubtful = probe;
        survey->doubt = verdict;
    } else {
        discovery_probe_free(probe);
    }
}

static void ask_next(struct discovery_survey *survey);

static void on_answer(void *context, struct discovery_probe *probe)
{
    struct candidate *candidate = context;
    struct discovery_survey *survey = candidate->survey;
    const struct discovery_answer *answer = discovery_probe_answer(probe);
    candidate->probe = NULL;
    survey->waiting--;
    if (answer->problem.stage != DISCOVERY_FINE) {
        note_problem(candidate, &answer->problem);
        discovery_probe_free(probe);
    } else {
        enum succession verdict = succession_judge(survey->plan.current, answer->map);
        bool redirected = verdict == SUCCESSION_FOREIGN && survey->plan.new_seeds &&
                          is_seed(survey, candidate->address);
        if (verdict == SUCCESSION_SOUND || redirected) {
            conclude(survey, probe);
            return;
        }
        note_doubt(candidate, probe, verdict);
    }
    if (survey->asked < survey->count)
        ask_next(survey);
    else if (survey->waiting == 0)
        conclude(survey, doubt_is_overcome(survey) ? survey->doubtful : NULL);
}

static void ask_next(struct discovery_survey *survey)
{
    struct candidate *candidate = &survey->candidates[survey->asked++];
    if (candidate->probe == NULL) {
        struct discovery_target target = {.address = *candidate->address};
        snprintf(target.endpoint, sizeof(target.endpoint), "%s", candidate->endpoint);
        candidate->probe = discovery_probe_new(survey->setting, &target);
    }
    survey->waiting++;
    discovery_probe_ask(candidate->probe, survey->plan.brief ? survey->plan.current : NULL,
                        on_answer, candidate);
    if (survey->asked < survey->count)
        loop_start_timer(survey->setting->loop, &survey->delay, NEXT_TARGET_DELAY);
    else
        loop_stop_timer(&survey->delay);
}

static void on_delay(struct timer *timer)
{
    ask_next(CONTAINER_OF(timer, struct discovery_survey, delay));
}

struct discovery_survey *discovery_survey_start(const struct discovery_setting *setting,
                                                struct discovery_plan plan,
                                                discovery_survey_callback *callback, void *context)
{
    size_t most = 1 + setting->config->cluster.seeds.count +
                  (plan.current != NULL ? plan.current->node_count : 0);
    struct discovery_survey *survey = memory_new(sizeof(*survey) + most * sizeof(struct candidate));
    survey->setting = setting;
    survey->plan = plan;
    survey->callback = callback;
    survey->context = context;
    survey->delay.run = on_delay;
    list_candidates(survey);
    ask_next(survey);
    return survey;
}

void discovery_survey_cancel(struct discovery_survey *survey)
{
    if (survey == NULL)
        return;
    for (size_t index = 0; index < survey->count; index++)
        discovery_probe_free(survey->candidates[index].probe);
    discovery_probe_free(survey->doubtful);
    loop_stop_timer(&survey->delay);
    memory_free(survey);
}
