#include "route/rules/ledger.h"

#include "naming/helper_key.h"

#define RECORD SLICE(HELPER_KEY_RULES)

/* None does harm when it runs twice, so all are retried as reads are. */
static struct step_call *call_on(struct step *step)
{
    return step_on_slot(step, slot_of_key(RECORD), CALL_READ_ONLY);
}

static void write_with(struct step *step, struct arguments words, struct slice layouts)
{
    struct step_call *call = call_on(step);
    step_begin_command(call, words.count + value_count(layouts));
    for (size_t index = 0; index < words.count; index++)
        step_add_word(call, words.items[index]);
    buffer_append(&call->commands, layouts);
}

void ledger_read(struct step *step, bool quietly)
{
    if (quietly)
        step_write(call_on(step), ARGUMENTS(SLICE("MEMORY"), SLICE("USAGE"), RECORD));
    else
        step_write(call_on(step), ARGUMENTS(SLICE("SMEMBERS"), RECORD));
}

void ledger_add(struct step *step, struct slice layouts)
{
    write_with(step, ARGUMENTS(SLICE("SADD"), RECORD), layouts);
}

void ledger_change(struct step *step, const char *holder, enum ledger_change change,
                   struct slice layouts)
{
    static const char *const names[] = {"lock", "keep", "claim", "settle", "withdraw"};
    static const char script[] =
        "local holder,change=redis.call('get',KEYS[2]),ARGV[2] "
        "if holder~=ARGV[1] and (holder or change~='lock') then return false end "
        "redis.call('set',KEYS[2],ARGV[1],'px',6000) "
        "if change=='settle' then redis.call('del',KEYS[1]) end "
        "for i=3,#ARGV do redis.call(change=='withdraw' and 'srem' or 'sadd',KEYS[1],ARGV[i]) end "
        "if change=='settle' or change=='withdraw' then redis.call('del',KEYS[2]) end "
        "return redis.call('smembers',KEYS[1])";
    write_with(step,
               ARGUMENTS(SLICE("EVAL"), slice_of(script), SLICE("2"), RECORD,
                         SLICE(HELPER_KEY_RULES_LOCK), slice_of(holder), slice_of(names[change])),
               layouts);
}
