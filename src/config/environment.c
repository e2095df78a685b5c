#include "config/environment.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "config/text.h"

#define PREFIX "SLOTWISE_"

/* For a service called slotwise-proxy, Kubernetes sets SLOTWISE_PROXY_SERVICE_HOST,
 * SLOTWISE_PROXY_PORT_6379_TCP and more. Its SLOTWISE_PROXY_PORT is a URL; a person's is a number,
 * and is a mistake worth reporting. */
static bool describes_service(struct slice name, struct slice value)
{
    struct slice after_port = name;
    text_cut(&after_port, "_PORT");
    if (after_port.data != NULL && (after_port.length > 0 || slice_contains(value, "://")))
        return true;
    return slice_contains(name, "_SERVICE_HOST") || slice_contains(name, "_SERVICE_PORT");
}

static bool read_variable(struct draft *draft, struct slice name, struct slice value)
{
    struct slice key = slice_after(name, strlen(PREFIX));
    const char *section = setting_find_section(text_cut(&key, "_"));
    if (section == NULL || key.data == NULL)
        return true;
    struct origin origin = {LAYER_ENVIRONMENT, name, 0};
    const struct setting *setting = setting_find(section, key);
    if (setting != NULL)
        return draft_assign(draft, setting, value, origin);
    if (describes_service(name, value))
        return true;
    setting_unknown_key(section, key, draft_error_at(draft, origin));
    return false;
}

static void fill_in(char **field, const char *name)
{
    const char *value = getenv(name);
    if (*field == NULL && value != NULL && value[0] != '\0')
        *field = memory_copy_string(value);
}

bool environment_read(struct draft *draft)
{
    fill_in(&draft->config->path, PREFIX "CONFIG");
    fill_in(&draft->config->cluster.name, PREFIX "CLUSTER");
    for (char **entry = environ; entry != NULL && *entry != NULL; entry++) {
        struct slice value = slice_of(*entry);
        struct slice name = text_cut(&value, "=");
        if (slice_starts_with(name, PREFIX) && value.length > 0 &&
            !read_variable(draft, name, value))
            return false;
    }
    return true;
}
