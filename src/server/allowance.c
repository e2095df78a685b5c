#include "server/allowance.h"

#include <limits.h>
#include <sched.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

enum {
    MOST_AUTOMATIC = 4,
    MOST_GIGABYTES = 4,
};

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* The number at that place in the file's first line; 0 for "max" or a missing file. */
static long long read_number(const char *directory, const char *name, int place)
{
    char path[PATH_MAX];
    char line[64] = "";
    bool fits = snprintf(path, sizeof(path), "%s/%s", directory, name) < (int)sizeof(path);
    FILE *file = fits ? fopen(path, "re") : NULL;
    if (file == NULL)
        return 0;
    char *rest = fgets(line, sizeof(line), file);
    (void)fclose(file);
    long long number = 0;
    for (; rest != NULL && place >= 0; place--)
        number = strtoll(rest, &rest, 10);
    return number;
}

typedef size_t reader(const char *directory, bool unified);

static size_t memory_in(const char *directory, bool unified)
{
    long long limit = read_number(directory, unified ? "memory.max" : "memory.limit_in_bytes", 0);
    return limit > 0 ? (size_t)limit : SIZE_MAX;
}

static size_t quota_in(const char *directory, bool unified)
{
    long long quota = read_number(directory, unified ? "cpu.max" : "cpu.cfs_quota_us", 0);
    long long period = unified ? read_number(directory, "cpu.max", 1)
                               : read_number(directory, "cpu.cfs_period_us", 0);
    return quota > 0 && period > 0 ? (size_t)((quota - 1) / period + 1) : SIZE_MAX;
}

/* Going up also suits a container that is told the host's path but has its own group at the top. */
static size_t least_above(const char *mount, const char *controllers, char *group, reader *read)
{
    size_t quota = SIZE_MAX;
    for (;;) {
        char directory[PATH_MAX];
        (void)snprintf(directory, sizeof(directory), "%s/%s%s", mount, controllers, group);
        quota = least(quota, read(directory, controllers[0] == '\0'));
        char *slash = strrchr(group, '/');
        if (slash == NULL)
            return quota;
        *slash = '\0';
    }
}

static size_t least_of_groups(const char *membership, const char *mount, reader *read)
{
    size_t quota = SIZE_MAX;
    FILE *file = fopen(membership, "re");
    if (file == NULL)
        return quota;
    /* Each line is NUMBER:CONTROLLERS:GROUP, with no controllers in version 2. */
    for (char line[PATH_MAX]; fgets(line, sizeof(line), file) != NULL;) {
        char *rest = line;
        strsep(&rest, ":");
        const char *controllers = strsep(&rest, ":");
        if (rest != NULL)
            quota = least(quota, least_above(mount, controllers, strsep(&rest, "\n"), read));
    }
    (void)fclose(file);
    return quota;
}

size_t allowance_of_processors(const char *membership, const char *mount)
{
    return least_of_groups(membership, mount, quota_in);
}

size_t allowance_memory_limit(const struct config *config)
{
    if (config->limits.memory > 0)
        return (size_t)config->limits.memory;
    size_t allowed = least_of_groups("/proc/self/cgroup", "/sys/fs/cgroup", memory_in);
    struct rlimit space;
    if (getrlimit(RLIMIT_AS, &space) == 0 && space.rlim_cur < allowed)
        allowed = (size_t)space.rlim_cur;
    return least(allowed / 4 * 3, (size_t)MOST_GIGABYTES << 30);
}

size_t allowance_threads(void)
{
    size_t count =
        least(MOST_AUTOMATIC, allowance_of_processors("/proc/self/cgroup", "/sys/fs/cgroup"));
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0)
        count = least(count, (size_t)CPU_COUNT(&allowed));
    return count;
}
