#include "route/settings/objection.h"

#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>
#include <stdio.h>

#include "base/memory.h"
#include "serve/permit.h"
#include "serve/step.h"

#define LOCKS_OUT "ERR this would lock the proxy out of the cluster; "

static const char *own_name(const struct config *config)
{
    return config->cluster.username != NULL ? config->cluster.username : "default";
}

static bool is_own_password(const struct config *config, struct slice text)
{
    return config->cluster.password != NULL && slice_matches_secret(text, config->cluster.password);
}

static bool is_own_hash(const struct config *config, struct slice text)
{
    if (config->cluster.password == NULL)
        return false;
    SHA256_CTX context;
    unsigned char digest[SHA256_DIGEST_LENGTH];
    char hash[2 * SHA256_DIGEST_LENGTH + 1];
    SHA256_Init(&context);
    SHA256_Update(&context, config->cluster.password, strlen(config->cluster.password));
    SHA256_Final(digest, &context);
    for (size_t index = 0; index < SHA256_DIGEST_LENGTH; index++)
        (void)snprintf(hash + 2 * index, 3, "%02x", digest[index]);
    return slice_matches_secret(text, hash);
}

static bool decides_reach(struct slice name, struct slice value)
{
    static const char *const names[] = {"port",
                                        "tls-port",
                                        "bind",
                                        "cluster-port",
                                        "cluster-preferred-endpoint-type",
                                        "tls-auth-clients",
                                        "tls-cluster",
                                        "tls-protocols",
                                        "tls-ciphers",
                                        "tls-ciphersuites",
                                        "tls-ca-cert-file",
                                        "tls-ca-cert-dir",
                                        NULL};
    static const char announces[] = "cluster-announce-";
    return slice_is_among(name, names) ||
           (slice_is(name, "protected-mode") && slice_is(value, "yes")) ||
           (name.length >= strlen(announces) &&
            slice_is((struct slice){name.data, strlen(announces)}, announces));
}

static const char *object_to_setting(const struct config *config, struct slice name,
                                     struct slice value, bool at_one_node)
{
    if (slice_is(name, "requirepass") && strcmp(own_name(config), "default") == 0 &&
        (value.length > 0 || config->cluster.password != NULL) && !is_own_password(config, value))
        return LOCKS_OUT "give the proxy a user of its own ([cluster] username), or set the "
                         "password on the nodes and in [cluster] password";
    if (decides_reach(name, value) && !(at_one_node && config->proxy.allow_admin_commands))
        return "ERR this setting decides how a node is reached, so it needs PROXY NODE and [proxy] "
               "allow_admin_commands";
    if (slice_is(name, "timeout") && !at_one_node)
        return "ERR the nodes' timeout does not govern the proxy's clients; set [proxy] "
               "idle_timeout";
    if (slice_is(name, "maxclients") && !at_one_node)
        return "ERR the nodes' maxclients does not govern the proxy's clients; set [limits] "
               "clients";
    return NULL;
}

/* What the proxy's user can still do, after the rules so far. */
struct abilities {
    bool enabled;
    bool logs_in;
    bool by_nopass; /* so any password that is added shuts the proxy out */
    bool reads_map;
};

static void apply_rule(const struct config *config, struct slice rule, struct abilities *can)
{
    static const char *const denials[] = {"reset",    "nocommands",     "-@all",          "-@slow",
                                          "-cluster", "-cluster|nodes", "-cluster|slots", NULL};
    static const char *const grants[] = {"allcommands",    "+@all",          "+@slow", "+cluster",
                                         "+cluster|nodes", "+cluster|slots", NULL};
    char sign = rule.length > 0 ? rule.data[0] : '\0';
    struct slice rest = slice_after(rule, rule.length > 0);
    bool ours = sign == '>' || sign == '<'
                    ? is_own_password(config, rest)
                    : (sign == '#' || sign == '!') && is_own_hash(config, rest);
    if (slice_is(rule, "on") || slice_is(rule, "off") || slice_is(rule, "reset"))
        can->enabled = slice_is(rule, "on");
    if (slice_is_among(rule, denials) || slice_is_among(rule, grants))
        can->reads_map = slice_is_among(rule, grants);
    if (slice_is(rule, "nopass")) /* It drops every password. */
        can->logs_in = config->cluster.password == NULL;
    else if (ours)
        can->logs_in = sign != '<' && sign != '!';
    else if (slice_is(rule, "reset") || slice_is(rule, "resetpass") ||
             ((sign == '>' || sign == '#') && can->by_nopass))
        can->logs_in = false;
    can->by_nopass = slice_is(rule, "nopass") || (can->by_nopass && !ours);
}

static const char *object_to_rules(const struct config *config, struct arguments arguments,
                                   bool by_nopass)
{
    struct abilities can = {
        .enabled = true, .logs_in = true, .by_nopass = by_nopass, .reads_map = true};
    for (size_t index = 3; index < arguments.count; index++)
        apply_rule(config, arguments.items[index], &can);
    if (can.enabled && can.logs_in && can.reads_map)
        return NULL;
    return LOCKS_OUT "to change its password, add the new one, reload the proxy with it, and then "
                     "drop the old one";
}

static bool names_own_user(const struct config *config, struct slice name)
{
    return slice_equal(name, slice_of(own_name(config)));
}

static bool sets_own_user(const struct config *config, const struct command *command,
                          struct arguments arguments)
{
    return command_is(command, "acl|setuser") && names_own_user(config, arguments.items[2]);
}

static const char *find(const struct config *config, const struct command *command,
                        struct arguments arguments, bool at_one_node)
{
    const char *objection = NULL;
    if (command_is(command, "config|set")) {
        for (size_t at = 2; at + 1 < arguments.count && objection == NULL; at += 2)
            objection = object_to_setting(config, arguments.items[at], arguments.items[at + 1],
                                          at_one_node);
    } else if (sets_own_user(config, command, arguments)) {
        objection = object_to_rules(config, arguments, config->cluster.password == NULL);
    } else if (command_is(command, "acl|deluser") && strcmp(own_name(config), "default") != 0) {
        for (size_t at = 2; at < arguments.count; at++) {
            if (names_own_user(config, arguments.items[at]))
                objection = LOCKS_OUT "it is the proxy's own user";
        }
    }
    return objection;
}

static bool sets_requirepass(const struct command *command, struct arguments arguments)
{
    for (size_t at = 2; command_is(command, "config|set") && at < arguments.count; at += 2) {
        if (slice_is(arguments.items[at], "requirepass"))
            return true;
    }
    return false;
}

struct hearing {
    struct request *request;
    const struct command *command;
    struct arguments arguments;
    bool at_one_node;
    void (*proceed)(struct request *request);
};

static void conclude(struct hearing *hearing, const char *objection)
{
    struct hearing ended = *hearing;
    memory_free(hearing);
    route_renew_deadline(ended.request);
    if (objection != NULL)
        request_reply_error(ended.request, "%s", objection);
    else
        ended.proceed(ended.request);
}

static void on_described(void *hearing, struct step *step)
{
    bool listed = step->count > 0;
    for (size_t index = 0; index < step->count; index++) {
        struct value user = step->calls[index]->last;
        listed &= user.kind == VALUE_ARRAY && value_field(user, "passwords").elements.length > 0;
    }
    conclude(hearing, listed ? NULL
                             : LOCKS_OUT "a node may not list the proxy's password, so add that "
                                         "one too, in the same command");
}

/* A node that takes any password for the proxy's user would take only the new one. */
static void ask_for_passwords(struct hearing *hearing)
{
    const struct slot_map *map = route_map(hearing->request);
    struct step *step = step_new(hearing->request);
    for (size_t index = 0; map != NULL && index < map->node_count; index++) {
        const struct node *node = &map->nodes[index];
        if (!node->failed)
            step_write(step_on_node(step, node->key, CALL_READ_ONLY),
                       ARGUMENTS(SLICE("ACL"), SLICE("GETUSER"), hearing->arguments.items[2]));
    }
    step_run(step, on_described, hearing);
}

static void on_permit(struct request *request, struct bytes denial)
{
    struct hearing *hearing = request->state;
    const struct config *config = route_worker(request)->config;
    request->state = NULL;
    if (denial.length > 0) {
        memory_free(hearing);
        request_reply(request, denial);
        return;
    }
    const char *objection =
        find(config, hearing->command, hearing->arguments, hearing->at_one_node);
    if (objection == NULL && sets_own_user(config, hearing->command, hearing->arguments) &&
        object_to_rules(config, hearing->arguments, true) != NULL)
        ask_for_passwords(hearing);
    else
        conclude(hearing, objection);
}

void objection_check(struct request *request, const struct command *command,
                     struct arguments arguments, bool at_one_node,
                     void (*proceed)(struct request *request))
{
    const struct config *config = route_worker(request)->config;
    if (!sets_own_user(config, command, arguments) && !sets_requirepass(command, arguments) &&
        find(config, command, arguments, at_one_node) == NULL) {
        proceed(request);
        return;
    }
    struct hearing *hearing = memory_new(sizeof(*hearing));
    *hearing = (struct hearing){request, command, arguments, at_one_node, proceed};
    request->state = hearing;
    permit_check_for(request, command, on_permit);
}
