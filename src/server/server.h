/* The process: its main thread listens, refreshes the slot map and takes signals for the workers.
 */
#ifndef SERVER_SERVER_H
#define SERVER_SERVER_H

#include "config/config.h"

/* Serves until told to stop, and returns the exit status. A reload reads the flags again. */
int server_run(struct config *config, int argc, char *const *argv);

#endif
