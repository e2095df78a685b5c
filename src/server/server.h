/* The process: its main thread listens, refreshes the slot map and takes signals for the workers.
 */
#ifndef SERVER_SERVER_H
#define SERVER_SERVER_H

#include "server/settings.h"

/* Serves until told to stop; false, with the cause logged, when it could not start. A reload reads
 * the flags again and replaces `settings`, which stay the caller's to close. */
bool server_run(struct settings *settings, int argc, char *const *argv);

#endif
