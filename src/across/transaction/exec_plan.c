#include "across/transaction/exec_plan.h"

#include <stdlib.h>

#include "base/memory.h"
#include "command/keys.h"

enum {
    MOST_IN_TURN = 16, /* waking parts that each get a wave; more than these share waves */
    LAST_IN_TURN = 2,  /* but for the last few, which may announce the rest */
};

struct planner {
    struct exec_plan *plan;
    const struct exec_queue *queue;
    const struct exec_watch *watch;
    struct framed_request room;
    struct table latest; /* each slot's latest part */
    size_t stretch;      /* the first part since the last cut */
    size_t wave;
    size_t bystanders; /* parts that touch no data */
    size_t publishes;  /* among those */
    int slot;          /* where a command with no key goes */
    bool failed;
};

/* The order of a stretch's parts. */
enum rank {
    RANK_WATCHED,
    RANK_PLAIN,
    RANK_WAKING,
    RANK_LOCAL,
};

/* Whether consumers usually wait for it. They seldom wait on a sorted set or for a script. */
static bool is_signal(const struct command *command)
{
    static const char *const stems[] = {"push", "lmove", "xadd", "publish"};
    for (size_t index = 0; index < ARRAY_LENGTH(stems); index++) {
        if (strstr(command->name, stems[index]) != NULL)
            return true;
    }
    return false;
}

static struct exec_part *add_part(struct planner *planner, int slot)
{
    struct exec_plan *plan = planner->plan;
    struct exec_part *part = &plan->parts[plan->part_count];
    plan->order[plan->part_count++] = part;
    *part = (struct exec_part){.slot = slot};
    return part;
}

static struct exec_part *part_for(struct planner *planner, int slot)
{
    struct slice key = SLICE_OF_OBJECT(slot);
    struct exec_part *latest = table_get(&planner->latest, key);
    planner->slot = slot;
    if (latest != NULL && latest >= &planner->plan->parts[planner->stretch])
        return latest;
    struct exec_part *part = add_part(planner, slot);
    part->watched = latest == NULL && exec_watch_covers(planner->watch, slot);
    planner->failed |= !table_put(&planner->latest, key, part);
    return part;
}

static struct exec_piece *add_piece(struct exec_plan *plan, struct exec_part *part,
                                    const struct queued *queued)
{
    struct exec_piece *piece = &plan->pieces[plan->piece_count++];
    *piece = (struct exec_piece){.queued = queued, .part = part};
    *(part->last != NULL ? &part->last->next : &part->first) = piece;
    part->last = piece;
    part->count++;
    part->writes |= (queued->command->flags & COMMAND_READ_ONLY) == 0;
    if ((queued->command->flags & COMMAND_WAKES) != 0) {
        part->wakes = true;
        part->signal = is_signal(queued->command) ? piece : part->signal;
    }
    return piece;
}

static const char *end_of(struct slice argument)
{
    return argument.data + argument.length + strlen("\r\n");
}

static void add_split(struct planner *planner, const struct queued *queued)
{
    struct arguments arguments = exec_queue_arguments(planner->queue, queued, &planner->room);
    planner->failed |= arguments.count == 0;
    size_t stride = planner->failed ? 0 : keys_stride(queued->command, arguments);
    for (size_t at = 1; at < arguments.count && !planner->failed; at += stride) {
        struct exec_part *part = part_for(planner, slot_of_key(arguments.items[at]));
        const char *start = end_of(arguments.items[at - 1]);
        struct exec_piece *piece = add_piece(planner->plan, part, queued);
        piece->key_arguments = stride;
        piece->key =
            (struct slice){start, (size_t)(end_of(arguments.items[at + stride - 1]) - start)};
    }
}

static enum rank rank_of(const struct exec_part *part)
{
    if (part->local)
        return RANK_LOCAL;
    /* A watched part that signals waits like any other, or its consumer would come too early. */
    if (part->watched && part->signal == NULL)
        return RANK_WATCHED;
    return part->wakes ? RANK_WAKING : RANK_PLAIN;
}

/* Where two parts interleave, each has a claim to come second, and the later signal wins. */
static int compare_parts(const void *one, const void *other)
{
    const struct exec_part *a = *(struct exec_part *const *)one;
    const struct exec_part *b = *(struct exec_part *const *)other;
    if (rank_of(a) != rank_of(b))
        return rank_of(a) < rank_of(b) ? -1 : 1;
    const struct exec_piece *at_a = a->signal != NULL ? a->signal : a->first;
    const struct exec_piece *at_b = b->signal != NULL ? b->signal : b->first;
    return (at_a > at_b) - (at_a < at_b);
}

static int compare_signals_last(const void *one, const void *other)
{
    int order = ((*(struct exec_part *const *)one)->signal != NULL) -
                ((*(struct exec_part *const *)other)->signal != NULL);
    return order != 0 ? order : compare_parts(one, other);
}

static bool is_publish(const struct exec_part *part)
{
    return part->local && part->wakes && part->first->queued->placement == PLACE_AFTER;
}

/* Whether a part runs together with the one before it, which has the same rank. */
static bool shares_wave(struct exec_part *const *parts, size_t index, size_t count)
{
    const struct exec_part *part = parts[index];
    switch (rank_of(part)) {
    case RANK_WATCHED:
        /* The first goes alone, so that losing a race for it leaves nothing behind. */
        return index > 1;
    case RANK_WAKING:
        return count > MOST_IN_TURN && index < count - LAST_IN_TURN &&
               (part->signal != NULL) == (parts[index - 1]->signal != NULL);
    case RANK_LOCAL:
        return is_publish(part) && is_publish(parts[index - 1]);
    default:
        return true;
    }
}

static void number_waves(struct planner *planner, struct exec_part **parts, size_t count)
{
    if (rank_of(parts[0]) == RANK_WAKING && count > MOST_IN_TURN)
        qsort(parts, count - LAST_IN_TURN, sizeof(struct exec_part *), compare_signals_last);
    for (size_t index = 0; index < count; index++) {
        planner->wave += index == 0 || !shares_wave(parts, index, count);
        parts[index]->wave = planner->wave;
    }
}

static void end_stretch(struct planner *planner)
{
    struct exec_part **parts = &planner->plan->order[planner->stretch];
    size_t count = planner->plan->part_count - planner->stretch;
    qsort(parts, count, sizeof(struct exec_part *), compare_parts);
    for (size_t start = 0, end = 0; start < count; start = end) {
        while (end < count && rank_of(parts[end]) == rank_of(parts[start]))
            end++;
        number_waves(planner, parts + start, end - start);
    }
    planner->stretch = planner->plan->part_count;
}

static void add_command(struct planner *planner, const struct queued *queued)
{
    if (queued->placement == PLACE_SPLIT) {
        add_split(planner, queued);
    } else if (queued->placement == PLACE_BLOCK) {
        int slot = queued->slot != SLOT_NONE ? queued->slot : planner->slot;
        add_piece(planner->plan, part_for(planner, slot), queued);
    } else {
        struct exec_part *part = add_part(planner, SLOT_NONE);
        part->local = true;
        add_piece(planner->plan, part, queued);
        planner->plan->has_cut |= queued->placement == PLACE_CUT;
        if (queued->placement == PLACE_CUT)
            end_stretch(planner);
        else
            planner->bystanders++;
        planner->publishes += is_publish(part);
    }
}

static bool allocate(struct planner *planner)
{
    struct exec_plan *plan = planner->plan;
    size_t pieces = 1;
    size_t locals = 0;
    size_t stretches = 1;
    for (size_t index = 0; index < planner->queue->count; index++) {
        const struct queued *queued = exec_queue_at(planner->queue, index);
        size_t most = queued->placement == PLACE_SPLIT
                          ? exec_queue_arguments(planner->queue, queued, &planner->room).count
                          : 1;
        pieces += most;
        planner->failed |= most == 0;
        locals += queued->placement == PLACE_AFTER || queued->placement == PLACE_CUT;
        stretches += queued->placement == PLACE_CUT;
        if (planner->slot == SLOT_NONE && queued->placement == PLACE_BLOCK)
            planner->slot = queued->slot;
    }
    size_t parts = locals + stretches * (planner->queue->slot == SLOT_MANY ? SLOT_COUNT + 1 : 1);
    parts = parts < pieces ? parts : pieces;
    plan->pieces = memory_try(pieces * sizeof(struct exec_piece));
    plan->parts = memory_try(parts * sizeof(struct exec_part));
    plan->order = memory_try(parts * sizeof(struct exec_part *));

    return !planner->failed && plan->pieces != NULL && plan->parts != NULL && plan->order != NULL;
}

bool exec_plan_make(struct exec_plan *plan, const struct exec_queue *queue,
                    const struct exec_watch *watch)
{
    struct planner planner = {.plan = plan, .queue = queue, .watch = watch, .slot = SLOT_NONE};
    *plan = (struct exec_plan){0};
    planner.failed = !allocate(&planner);
    for (size_t index = 0; index < queue->count && !planner.failed; index++)
        add_command(&planner, exec_queue_at(queue, index));
    if (!planner.failed) {
        end_stretch(&planner);
        plan->atomic = plan->part_count - planner.bystanders <= 1;
        plan->one_verdict = plan->part_count - planner.bystanders + planner.publishes <= 1;
    }
    request_framer_free(&planner.room);
    table_free(&planner.latest, NULL);
    return !planner.failed;
}

bool exec_plan_is_emulated_write(const struct exec_part *part)
{
    const struct queued *queued = part->first->queued;
    return queued->placement == PLACE_CUT && queued->slot != SLOT_NONE &&
           (queued->command->flags & COMMAND_WRITE) != 0;
}

struct guarding {
    struct exec_watch *watch;
    const struct exec_part *part;
    struct arguments arguments;
};

static bool guard_key(void *context, struct key key)
{
    const struct guarding *guarding = context;
    if (key.written)
        exec_watch_guard_write(guarding->watch, guarding->part,
                               guarding->arguments.items[key.position]);
    return true;
}

/* After AUTH, HELLO or SELECT a guard would have the wrong kind of link, and after a flush it would
 * take the transaction's own write for another's. */
static bool spoils_guards(const struct queued *queued)
{
    const struct command *command = queued->command;
    return queued->placement == PLACE_CUT && queued->slot == SLOT_NONE &&
           (command_is(command, "select") || command->route == ROUTE_AUTH ||
            command->route == ROUTE_PROXY || command->route == ROUTE_RECOVER ||
            (command->flags & COMMAND_WRITE) != 0);
}

static void guard_writes(const struct exec_piece *piece, const struct exec_queue *queue,
                         struct exec_watch *watch, struct framed_request *room)
{
    const struct command *command = piece->queued->command;
    if ((command->flags & COMMAND_READ_ONLY) != 0)
        return;
    if (piece->queued->placement == PLACE_SPLIT) {
        exec_watch_guard_write(watch, piece->part, value_first(piece->key).text);
        return;
    }
    struct guarding guarding = {watch, piece->part,
                                exec_queue_arguments(queue, piece->queued, room)};
    if (guarding.arguments.count > 0)
        keys_visit(command, guarding.arguments, guard_key, &guarding);
}

void exec_plan_name_guards(const struct exec_plan *plan, const struct exec_queue *queue,
                           struct exec_watch *watch)
{
    struct framed_request room = {0};
    for (size_t index = 0; index < plan->part_count; index++) {
        const struct exec_part *part = plan->order[index];
        if (spoils_guards(part->first->queued))
            break;
        if (part->local && !exec_plan_is_emulated_write(part))
            continue;
        exec_watch_guard(watch, part, part->slot);
        for (const struct exec_piece *piece = part->first; piece != NULL; piece = piece->next)
            guard_writes(piece, queue, watch, &room);
    }
    request_framer_free(&room);
}

void exec_plan_free(struct exec_plan *plan)
{
    for (size_t index = 0; index < plan->part_count; index++)
        buffer_free(&plan->parts[index].commands);
    memory_free(plan->pieces);
    memory_free(plan->parts);
    memory_free(plan->order);
}
