#include "server/settings.h"

bool settings_has_tls_listener(const struct config *config)
{
    for (size_t index = 0; index < config->proxy.listen.count; index++) {
        if (config->proxy.listen.items[index].tls)
            return true;
    }
    return false;
}

static bool open_context(struct tls_context **context, const struct tls_options *options,
                         struct buffer *error)
{
    struct buffer cause = {0};
    *context = tls_context_new(options, &cause);
    if (*context == NULL)
        buffer_format(error, "[%s] %s", options->server ? "proxy" : "cluster",
                      buffer_string(&cause));
    buffer_free(&cause);
    return *context != NULL;
}

bool settings_open(struct settings *settings, struct config *config, struct buffer *error)
{
    const struct tls_options link = {.verify = config->cluster.tls_verify,
                                     .ca_file = config->cluster.tls_ca_file,
                                     .cert_file = config->cluster.tls_cert_file,
                                     .key_file = config->cluster.tls_key_file,
                                     .server_name = config->cluster.tls_server_name};
    const struct tls_options listener = {.server = true,
                                         .verify = config->proxy.tls_require_client_cert,
                                         .ca_file = config->proxy.tls_ca_file,
                                         .cert_file = config->proxy.tls_cert_file,
                                         .key_file = config->proxy.tls_key_file};
    bool serves_tls = listener.cert_file != NULL || settings_has_tls_listener(config);
    *settings = (struct settings){.config = config_hold(config)};
    if ((!config->cluster.tls || open_context(&settings->link_tls, &link, error)) &&
        (!serves_tls || open_context(&settings->listener_tls, &listener, error)))
        return true;
    settings_close(settings);
    return false;
}

void settings_close(struct settings *settings)
{
    config_release(settings->config);
    tls_context_release(settings->link_tls);
    tls_context_release(settings->listener_tls);
    *settings = (struct settings){0};
}
