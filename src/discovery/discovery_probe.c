#include "discovery/discovery_probe.h"

#include <stdlib.h>

#include "base/memory.h"
#include "cluster/identity.h"
#include "cluster/topology.h"
#include "command/command.h"
#include "discovery/own_link.h"
#include "net/link.h"
#include "resp/value.h"
#include "resp/write.h"

enum {
    ERROR_SIZE = 200
};

enum question {
    QUESTION_NONE,
    QUESTION_BRIEF, /* CLUSTER NODES alone */
    QUESTION_FULL,
    QUESTION_SEARCH, /* whether its search module has a coordinator */
    QUESTION_COMMANDS,
};

struct discovery_probe {
    const struct discovery_setting *setting;
    struct discovery_target target;
    struct link *link;
    bool ready;
    bool in_cluster_mode;
    struct timer timeout;
    enum question question;
    const struct slot_map *earlier;
    struct discovery_answer answer;
    discovery_probe_callback *callback;
    void *context;
};

static void hang_up(struct discovery_probe *probe)
{
    if (probe->link != NULL)
        link_close(probe->link);
    probe->link = NULL;
    probe->ready = false;
}

static void finish(struct discovery_probe *probe)
{
    loop_stop_timer(&probe->timeout);
    probe->question = QUESTION_NONE;
    probe->callback(probe->context, probe);
}

static void fail(struct discovery_probe *probe, enum discovery_stage stage, const char *reason)
{
    discovery_problem_set(&probe->answer.problem, stage, &probe->target.address, reason,
                          probe->setting->config);
    hang_up(probe);
    finish(probe);
}

/* Returns the number of commands. */
static unsigned write_question(struct buffer *out, enum question question)
{
    if (question == QUESTION_COMMANDS) {
        write_command(out, ARGUMENTS(SLICE("COMMAND")));
        return 1;
    }
    if (question == QUESTION_SEARCH) {
        write_command(out, ARGUMENTS(SLICE("INFO"), SLICE("search_coordinator")));
        return 1;
    }
    write_command(out, ARGUMENTS(SLICE("CLUSTER"), SLICE("NODES")));
    if (question == QUESTION_BRIEF)
        return 1;
    write_command(out, ARGUMENTS(SLICE("CLUSTER"), SLICE("SLOTS")));
    write_command(out, ARGUMENTS(SLICE("INFO"), SLICE("server")));
    write_command(out, ARGUMENTS(SLICE("HELLO"), SLICE("2")));
    write_command(out, ARGUMENTS(SLICE("COMMAND"), SLICE("COUNT")));
    write_command(out, ARGUMENTS(SLICE("CLUSTER"), SLICE("MYID")));
    return 6;
}

static void send_question(struct discovery_probe *probe, enum question question)
{
    probe->question = question;
    struct buffer commands = {0};
    unsigned count = write_question(&commands, question);
    if (!commands.failed)
        link_send(probe->link, bytes_of(buffer_slice(&commands)), count, probe);
    buffer_free(&commands);
    /* A connection and its greeting take about as long as a large reply does. */
    loop_start_timer(probe->setting->loop, &probe->timeout,
                     2 * probe->setting->config->cluster.connect_timeout);
}

static struct slot_map *parse(const struct discovery_probe *probe, struct slice nodes,
                              struct slice slots)
{
    return topology_parse(&(struct topology_source){
        .nodes = nodes,
        .slots = slots,
        .dialled = &probe->target.address,
        .asked_host = probe->target.endpoint,
        .remap = probe->setting->config->cluster.remap,
        .tls = probe->setting->tls != NULL,
        .earlier = probe->question == QUESTION_BRIEF ? probe->earlier : NULL,
    });
}

static void take_brief(struct discovery_probe *probe, struct slice reply)
{
    probe->answer.map = parse(probe, reply, SLICE(""));
    if (probe->answer.map != NULL)
        finish(probe);
    else
        send_question(probe, QUESTION_FULL);
}

static void take_full(struct discovery_probe *probe, struct slice replies)
{
    struct value nodes = value_next(&replies);
    struct value slots = value_next(&replies);
    struct value info = value_next(&replies);
    struct value hello = value_next(&replies);
    struct value count = value_next(&replies);
    struct slot_map *map = probe->answer.map = parse(probe, nodes.raw, slots.raw);
    if (map == NULL) {
        char error[ERROR_SIZE];
        struct value refusal = slots.kind == VALUE_ERROR ? slots : nodes;
        fail(probe, DISCOVERY_ASKING,
             refusal.kind == VALUE_ERROR ? slice_printable(refusal.text, error, sizeof(error))
                                         : "its description of the cluster is malformed");
        return;
    }
    map->proof = identity_choose_proof(map, replies, nodes.raw, probe->in_cluster_mode);
    if (count.kind == VALUE_INTEGER)
        probe->answer.command_count = count.number;
    if (!topology_read_version(info.raw, map->server_version))
        (void)topology_read_version(hello.raw, map->server_version);
    edition_read(&map->edition, info, hello);
    if (edition_module_version(&map->edition, "search") != 0)
        send_question(probe, QUESTION_SEARCH);
    else
        finish(probe);
}

static void take_commands(struct discovery_probe *probe, struct slice reply)
{
    if (slice_starts_with(reply, "-BUSY")) {
        fail(probe, DISCOVERY_ASKING, "it is busy");
        return;
    }
    if (value_is_error(reply)) {
        log_debug("COMMAND is refused, so only the built-in commands are known");
    } else {
        size_t learned = command_learn(reply);
        log_debug("learned %zu commands from the cluster", learned);
    }
    finish(probe);
}

static void on_reply(void *owner, void *token, struct bytes replies)
{
    (void)token;
    struct discovery_probe *probe = owner;
    struct slice reply = bytes_slice(replies);
    if (replies.data == NULL) {
        fail(probe, DISCOVERY_ASKING, "out of memory");
    } else if (probe->question == QUESTION_BRIEF) {
        take_brief(probe, reply);
    } else if (probe->question == QUESTION_FULL) {
        take_full(probe, reply);
    } else if (probe->question == QUESTION_COMMANDS) {
        take_commands(probe, reply);
    } else {
        probe->answer.map->edition.has_search_coordinator =
            slice_contains(reply, "coordinator_server_listening_port");
        finish(probe);
    }
}

static void on_ready(void *owner, struct slice answers)
{
    struct discovery_probe *probe = owner;
    probe->in_cluster_mode = slice_is(identity_mode(answers), "cluster");
    probe->ready = true;
    send_question(probe, probe->question);
}

static void on_ended(void *owner, enum link_end end, const char *reason)
{
    struct discovery_probe *probe = owner;
    if (probe->question == QUESTION_NONE)
        hang_up(probe);
    else if (probe->ready)
        fail(probe, DISCOVERY_ASKING, reason);
    else
        fail(probe, end == LINK_REJECTED ? DISCOVERY_GREETING : DISCOVERY_CONNECTING, reason);
}

static void on_timeout(struct timer *timer)
{
    fail(CONTAINER_OF(timer, struct discovery_probe, timeout), DISCOVERY_ASKING,
         "it stopped answering");
}

static void start(struct discovery_probe *probe, enum question question,
                  discovery_probe_callback *callback, void *context)
{
    static const struct link_type type = {.ready = on_ready, .reply = on_reply, .ended = on_ended};
    probe->callback = callback;
    probe->context = context;
    probe->answer.problem.stage = DISCOVERY_FINE;
    if (probe->ready) {
        send_question(probe, question);
        return;
    }
    const struct config *config = probe->setting->config;
    struct link_options options =
        own_link_options(config, probe->setting->tls, &probe->target.address);
    options.keepalive = config->proxy.tcp_keepalive;
    probe->question = question;
    probe->link = link_open(probe->setting->loop, &options, &type, probe);
}

struct discovery_probe *discovery_probe_new(const struct discovery_setting *setting,
                                            const struct discovery_target *target)
{
    struct discovery_probe *probe = memory_new(sizeof(*probe));
    probe->setting = setting;
    probe->target = *target;
    probe->timeout.run = on_timeout;
    return probe;
}

void discovery_probe_ask(struct discovery_probe *probe, const struct slot_map *earlier,
                         discovery_probe_callback *callback, void *context)
{
    slot_map_release(probe->answer.map);
    probe->answer.map = NULL;
    probe->answer.command_count = -1;
    probe->earlier = earlier;
    start(probe, earlier != NULL ? QUESTION_BRIEF : QUESTION_FULL, callback, context);
}

void discovery_probe_learn(struct discovery_probe *probe, discovery_probe_callback *callback,
                           void *context)
{
    start(probe, QUESTION_COMMANDS, callback, context);
}

const struct discovery_answer *discovery_probe_answer(const struct discovery_probe *probe)
{
    return &probe->answer;
}

const struct discovery_target *discovery_probe_target(const struct discovery_probe *probe)
{
    return &probe->target;
}

void discovery_probe_free(struct discovery_probe *probe)
{
    if (probe == NULL)
        return;
    hang_up(probe);
    loop_stop_timer(&probe->timeout);
    slot_map_release(probe->answer.map);
    memory_free(probe);
}
