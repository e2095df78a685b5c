/* What the container allows the process, and so what `auto` means for threads and for memory. */
#ifndef SERVER_ALLOWANCE_H
#define SERVER_ALLOWANCE_H

#include <stddef.h>

#include "config/config.h"

/* The least of the CPUs that this process may run on, its cgroup quota and four. */
size_t allowance_threads(void);

/* The tightest quota of the cgroups that the file `membership` lists and of those above them,
 * rounded up to whole CPUs. SIZE_MAX when there is none. `mount` is where cgroups are mounted. */
size_t allowance_of_processors(const char *membership, const char *mount);

/* [limits] memory; for auto, three quarters of the cgroups' limit or of the address space, up to 4
 * GiB. */
size_t allowance_memory_limit(const struct config *config);

#endif
