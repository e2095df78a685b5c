#include "backend/greeting.h"

#include "backend/lineage.h"
#include "backend/zone.h"
#include "cluster/identity.h"
#include "resp/value.h"
#include "resp/write.h"

enum question {
    ASKED_LOGIN = 1 << 0,
    ASKED_IDENTITY = 1 << 1,
    ASKED_PROCESS = 1 << 2,
    ASKED_IDLE_LIMIT = 1 << 3,
    ASKED_UNBLOCK = 1 << 4,
};

static const int64_t survey_lifetime = SECOND;

static void ask(struct pool_link *link, enum question question, struct arguments words,
                struct buffer *out)
{
    link->questions |= question;
    write_command(out, words);
}

unsigned greeting_write(struct pool_link *link, struct buffer *out)
{
    const struct backend *backend = link->peer->backend;
    const char *name = backend->config->cluster.username;
    const char *password = backend->config->cluster.password;
    if (password != NULL)
        ask(link, ASKED_LOGIN,
            ARGUMENTS(SLICE("AUTH"), slice_of(name != NULL ? name : "default"), slice_of(password)),
            out);
    if (backend->map->proof >= PROOF_NODES)
        ask(link, ASKED_IDENTITY,
            ARGUMENTS(SLICE("CLUSTER"),
                      backend->map->proof == PROOF_MYID ? SLICE("MYID") : SLICE("NODES")),
            out);
    ask(link, ASKED_PROCESS, ARGUMENTS(SLICE("INFO"), SLICE("server")), out);
    if (link->peer->surveyed_at == 0 ||
        loop_now(backend->loop) >= link->peer->surveyed_at + survey_lifetime) {
        ask(link, ASKED_IDLE_LIMIT, ARGUMENTS(SLICE("CONFIG"), SLICE("GET"), SLICE("timeout")),
            out);
        /* No client has the id 0. */
        ask(link, ASKED_UNBLOCK, ARGUMENTS(SLICE("CLIENT"), SLICE("UNBLOCK"), SLICE("0")), out);
    }
    return (unsigned)__builtin_popcount(link->questions);
}

unsigned greeting_write_setup(unsigned kind, struct buffer *out)
{
    unsigned count = 0;
    if ((kind & KIND_REPLICA) != 0) {
        write_command(out, ARGUMENTS(SLICE("READONLY")));
        count++;
    }
    if ((kind & KIND_UNTOUCHED) != 0) {
        write_command(out, ARGUMENTS(SLICE("CLIENT"), SLICE("NO-TOUCH"), SLICE("ON")));
        count++;
    }
    if ((kind & KIND_JUDGE) == 0)
        return count;
    /* Valkey's rights differ by database, and after MULTI it is too late to choose one. */
    if (kind >= KIND_DATABASE) {
        write_array(out, 2);
        write_bulk_string(out, "SELECT");
        write_bulk_integer(out, kind / KIND_DATABASE);
        count++;
    }
    write_command(out, ARGUMENTS(SLICE("MULTI")));
    return count + 1;
}

static struct value take(const struct pool_link *link, enum question question,
                         struct slice *answers)
{
    return (link->questions & question) != 0 ? value_next(answers) : value_first(SLICE(""));
}

/* One endpoint may stand in front of several nodes, so another member of the cluster is wrong only
 * at an address where the right one has answered before. */
static const char *judge(struct peer *peer, uint64_t identity, struct slice mode)
{
    const struct slot_map *map = peer->backend->map;
    if (map->proof != PROOF_NONE && mode.length > 0 && !slice_is(mode, "cluster"))
        return "the server at its address is no cluster node";
    peer->proven |= identity == peer->key;
    if (identity == 0 || identity == peer->key)
        return NULL;
    const struct node *other = slot_map_find(map, identity);
    bool shares_address =
        other != NULL && !other->failed && address_equal(&other->address, &peer->node->address);
    return other == NULL || (peer->proven && !shares_address)
               ? "the server at its address is another node"
               : NULL;
}

const char *greeting_read(struct pool_link *link, struct slice answers)
{
    struct peer *peer = link->peer;
    take(link, ASKED_LOGIN, &answers);
    uint64_t identity = identity_node(take(link, ASKED_IDENTITY, &answers).raw);
    struct value info = take(link, ASKED_PROCESS, &answers);
    struct value idle_limit = take(link, ASKED_IDLE_LIMIT, &answers);
    struct value unblocked = take(link, ASKED_UNBLOCK, &answers);
    const char *objection = judge(peer, identity, identity_mode(answers));
    if (objection != NULL)
        return objection;

    link->client_id = value_field(value_first(answers), "id").number;
    struct value zone = value_field(value_first(answers), "availability_zone");
    slice_printable(zone.kind == VALUE_STRING ? zone.text : SLICE(""), peer->named_zone,
                    sizeof(peer->named_zone));
    zone_place(peer);
    struct slice run = info.kind == VALUE_STRING ? slice_field(info.text, "run_id") : SLICE("");
    if (run.length > 0 && (identity == 0 || identity == peer->key))
        lineage_note_run(peer, slice_hash(run));
    link->process = peer->run != 0 ? peer->run : peer->key;
    long long seconds = 0;
    if (slice_to_integer(value_element(idle_limit, 1).text, &seconds) && seconds >= 0 &&
        seconds <= INT32_MAX)
        peer->idle_limit = seconds * SECOND;
    /* A busy node has not answered the question. */
    if (unblocked.kind != VALUE_NONE && !slice_starts_with(unblocked.text, "BUSY")) {
        peer->can_unblock = unblocked.kind == VALUE_INTEGER;
        peer->surveyed_at = loop_now(peer->backend->loop);
    }
    return NULL;
}
