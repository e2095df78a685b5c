#include "route/slowlog.h"

#include <inttypes.h>

#include "base/log.h"

void slowlog_record(const struct request *request, int64_t elapsed)
{
    log_debug("'%s' took %" PRId64 " us", request->command->name, elapsed);
}
