#include "route/transaction.h"

static void start(struct request *request)
{
    static const struct handler handlers[] = {{NULL, NULL}};
    route_by_name(request, handlers);
}

const struct route transaction_route = {start, NULL};
const struct route transaction_queue_route = {start, route_always};

void transaction_reject(struct request *request, const char *error)
{
    request_reply_error(request, "%s", error);
}
