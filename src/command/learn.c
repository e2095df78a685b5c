/* Makes rows for the commands that a node has and the table lacks. */
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "command/command.h"
#include "command/learned_keys.h"
#include "command/rows.h"

enum {
    NAME_MOST = 128
};

/* A row with all that it points to. */
struct learned {
    struct command row;
    struct learned_keys keys;
    char name[NAME_MOST + 1];
    char error[NAME_MOST + 128];
};

static bool has_flag(const redisReply *entry, const char *flag)
{
    return description_lists(description_element(entry, DESCRIPTION_FLAGS), flag);
}

static bool in_category(const redisReply *entry, const char *category)
{
    return description_lists(description_element(entry, DESCRIPTION_CATEGORIES), category);
}

static bool has_tip(const redisReply *entry, const char *tip)
{
    return description_lists(description_element(entry, DESCRIPTION_TIPS), tip);
}

/* A name goes into errors, INFO and metric labels as it is, so it must need no escaping. */
static bool is_plain_word(struct slice word)
{
    for (size_t i = 0; i < word.length; i++) {
        unsigned char byte = (unsigned char)word.data[i];
        if (byte <= ' ' || byte > '~' || strchr("|\"\\", byte) != NULL)
            return false;
    }
    return word.length > 0;
}

/* Redis 6 lists these two, but they only trap HTTP requests: a node drops the link on either. */
static bool is_trap(struct slice name)
{
    return slice_is(name, "post") || slice_is(name, "host:");
}

/* The words that a request would name the command by: one, or two for a subcommand. 0 for a name
 * that is not acceptable. */
static size_t split_name(const struct command *container, struct slice name, struct slice words[2])
{
    if (name.length > NAME_MOST || is_trap(name))
        return 0;
    words[0] = name;
    if (container == NULL)
        return is_plain_word(name) ? 1 : 0;
    words[0].length = strlen(container->name);
    if (name.length <= words[0].length || name.data[words[0].length] != '|' ||
        !slice_is(words[0], container->name))
        return 0;
    words[1] = slice_after(name, words[0].length + 1);
    return is_plain_word(words[1]) ? 2 : 0;
}

/* Redis 6 marks none, but has few other commands that the table lacks. */
static bool is_from_module(const redisReply *entry)
{
    return has_flag(entry, "module") || description_count(entry) <= DESCRIPTION_TIPS;
}

static bool is_blocking(const redisReply *entry)
{
    return has_flag(entry, "blocking") || in_category(entry, "@blocking");
}

static bool is_administrative(const redisReply *entry)
{
    return has_flag(entry, "admin") || in_category(entry, "@admin") ||
           in_category(entry, "@dangerous");
}

static bool changes_connection(const struct command *container, const redisReply *entry)
{
    return (container != NULL && container->route == ROUTE_CLIENT) || has_flag(entry, "no_auth") ||
           has_flag(entry, "pubsub") || has_flag(entry, "asking") ||
           in_category(entry, "@connection") || in_category(entry, "@transaction") ||
           in_category(entry, "@pubsub");
}

static unsigned described_flags(const redisReply *entry)
{
    unsigned flags = COMMAND_LEARNED;
    if (has_flag(entry, "write"))
        flags |= COMMAND_WRITE;
    else if (has_flag(entry, "readonly"))
        flags |= COMMAND_READ_ONLY;
    if (has_flag(entry, "write") &&
        (in_category(entry, "@list") || in_category(entry, "@sortedset") ||
         in_category(entry, "@stream")))
        flags |= COMMAND_WAKES;
    if (has_flag(entry, "no_multi"))
        flags |= COMMAND_NO_MULTI;
    if (description_count(description_element(entry, DESCRIPTION_SUBCOMMANDS)) > 0)
        flags |= COMMAND_CONTAINER;
    return flags;
}

/* Whether argument 1 is always there, and starts the only run of keys. */
static bool keys_lead(const struct learned *learned)
{
    const struct key_spec *spec = &learned->keys.specs[0];
    return abs(learned->row.arity) >= 2 && learned->keys.count == 1 && !learned->keys.incomplete &&
           spec->kind == KEY_SPEC_RANGE && spec->keyword == NULL && spec->start == 1 &&
           spec->share <= 1;
}

static void set_keys(struct learned *learned, const redisReply *entry)
{
    struct command *row = &learned->row;
    bool read_only = (row->flags & COMMAND_READ_ONLY) != 0;
    learned_keys_read(&learned->keys, entry, read_only);
    if (learned->keys.incomplete)
        row->flags |= COMMAND_HIDES_KEYS;
    if (learned->keys.count == 0)
        return;
    row->keys = learned->keys.specs;
    if (keys_lead(learned) && row->keys[0].last == 0)
        row->flags |= COMMAND_ONE_KEY;
    if (learned->keys.channels)
        row->flags |= COMMAND_CHANNELS;
    /* A cursor is good on one node only, and those who describe one call its output random. */
    if (read_only && !is_blocking(entry) && !has_flag(entry, "random") &&
        !has_tip(entry, "nondeterministic_output") && strstr(row->name, "scan") == NULL)
        row->flags |= COMMAND_REPLICA;
}

static enum command_merge described_merge(const redisReply *entry, enum command_merge otherwise)
{
    static const struct {
        const char *tip;
        enum command_merge merge;
    } policies[] = {
        {"response_policy:all_succeeded", MERGE_FIRST},
        {"response_policy:one_succeeded", MERGE_ANY},
        {"response_policy:agg_sum", MERGE_SUM},
        {"response_policy:agg_min", MERGE_MINIMUM},
        {"response_policy:agg_max", MERGE_MAXIMUM},
        {"response_policy:agg_logical_and", MERGE_AND},
        {"response_policy:agg_logical_or", MERGE_OR},
        {"response_policy:special", MERGE_CUSTOM},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(policies); i++) {
        if (has_tip(entry, policies[i].tip))
            return policies[i].merge;
    }
    return otherwise;
}

/* Nothing says what the arguments of a refused command hold, so they are treated as secret. */
static void refuse(struct learned *learned, unsigned flags, const char *why)
{
    snprintf(learned->error, sizeof(learned->error), REFUSAL("'%s'", "%s"), learned->name, why);
    learned->row.route = ROUTE_REFUSED;
    learned->row.flags |= flags | COMMAND_SECRET;
    learned->row.note = learned->error;
}

/* Without a policy, the server's own reads have one answer everywhere. A module's may be about one
 * node's keys. */
static void set_keyless_route(struct learned *learned, const redisReply *entry)
{
    struct command *row = &learned->row;
    bool all_nodes = has_tip(entry, "request_policy:all_nodes");
    bool broadcast = all_nodes || has_tip(entry, "request_policy:all_shards");
    enum command_merge merge = described_merge(entry, MERGE_CONCATENATE);
    const char *bar = strchr(row->name, '|');
    bool reads = (row->flags & COMMAND_READ_ONLY) != 0;
    if ((row->flags & (COMMAND_CONTAINER | COMMAND_HIDES_KEYS)) != 0 ||
        (bar != NULL && strcmp(bar, "|help") == 0))
        return;
    if (has_tip(entry, "request_policy:special") || (broadcast && merge == MERGE_CUSTOM)) {
        refuse(learned, 0, "each node has its own answer; use PROXY NODE or PROXY ALL");
    } else if (broadcast && !reads && (row->flags & COMMAND_WRITE) == 0) {
        refuse(
            learned, COMMAND_NEVER_SENT,
            "it neither reads nor writes data, so it may change a connection that clients share");
    } else if (broadcast) {
        row->route = ROUTE_BROADCAST;
        row->merge = merge;
        row->flags |= COMMAND_HIDES_KEYS | (all_nodes ? COMMAND_ALL_NODES : 0);
    } else if (!reads || is_from_module(entry)) {
        refuse(learned, COMMAND_HIDES_KEYS,
               "nothing says which nodes it needs; use PROXY NODE or PROXY ALL");
    }
}

static void set_keyed_route(struct learned *learned, const redisReply *entry)
{
    struct command *row = &learned->row;
    enum command_merge merge = described_merge(entry, MERGE_BY_KEY);
    bool merges = merge == MERGE_BY_KEY || merge == MERGE_SUM || merge == MERGE_FIRST;
    /* What a module writes may refer to its sources, which a copy would not outlast. */
    bool suits_copies = (row->flags & COMMAND_READ_ONLY) != 0 || !is_from_module(entry);
    if (has_tip(entry, "request_policy:multi_shard") && merges && keys_lead(learned) &&
        row->keys[0].last == -1) {
        row->route = ROUTE_SPLIT;
        row->across = ACROSS_ROUTE;
        row->merge = merge;
    } else if ((row->flags & COMMAND_ONE_KEY) == 0 && suits_copies &&
               learned_keys_can_stage(&learned->keys)) {
        row->across = ACROSS_STAGE;
    }
}

static void set_route(struct learned *learned, const struct command *container,
                      const redisReply *entry)
{
    struct command *row = &learned->row;
    if (container != NULL && container->route == ROUTE_REFUSED) {
        row->route = ROUTE_REFUSED;
        row->note = container->note;
        row->flags |= container->flags & (COMMAND_ADMIN | COMMAND_NEVER_SENT | COMMAND_SECRET);
        if (is_administrative(entry) || (row->flags & COMMAND_WRITE) != 0)
            row->flags |= COMMAND_ADMIN;
    } else if (changes_connection(container, entry)) {
        refuse(learned, COMMAND_NEVER_SENT, SHARED_LINK);
    } else if (is_administrative(entry)) {
        refuse(learned, COMMAND_ADMIN, "its node marks it as administrative or dangerous");
    } else if (is_blocking(entry)) {
        row->route = ROUTE_BLOCKING;
    } else if (row->keys == NULL) {
        set_keyless_route(learned, entry);
    } else {
        set_keyed_route(learned, entry);
    }
}

static const struct command *add_row(const struct command *container, const redisReply *entry,
                                     struct slice name)
{
    int arity = 0;
    if (!description_integer(description_element(entry, DESCRIPTION_ARITY),
                             -DESCRIPTION_INTEGER_MOST, &arity) ||
        arity == 0)
        return NULL;
    struct learned *learned = memory_new(sizeof(*learned));
    for (size_t i = 0; i < name.length; i++) {
        char byte = name.data[i];
        learned->name[i] = (char)(byte >= 'A' && byte <= 'Z' ? byte - 'A' + 'a' : byte);
    }
    const struct command *known = rows_later_find(learned->name);
    if (known != NULL) {
        learned->row = *known;
        /* A module may take a key of any type, or a count that the row would not. */
        learned->row.flags |= is_from_module(entry) ? COMMAND_LEARNED : 0;
    } else {
        learned->row = (struct command){
            .name = learned->name, .arity = arity, .flags = described_flags(entry)};
        if (container != NULL)
            learned->row.flags &= ~(unsigned)COMMAND_CONTAINER;
        set_keys(learned, entry);
        set_route(learned, container, entry);
    }
    const struct command *command = command_add(&learned->row, learned);
    if (command == NULL)
        memory_free(learned);
    return command;
}

/* By command_id, the arity that COMMAND last gave; 0 for a command that it has never listed. */
static atomic_int listed_arities[COMMAND_MOST];
static atomic_bool listed_no_multi[COMMAND_MOST];
static atomic_bool any_listed;

bool command_is_barred_from_multi(const struct command *command)
{
    return (command->flags & COMMAND_NO_MULTI) != 0 || listed_no_multi[command_id(command)];
}

/* Redis 6 lists no subcommands, and the proxy may serve a keyless command by itself. */
bool command_is_lacking(const struct command *command)
{
    return listed_arities[command_id(command)] == 0 && any_listed && command->keys != NULL &&
           strchr(command->name, '|') == NULL;
}

bool command_explain_version(const struct command *command, struct arguments arguments,
                             struct buffer *error)
{
    struct command listed = {.arity = listed_arities[command_id(command)]};
    if (!any_listed || listed.arity == 0 || command_arity_fits(&listed, arguments.count))
        return false;
    buffer_format(error, "ERR wrong number of arguments for '%s' command", command->name);
    return true;
}

/* The row for a description, whether it was known or is new; NULL when it cannot have one. */
static const struct command *learn_entry(const struct command *container, const redisReply *entry,
                                         size_t *added)
{
    struct slice name = tree_text(description_element(entry, DESCRIPTION_NAME));
    struct slice words[2];
    size_t count = split_name(container, name, words);
    if (count == 0)
        return NULL;
    const struct command *command = command_find((struct arguments){words, count});
    if (command == NULL) {
        command = add_row(container, entry, name);
        *added += command != NULL;
    }
    int arity = 0;
    if (command != NULL && description_integer(description_element(entry, DESCRIPTION_ARITY),
                                               -DESCRIPTION_INTEGER_MOST, &arity)) {
        listed_arities[command_id(command)] = arity;
        listed_no_multi[command_id(command)] = has_flag(entry, "no_multi");
    }
    return command;
}

static void learn_with_subcommands(void *added, const redisReply *entry)
{
    const struct command *command = learn_entry(NULL, entry, added);
    if (command == NULL || (command->flags & COMMAND_CONTAINER) == 0 ||
        command->route == ROUTE_PROXY)
        return;
    const redisReply *subcommands = description_element(entry, DESCRIPTION_SUBCOMMANDS);
    for (size_t i = 0; i < description_count(subcommands); i++)
        learn_entry(command, description_element(subcommands, i), added);
}

size_t command_learn(struct slice reply)
{
    size_t added = 0;
    description_each(reply, learn_with_subcommands, &added);
    any_listed = listed_arities[command_id(command_find(ARGUMENTS(SLICE("GET"))))] != 0;
    return added;
}
