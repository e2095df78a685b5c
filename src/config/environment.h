/* SLOTWISE_<SECTION>_<KEY> variables as a source of settings. An empty one counts as unset. */
#ifndef CONFIG_ENVIRONMENT_H
#define CONFIG_ENVIRONMENT_H

#include "config/draft.h"

/* Also takes the file's path and the cluster's name, unless the config has them already. */
bool environment_read(struct draft *draft);

#endif
