/*
 * Unix sockets between the runner's own processes
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <poll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>

#include "base.h"
#include "descriptors.h"

#define MAX_DESCRIPTORS 8
#define WORDS_TYPE "(sv)"

typedef union Control {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(MAX_DESCRIPTORS * sizeof(int))];
} Control;

/* Go through /proc, since a socket's address is too short for most paths. */
static int open_socket(const char *path, bool listens)
{
    g_autofree char *directory = g_path_get_dirname(path);
    AUTO_CLOSE int place = *path == '@' ? -1 :
                           open(directory, O_PATH | O_CLOEXEC);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    struct sockaddr_un address = { AF_UNIX };

    if (*path == '@') {
        g_strlcpy(address.sun_path + 1, path + 1, sizeof(address.sun_path) - 1);
    } else {
        g_snprintf(address.sun_path, sizeof(address.sun_path),
                   "/proc/self/fd/%d%s", place, strrchr(path, '/'));
    }
    if (fd >= 0 &&
        (!listens ? connect(fd, &address, sizeof(address)) :
         bind(fd, &address, sizeof(address)) || listen(fd, SOMAXCONN))) {
        close_descriptor(&fd);
        return -1;
    }
    return fd;
}

/* Until it listens, a socket looks dead, so hide it by a leading dot. */
int socket_listen(const char *path)
{
    g_autofree char *hidden = NULL;
    const char *name;
    int fd;

    if (*path == '@') {
        return open_socket(path, true);
    }
    name = strrchr(path, '/') + 1;
    hidden = g_strdup_printf("%.*s.%s", (int)(name - path), path, name);
    unlink(hidden);
    fd = open_socket(hidden, true);
    if (fd >= 0 && rename(hidden, path)) {
        unlink(hidden);
        close(fd);
        return -1;
    }
    return fd;
}

static struct ucred peer_of(int socket)
{
    struct ucred peer = { .uid = -1 };
    socklen_t size = sizeof(peer);

    getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size);
    return peer;
}

/* Ask the kernel itself for our user: fakeroot replaces geteuid(). */
static int if_with_self(int socket)
{
    if (socket >= 0 && peer_of(socket).uid != syscall(SYS_geteuid)) {
        close(socket);
        errno = EACCES;
        return -1;
    }
    return socket;
}

int socket_connect(const char *path)
{
    return if_with_self(open_socket(path, false));
}

int socket_accept(int listener)
{
    return if_with_self(accept4(listener, NULL, NULL, SOCK_CLOEXEC));
}

bool socket_has_news(int socket, int milliseconds)
{
    int ready;

    do {
        ready = poll(&(struct pollfd) { socket, POLLIN }, 1, milliseconds);
    } while (ready < 0 && errno == EINTR);
    return ready > 0;
}

bool socket_send(int socket, const void *data, size_t length, const int *fds,
                 int count)
{
    Control control = {
        { CMSG_LEN(count * sizeof(int)), SOL_SOCKET, SCM_RIGHTS }
    };
    struct msghdr message = {
        .msg_iov = &(struct iovec) { (void *)data, length }, .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = count ? CMSG_SPACE(count * sizeof(int)) : 0,
    };

    g_assert(count <= MAX_DESCRIPTORS);
    for (int i = 0; i < count; i++) {
        memcpy(CMSG_DATA(&control.header) + i * sizeof(int), &fds[i],
               sizeof(int));
    }
    return sendmsg(socket, &message, MSG_NOSIGNAL | MSG_DONTWAIT) > 0;
}

GBytes *socket_receive(int socket, int milliseconds, int *const *fds, int count)
{
    ssize_t length = !socket_has_news(socket, milliseconds) ? 0 :
                     recv(socket, NULL, 0, MSG_PEEK | MSG_TRUNC);
    g_autofree char *data = length > 0 ? g_malloc(length) : NULL;
    Control control = { };
    struct msghdr message = {
        .msg_iov = &(struct iovec) { data, length }, .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = count ? CMSG_SPACE(count * sizeof(int)) : 0,
    };

    if (!data || recvmsg(socket, &message, MSG_CMSG_CLOEXEC) != length) {
        return NULL;
    }
    for (int i = 0; i < count; i++) {
        *fds[i] = -1;
        if (CMSG_LEN((i + 1) * sizeof(int)) <= control.header.cmsg_len) {
            memcpy(fds[i], CMSG_DATA(&control.header) + i * sizeof(int),
                   sizeof(int));
        }
    }
    return g_bytes_new_take(g_steal_pointer(&data), length);
}

bool socket_say(int socket, const char *verb, GVariant *value, const int *fds,
                int count)
{
    g_autoptr(GVariant) words = g_variant_ref_sink(
        g_variant_new(WORDS_TYPE, verb, value ?: g_variant_new("()")));

    return socket_send(socket, g_variant_get_data(words),
                       g_variant_get_size(words), fds, count);
}

GVariant *socket_hear(int socket, int milliseconds, char **verb,
                      int *const *fds, int count)
{
    g_autoptr(GBytes) bytes = socket_receive(socket, milliseconds, fds, count);
    g_autoptr(GVariant) words = NULL;
    GVariant *value = NULL;

    if (bytes) {
        words = g_variant_ref_sink(
            g_variant_new_from_bytes(G_VARIANT_TYPE(WORDS_TYPE), bytes, false));
        g_variant_get(words, WORDS_TYPE, verb, &value);
    }
    return value;
}
