/* slotwise --health-check: asks the proxy that runs with the same settings whether it is alive. */
#ifndef SERVER_HEALTH_CHECK_H
#define SERVER_HEALTH_CHECK_H

#include "config/config.h"

/* Gets /healthz if there is an admin endpoint, and otherwise PINGs the first listener. Blocks for
 * a few seconds at most. On failure `error` has the cause. */
bool health_check_run(const struct config *config, struct buffer *error);

#endif
