#include "route/route.h"

static void start(struct request *request)
{
    static const struct handler handlers[] = {{NULL, NULL}};
    route_by_name(request, handlers);
}

const struct route proxy_route = {start, NULL};
