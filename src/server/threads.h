/* How many workers `threads = auto` means. */
#ifndef SERVER_THREADS_H
#define SERVER_THREADS_H

#include <stddef.h>

/* The least of the CPUs that this process may run on, its cgroup quota and four. */
size_t threads_automatic(void);

/* The tightest quota of the cgroups that the file `membership` lists and of those above them,
 * rounded up to whole CPUs. SIZE_MAX when there is none. `mount` is where cgroups are mounted. */
size_t threads_quota(const char *membership, const char *mount);

#endif
