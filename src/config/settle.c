#include "config/settle.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "config/key_lists.h"
#include "config/text.h"

static char **string_of(struct draft *draft, const struct setting *setting)
{
    return setting_field(setting, draft->config);
}

static enum layer layer_of(const struct draft *draft, const struct setting *setting)
{
    return draft_origin(draft, setting).layer;
}

static bool check_cluster_choice(struct draft *draft, enum config_action action)
{
    const struct config *config = draft->config;
    const char *names = buffer_string(&draft->cluster_names);
    if (config->cluster.name != NULL && !draft->cluster_found) {
        buffer_format(draft->error, "no [cluster NAME] section is named ");
        text_show(slice_of(config->cluster.name), draft->error);
        if (config->path == NULL)
            buffer_format(draft->error, "; give the file with --config");
        else
            buffer_format(draft->error, "; %s has: %s", config->path, *names ? names : "none");
        return false;
    }
    if (config->cluster.seeds.count > 0 || action == CONFIG_HEALTH_CHECK)
        return true;
    if (config->cluster.name == NULL && names[0] != '\0')
        buffer_format(draft->error, "no seeds; pick a cluster with --cluster NAME; %s has: %s",
                      config->path, names);
    else
        buffer_format(draft->error, "no seeds; name a node of the cluster, as in `slotwise "
                                    "127.0.0.1:7000`, or set seeds in [cluster]. See --help");
    return false;
}

/* A part of a URL counts as if it had been set beside the seeds. */
static bool take_from_url(struct draft *draft, const struct setting *setting, const char *text)
{
    struct origin origin = draft_origin(draft, SETTING(cluster.seeds));
    const char *given = *string_of(draft, setting);
    if (text == NULL)
        return true;
    if (given != NULL && layer_of(draft, setting) == origin.layer && strcmp(given, text) != 0)
        return draft_refuse(draft, setting, "differs from the one in a seed's URL; keep just one");
    return draft_assign(draft, setting, slice_of(text), origin);
}

static bool take_url_login(struct draft *draft)
{
    struct origin origin = draft_origin(draft, SETTING(cluster.seeds));
    const struct setting *tls = SETTING(cluster.tls);
    if (draft->login.tls && !draft->config->cluster.tls && layer_of(draft, tls) >= origin.layer)
        return draft_refuse(draft, tls, "is no, but a seed's URL asks for TLS");
    draft->config->cluster.tls |= draft->login.tls;
    return take_from_url(draft, SETTING(cluster.username), draft->login.username) &&
           take_from_url(draft, SETTING(cluster.password), draft->login.password);
}

const char *settle_read_secret(const char *path, char **secret)
{
    struct buffer bytes = {0};
    struct buffer text = {0};
    const char *problem = text_read_file(path, &bytes);
    if (problem == NULL)
        problem = text_decode(buffer_slice(&bytes), &text);
    struct slice rest = buffer_slice(&text);
    struct slice line = text_cut(&rest, "\n");
    if (problem == NULL && text_trim(rest).length > 0)
        problem = "it has more than one line";
    if (problem == NULL && line.length == 0)
        problem = "it is empty";
    if (problem == NULL) {
        memory_free(*secret);
        *secret = memory_copy(line.data, line.length);
    }
    buffer_free(&bytes);
    buffer_free(&text);
    return problem;
}

/* A password and its file are two ways to give one setting, so the later layer wins. */
static bool settle_password(struct draft *draft, const struct setting *password,
                            const struct setting *file, enum config_action action)
{
    char **secret = string_of(draft, password);
    char **path = string_of(draft, file);
    if (*secret != NULL && *path != NULL) {
        if (layer_of(draft, password) == layer_of(draft, file))
            return draft_refuse(draft, file, "is set together with a password; keep just one");
        field_clear(layer_of(draft, password) > layer_of(draft, file) ? file : password,
                    draft->config);
    }
    if ((action == CONFIG_RUN || config_action_is_tool(action)) && *secret != NULL &&
        strcmp(*secret, FIELD_MASK) == 0)
        return draft_refuse(draft, password,
                            "is the mask that --check-config prints; put the real one back");
    const char *problem = *path != NULL ? settle_read_secret(*path, secret) : NULL;
    /* The path is not shown: it may be the password, given under the wrong key. */
    return problem == NULL || draft_refuse(draft, file, "cannot use the file: %s", problem);
}

static bool check_needs(struct draft *draft, const struct setting *setting, bool in_use,
                        const struct setting *needed)
{
    if (!in_use || *string_of(draft, needed) != NULL)
        return true;
    return draft_refuse(draft, setting, "needs %s.%s too", needed->section, needed->key);
}

static bool check_pair(struct draft *draft, const struct setting *one, const struct setting *other)
{
    return check_needs(draft, one, *string_of(draft, one) != NULL, other) &&
           check_needs(draft, other, *string_of(draft, other) != NULL, one);
}

static bool is_among(struct address address, const struct address_list *list, size_t count)
{
    for (size_t at = 0; at < count; at++) {
        address.tls = list->items[at].tls;
        if (address_equal(&address, &list->items[at]))
            return true;
    }
    return false;
}

static bool check_listeners(struct draft *draft, const struct setting *setting)
{
    const struct address_list *list = setting_value(setting, draft->config);
    const struct address_list *proxy = &draft->config->proxy.listen;
    if (list == proxy && list->count == 0)
        return draft_refuse(draft, setting, "needs at least one address");
    for (size_t at = 0; at < list->count; at++) {
        const struct address *address = &list->items[at];
        const char *problem = NULL;
        if (is_among(*address, list, at) ||
            (list != proxy && is_among(*address, proxy, proxy->count)))
            problem = "is listened on twice";
        else if (address->tls && list != proxy)
            problem = "asks for TLS, but the admin endpoint speaks plain HTTP";
        else if (address->tls && draft->config->proxy.tls_cert_file == NULL)
            problem = "needs a certificate; set proxy.tls_cert_file and proxy.tls_key_file";
        char text[ADDRESS_TEXT_SIZE];
        if (problem != NULL)
            return draft_refuse(draft, setting, "%s %s", address_format(address, text), problem);
    }
    return true;
}

/* Whoever names a certificate expects TLS, and must not get plain text without a word. */
static bool check_tls_is_on(struct draft *draft, const struct setting *setting)
{
    if (draft->config->cluster.tls || *string_of(draft, setting) == NULL ||
        layer_of(draft, SETTING(cluster.tls)) != LAYER_DEFAULT)
        return true;
    return draft_refuse(draft, setting, "has no effect without cluster.tls; set that to yes or no");
}

static bool check_tls(struct draft *draft)
{
    return check_pair(draft, SETTING(proxy.tls_cert_file), SETTING(proxy.tls_key_file)) &&
           check_pair(draft, SETTING(cluster.tls_cert_file), SETTING(cluster.tls_key_file)) &&
           check_needs(draft, SETTING(proxy.tls_require_client_cert),
                       draft->config->proxy.tls_require_client_cert, SETTING(proxy.tls_ca_file)) &&
           check_tls_is_on(draft, SETTING(cluster.tls_ca_file)) &&
           check_tls_is_on(draft, SETTING(cluster.tls_cert_file)) &&
           check_tls_is_on(draft, SETTING(cluster.tls_server_name));
}

static bool settle_transfer(struct draft *draft, enum config_action action)
{
    const struct config *config = draft->config;
    bool transfers = action == CONFIG_IMPORT || action == CONFIG_EXPORT;
    if (config->transfer.overwrite && !transfers) {
        buffer_format(draft->error, "--overwrite goes with --import or --export");
        return false;
    }
    const struct setting *for_tls[] = {SETTING(transfer.tls_ca_file),
                                       SETTING(transfer.tls_cert_file),
                                       SETTING(transfer.tls_server_name)};
    for (size_t at = 0; at < ARRAY_LENGTH(for_tls); at++) {
        if (transfers && !config->transfer.address.tls && *string_of(draft, for_tls[at]) != NULL)
            return draft_refuse(draft, for_tls[at], "has no effect without a rediss:// URL");
    }
    return settle_password(draft, SETTING(transfer.password), SETTING(transfer.password_file),
                           action) &&
           check_needs(draft, SETTING(transfer.username),
                       transfers && config->transfer.username != NULL,
                       SETTING(transfer.password)) &&
           check_pair(draft, SETTING(transfer.tls_cert_file), SETTING(transfer.tls_key_file));
}

/* A name that a node's would be cut or escaped to could never match. */
static bool check_zone(struct draft *draft)
{
    const char *zone = draft->config->proxy.zone;
    char shown[ZONE_NAME_SIZE];
    if (zone != NULL && strcmp(zone, slice_printable(slice_of(zone), shown, sizeof(shown))) != 0)
        return draft_refuse(draft, SETTING(proxy.zone), "a zone's name is short, and plain ASCII");
    return check_needs(draft, SETTING(cluster.read_from),
                       draft->config->cluster.read_from == READ_FROM_ZONE, SETTING(proxy.zone));
}

static bool check_files(struct draft *draft)
{
    for (size_t row = 0; row < setting_count; row++) {
        const struct setting *setting = &setting_table[row];
        const char *path = setting->type == SETTING_FILE ? *string_of(draft, setting) : NULL;
        if (path != NULL && faccessat(AT_FDCWD, path, R_OK, AT_EACCESS) != 0)
            return draft_refuse(draft, setting, "cannot read %s: %s",
                                strstr(path, "-----") != NULL ? "it as a path" : path,
                                strerror(errno));
    }
    return true;
}

static bool check_databases(struct draft *draft)
{
    const char *list = draft->config->keys.one_slot_databases;
    long long number = 0;
    for (struct slice rest = slice_of(list != NULL ? list : "");
         slice_to_integer(key_lists_next(&rest), &number);) {
        if (number >= draft->config->keys.databases)
            return draft_refuse(draft, SETTING(keys.one_slot_databases),
                                "there is no database %lld; see keys.databases", number);
    }
    return true;
}

bool settle_draft(struct draft *draft, enum config_action action)
{
    draft->config->proxy.batch_delay_is_chosen =
        layer_of(draft, SETTING(proxy.batch_delay)) != LAYER_DEFAULT;
    draft->config->cluster.timeout_is_chosen =
        layer_of(draft, SETTING(cluster.timeout)) != LAYER_DEFAULT;
    return check_cluster_choice(draft, action) && take_url_login(draft) &&
           settle_password(draft, SETTING(proxy.password), SETTING(proxy.password_file), action) &&
           settle_password(draft, SETTING(cluster.password), SETTING(cluster.password_file),
                           action) &&
           check_needs(draft, SETTING(cluster.username), draft->config->cluster.username != NULL,
                       SETTING(cluster.password)) &&
           check_databases(draft) && check_tls(draft) && check_zone(draft) &&
           settle_transfer(draft, action) && check_listeners(draft, SETTING(proxy.listen)) &&
           check_listeners(draft, SETTING(admin.listen)) && check_files(draft);
}
