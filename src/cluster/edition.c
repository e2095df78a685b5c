#include "cluster/edition.h"

#include <ctype.h>

bool edition_read_version(struct slice text, char version[SERVER_VERSION_SIZE])
{
    size_t length = 0;
    while (length < text.length &&
           (isdigit((unsigned char)text.data[length]) || text.data[length] == '.'))
        length++;
    if (length == 0 || length >= SERVER_VERSION_SIZE)
        return false;
    memcpy(version, text.data, length);
    version[length] = '\0';
    return true;
}

void edition_read(struct edition *edition, struct value info, struct value hello)
{
    edition->says_valkey = slice_is(value_field(hello, "server").text, "valkey");
    if (edition->says_valkey)
        edition_read_version(value_field(hello, "version").text, edition->valkey_version);
    else if (info.kind == VALUE_STRING)
        edition_read_version(slice_field(info.text, "valkey_version"), edition->valkey_version);
    struct slice rest = value_field(hello, "modules").elements;
    for (struct value module; (module = value_next(&rest)).kind == VALUE_ARRAY;) {
        if (module.number % 2 != 0 ||
            module.raw.length > EDITION_MODULES_SIZE - edition->modules_length)
            continue;
        memcpy(edition->modules + edition->modules_length, module.raw.data, module.raw.length);
        edition->modules_length += module.raw.length;
    }
}

bool edition_equal(const struct edition *a, const struct edition *b)
{
    return strcmp(a->valkey_version, b->valkey_version) == 0 && a->says_valkey == b->says_valkey &&
           a->has_search_coordinator == b->has_search_coordinator &&
           slice_equal(edition_modules(a), edition_modules(b));
}

long long edition_module_version(const struct edition *edition, const char *name)
{
    for (struct slice rest = edition_modules(edition); rest.length > 0;) {
        struct value module = value_next(&rest);
        if (slice_is(value_field(module, "name").text, name))
            return value_field(module, "ver").number;
    }
    return 0;
}
