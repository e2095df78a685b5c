#include "serve/route.h"
#include "serve/advice.h"

enum {
    FEW_ARGUMENTS = 16
};

bool route_always(const struct command *command, struct arguments arguments)
{
    (void)command;
    (void)arguments;
    return true;
}

void route_start(const struct route *route, struct request *request)
{
    size_t count = request->arguments.count;
    if (count > FEW_ARGUMENTS && !request_reserve(request, count * route->argument_cost)) {
        request_reply_no_memory(request);
        return;
    }
    const struct handler *handler = route->handlers;
    while (handler != NULL && handler->name != NULL && !command_is(request->command, handler->name))
        handler++;
    if (handler != NULL && handler->name != NULL)
        handler->run(request);
    else if (route->start != NULL)
        route->start(request);
    else
        request_reply_error(request, "ERR '%s' is not available through the proxy",
                            request->command->name);
}

void route_refuse_across(struct request *request)
{
    bool emulating = route_worker(request)->config->cluster.cross_slot == CROSS_SLOT_EMULATE;
    struct buffer advice = {0};
    if (request->command->route == ROUTE_SCRIPT && request->slot == SLOT_MANY)
        advice_write(request->database, request->arguments, true, &advice);
    request_reply_error(
        request,
        "CROSSSLOT Keys in request don't hash to the same slot; give them a common hash tag, as in "
        "{user1}:a and {user1}:b%s%s",
        emulating ? "" : ", or see [cluster] cross_slot", buffer_string(&advice));
    buffer_free(&advice);
}

bool route_allows_across(const struct config *config, const struct command *command)
{
    if (config->cluster.cross_slot == CROSS_SLOT_EMULATE)
        return command->across != ACROSS_REFUSED;
    return config->cluster.cross_slot == CROSS_SLOT_SPLIT && command->route == ROUTE_SPLIT;
}
