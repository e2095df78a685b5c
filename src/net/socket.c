#include "net/socket.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "net/endpoint.h"

enum {
    BACKLOG = 65535, /* the kernel cuts it to net.core.somaxconn */
    KEEPALIVE_PROBES = 3,
    KEEPALIVE_MOST_SECONDS = 32767,
    LOOPBACK_NETWORK = 127,
};

static void set_option(int descriptor, int level, int name, int value)
{
    (void)setsockopt(descriptor, level, name, &value, sizeof value);
}

/* Returns the descriptor, or -1 with errno set. */
static int open_listener(const struct endpoint *endpoint, unsigned unix_mode)
{
    int descriptor = endpoint_socket(endpoint);
    if (descriptor < 0)
        return -1;
    sa_family_t family = endpoint->any.sa_family;
    if (family != AF_UNIX)
        set_option(descriptor, SOL_SOCKET, SO_REUSEADDR, 1);
    if (family == AF_INET6)
        set_option(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, 1);
    /* Nobody can connect before listen, so the file is never open to more than its mode allows. */
    if (bind(descriptor, &endpoint->any, endpoint->length) == 0 &&
        (family != AF_UNIX || chmod(endpoint->local.sun_path, unix_mode) == 0) &&
        listen(descriptor, BACKLOG) == 0)
        return descriptor;
    int error = errno;
    close(descriptor);
    errno = error;
    return -1;
}

static bool is_abandoned(const struct endpoint *endpoint)
{
    int probe = endpoint_socket(endpoint);
    if (probe < 0)
        return false;
    bool refused = connect(probe, &endpoint->any, endpoint->length) != 0 && errno == ECONNREFUSED;
    close(probe);
    return refused;
}

static const char *explain_unix(int error)
{
    switch (error) {
    case EADDRINUSE:
        return "another process is listening there; stop it or choose another path";
    case ENOENT:
        return "the directory does not exist; create it or choose another path";
    case EACCES:
    case EROFS:
        return "this user cannot write to the directory; allow that or choose another path";
    default:
        return endpoint_error(error);
    }
}

static const char *explain_tcp(int error)
{
    switch (error) {
    case EADDRINUSE:
        return "the port is already in use; stop the process that has it, or choose another port "
               "with --listen or the listen setting";
    case EADDRNOTAVAIL:
    case EAFNOSUPPORT:
        return "this machine does not have that address; use one of its own, or 0.0.0.0 for all";
    case EACCES:
        return "permission denied; a port below 1024 needs CAP_NET_BIND_SERVICE";
    default:
        return endpoint_error(error);
    }
}

/* Both return NULL, or why nothing listens. */
static const char *listen_unix(const char *path, unsigned mode, int *descriptors, size_t *count)
{
    struct endpoint endpoint;
    if (!endpoint_of_path(&endpoint, path))
        return endpoint_error(ENAMETOOLONG);
    struct stat file;
    if (lstat(path, &file) == 0) {
        if (!S_ISSOCK(file.st_mode))
            return "a file that is not a socket is there; move it or choose another path";
        if (is_abandoned(&endpoint) && unlink(path) != 0)
            return explain_unix(errno);
    }
    descriptors[0] = open_listener(&endpoint, mode);
    if (descriptors[0] < 0)
        return explain_unix(errno);
    *count = 1;
    return NULL;
}

static const char *listen_tcp(const struct address *address, int *descriptors, size_t *count)
{
    bool everywhere = address->host[0] == '\0' || strcmp(address->host, "*") == 0;
    struct endpoints endpoints = {.count = 0};
    int status =
        endpoint_find(&endpoints, everywhere ? NULL : address->host, address->port, AI_PASSIVE);
    if (status != 0)
        return status == EAI_SYSTEM ? endpoint_error(errno) : gai_strerror(status);

    for (size_t i = 0; i < endpoints.count && *count < SOCKET_MOST_PER_ADDRESS; i++) {
        int descriptor = open_listener(&endpoints.items[i], 0);
        int error = errno;
        if (descriptor >= 0) {
            descriptors[(*count)++] = descriptor;
        } else if (error != EADDRNOTAVAIL && error != EAFNOSUPPORT) {
            /* Those two pass, since localhost names ::1 even where IPv6 is off. */
            while (*count > 0)
                close(descriptors[--*count]);
            return explain_tcp(error);
        }
    }
    return *count > 0 ? NULL : explain_tcp(EADDRNOTAVAIL);
}

size_t socket_listen(const struct address *address, unsigned unix_mode,
                     int descriptors[SOCKET_MOST_PER_ADDRESS], struct buffer *error)
{
    size_t count = 0;
    const char *cause = address->is_unix
                            ? listen_unix(address->host, unix_mode, descriptors, &count)
                            : listen_tcp(address, descriptors, &count);
    if (cause != NULL) {
        char text[ADDRESS_TEXT_SIZE];
        buffer_format(error, "cannot listen on %s: %s", address_format(address, text), cause);
    }
    return count;
}

void socket_remove_path(int descriptor)
{
    struct sockaddr_un local = {0};
    socklen_t length = sizeof(local);
    if (getsockname(descriptor, (struct sockaddr *)&local, &length) == 0 &&
        local.sun_family == AF_UNIX)
        unlink(local.sun_path);
}

void socket_tune(int descriptor, int64_t keepalive)
{
    int on = 1;
    bool is_tcp = setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0;
    if (!is_tcp || keepalive <= 0)
        return;
    int64_t seconds = (keepalive - 1) / SECOND + 1;
    int idle = seconds < KEEPALIVE_MOST_SECONDS ? (int)seconds : KEEPALIVE_MOST_SECONDS;
    set_option(descriptor, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, idle);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, (idle - 1) / KEEPALIVE_PROBES + 1);
    set_option(descriptor, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);
}

/* The family is AF_UNSPEC when the socket has no such end. */
static struct endpoint end_of(int descriptor, bool peer)
{
    struct endpoint end = {.local = {.sun_family = AF_UNSPEC}, .length = sizeof end.local};
    if (peer)
        (void)getpeername(descriptor, &end.any, &end.length);
    else
        (void)getsockname(descriptor, &end.any, &end.length);
    return end;
}

static const char *format_end(const struct endpoint *end, char name[SOCKET_NAME_SIZE])
{
    char host[INET6_ADDRSTRLEN];
    switch (end->any.sa_family) {
    case AF_INET:
        inet_ntop(AF_INET, &end->ipv4.sin_addr, host, sizeof host);
        (void)snprintf(name, SOCKET_NAME_SIZE, "%s:%d", host, ntohs(end->ipv4.sin_port));
        break;
    case AF_INET6:
        inet_ntop(AF_INET6, &end->ipv6.sin6_addr, host, sizeof host);
        (void)snprintf(name, SOCKET_NAME_SIZE, "[%s]:%d", host, ntohs(end->ipv6.sin6_port));
        break;
    case AF_UNIX:
        (void)snprintf(name, SOCKET_NAME_SIZE, "%.*s:0", (int)sizeof end->local.sun_path,
                       end->local.sun_path);
        break;
    default:
        (void)snprintf(name, SOCKET_NAME_SIZE, "?:0");
    }
    return name;
}

const char *socket_local_name(int descriptor, char name[SOCKET_NAME_SIZE])
{
    struct endpoint end = end_of(descriptor, false);
    return format_end(&end, name);
}

const char *socket_peer_name(int descriptor, char name[SOCKET_NAME_SIZE])
{
    struct endpoint end = end_of(descriptor, true);
    /* Like Redis, name a Unix client by the listener's path, not by one that it chose. */
    if (end.any.sa_family == AF_UNIX)
        return socket_local_name(descriptor, name);
    return format_end(&end, name);
}

bool socket_has_peer(int descriptor)
{
    return end_of(descriptor, true).any.sa_family != AF_UNSPEC;
}

bool socket_peer_is_local(int descriptor)
{
    struct endpoint end = end_of(descriptor, true);
    if (end.any.sa_family == AF_INET)
        return ntohl(end.ipv4.sin_addr.s_addr) >> 24 == LOOPBACK_NETWORK;
    if (end.any.sa_family != AF_INET6)
        return end.any.sa_family == AF_UNIX;
    const struct in6_addr *ip = &end.ipv6.sin6_addr;
    return IN6_IS_ADDR_LOOPBACK(ip) ||
           (IN6_IS_ADDR_V4MAPPED(ip) && ip->s6_addr[12] == LOOPBACK_NETWORK);
}

bool socket_has_unsent(int descriptor)
{
    int unsent = 0;
    return ioctl(descriptor, SIOCOUTQNSD, &unsent) == 0 && unsent > 0;
}
