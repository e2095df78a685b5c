#include "discovery/discovery_move.h"

#include "base/log.h"
#include "base/memory.h"
#include "cluster/identity.h"
#include "discovery/own_link.h"
#include "net/link.h"

struct trial {
    struct discovery_moves *moves;
    uint64_t node;
    struct address address;
    enum proof proof;
    struct link *link;
    int64_t deadline;
    bool proven;
};

static void hang_up(struct trial *trial)
{
    if (trial->link != NULL)
        link_close(trial->link);
    trial->link = NULL;
}

static void free_trial(void *trial)
{
    if (trial != NULL)
        hang_up(trial);
    memory_free(trial);
}

static void on_ready(void *owner, struct slice answers)
{
    struct trial *trial = owner;
    if (trial->proof != PROOF_NONE && slice_is(identity_mode(answers), "standalone"))
        hang_up(trial);
    else
        link_send(trial->link, bytes_of(SLICE("*2\r\n$7\r\nCLUSTER\r\n$4\r\nMYID\r\n")), 1, trial);
}

static void on_reply(void *owner, void *token, struct bytes reply)
{
    struct trial *trial = owner;
    uint64_t identity =
        reply.data != NULL && trial->proof == PROOF_MYID ? identity_node(bytes_slice(reply)) : 0;
    (void)token;
    hang_up(trial);
    trial->proven = identity == 0 || identity == trial->node;
    if (trial->proven)
        trial->moves->proven(trial->moves);
}

static void on_ended(void *trial, enum link_end end, const char *reason)
{
    (void)end;
    (void)reason;
    hang_up(trial);
}

static bool is_proven(struct discovery_moves *moves, const struct node *node, enum proof proof)
{
    static const struct link_type type = {.ready = on_ready, .reply = on_reply, .ended = on_ended};
    const struct config *config = moves->setting->config;
    struct trial *trial = table_get(&moves->trials, SLICE_OF_OBJECT(node->key));
    bool same = trial != NULL && address_equal(&trial->address, &node->address);
    if (same && trial->link != NULL && loop_now(moves->setting->loop) < trial->deadline)
        return false;
    bool proven = same && trial->proven;
    free_trial(table_remove(&moves->trials, SLICE_OF_OBJECT(node->key)));
    if (proven)
        return true;
    if (same)
        log_warning("a node is listed at %s, where it does not answer; keeping its last address",
                    node->name);
    trial = memory_new(sizeof(*trial));
    *trial = (struct trial){.moves = moves,
                            .node = node->key,
                            .address = node->address,
                            .proof = proof,
                            .deadline = loop_now(moves->setting->loop) +
                                        2 * config->cluster.connect_timeout};
    table_set(&moves->trials, SLICE_OF_OBJECT(node->key), trial);
    struct link_options options = own_link_options(config, moves->setting->tls, &node->address);
    trial->link = link_open(moves->setting->loop, &options, &type, trial);
    return false;
}

void discovery_move_vet(struct discovery_moves *moves, const struct slot_map *current,
                        struct slot_map *fresh)
{
    for (struct node *node = fresh->nodes; node != fresh->nodes + fresh->node_count; node++) {
        const struct node *known = slot_map_find(current, node->key);
        if (known == NULL || address_equal(&known->address, &node->address) ||
            is_proven(moves, node, fresh->proof))
            continue;
        node->address = known->address;
        memcpy(node->name, known->name, sizeof(node->name));
    }
}

void discovery_move_stop(struct discovery_moves *moves)
{
    table_free(&moves->trials, free_trial);
}
