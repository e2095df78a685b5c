#include "backend/refusal.h"

#include "base/memory.h"
#include "cluster/slot.h"
#include "resp/value.h"

/* Whole texts, since an error from inside a script starts the same way but has more after it. */
static const struct {
    const char *text;
    enum refusal_kind kind;
} known[] = {
    {"TRYAGAIN Multiple keys request during rehashing of slot", REFUSAL_TRY_AGAIN},
    {"TRYAGAIN Slot is being trimmed", REFUSAL_TRIMMING},
    {"CLUSTERDOWN The cluster is down", REFUSAL_CLUSTER_DOWN},
    {"CLUSTERDOWN The cluster is down and only accepts read commands", REFUSAL_CLUSTER_DOWN},
    {"CLUSTERDOWN Hash slot not served", REFUSAL_CLUSTER_DOWN},
    {"LOADING Redis is loading the dataset in memory", REFUSAL_LOADING},
    {"LOADING Valkey is loading the dataset in memory", REFUSAL_LOADING},
    {"NOREPLICAS Not enough good replicas to write.", REFUSAL_NO_REPLICAS},
    {"READONLY You can't write against a read only replica.", REFUSAL_NOT_PRIMARY},
    {"MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
     REFUSAL_NOT_PRIMARY},
    {"UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
     REFUSAL_NOT_PRIMARY},
};

static struct refusal read_redirect(enum refusal_kind kind, struct slice rest)
{
    const char *space = memchr(rest.data, ' ', rest.length);
    size_t digits = space != NULL ? (size_t)(space - rest.data) : 0;
    long long slot = 0;
    if (!slice_to_integer((struct slice){rest.data, digits}, &slot) || slot < 0 ||
        slot >= SLOT_COUNT)
        return (struct refusal){.kind = REFUSAL_NONE};
    return (struct refusal){kind, (int)slot, slice_after(rest, digits + 1)};
}

static struct refusal classify(struct slice text)
{
    /* When EXEC itself is refused, Redis puts this before the reason. */
    static const char aborted[] = "EXECABORT Transaction discarded because of: ";
    if (slice_starts_with(text, aborted))
        text = slice_after(text, sizeof(aborted) - 1);
    if (slice_starts_with(text, "MOVED "))
        return read_redirect(REFUSAL_MOVED, slice_after(text, strlen("MOVED ")));
    if (slice_starts_with(text, "ASK "))
        return read_redirect(REFUSAL_ASK, slice_after(text, strlen("ASK ")));
    for (size_t index = 0; index < ARRAY_LENGTH(known); index++) {
        if (slice_equal(text, slice_of(known[index].text)))
            return (struct refusal){.kind = known[index].kind};
    }
    return (struct refusal){.kind = REFUSAL_NONE};
}

/* The commands after a MULTI that was denied run one by one. */
static bool denies_multi(struct value reply)
{
    return slice_starts_with(reply.text, "NOPERM ") &&
           slice_contains(reply.text, "'multi' command");
}

struct refusal refusal_find(struct slice replies, bool read_only)
{
    struct refusal found = {.kind = REFUSAL_NONE};
    bool ends_in_error = false;
    bool loose = false;
    bool ran_loose = false;
    for (struct value reply = value_next(&replies); reply.kind != VALUE_NONE;
         reply = value_next(&replies)) {
        ends_in_error = reply.kind == VALUE_ERROR;
        ran_loose |= loose && !ends_in_error;
        loose |= ends_in_error && denies_multi(reply);
        if (ends_in_error && found.kind == REFUSAL_NONE)
            found = classify(reply.text);
    }
    bool repeatable = read_only || (ends_in_error && !ran_loose);
    return repeatable ? found : (struct refusal){.kind = REFUSAL_NONE};
}

const char *refusal_describe(enum refusal_kind kind)
{
    static const char *const descriptions[] = {
        [REFUSAL_NONE] = "it is not answering",
        [REFUSAL_MOVED] = "it sends the slot to another node",
        [REFUSAL_ASK] = "it is handing the key to another node",
        [REFUSAL_UNLISTED] = "its redirect names no other node that the cluster lists",
        [REFUSAL_TRY_AGAIN] = "the slot is being moved, and the keys are not all on one node",
        [REFUSAL_TRIMMING] = "it is still deleting the slot's earlier keys",
        [REFUSAL_CLUSTER_DOWN] = "it says that the cluster is down",
        [REFUSAL_LOADING] = "it is loading its data",
        [REFUSAL_NOT_PRIMARY] = "it is not a primary",
        [REFUSAL_NO_REPLICAS] = "it has too few replicas",
        [REFUSAL_OTHER] = "it keeps refusing the command",
    };
    return descriptions[kind];
}
