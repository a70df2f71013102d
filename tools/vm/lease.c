/*
 * How a keeper lends its guest to a runner
 *
 * The runner connects to the keeper's socket, and gets the descriptors that it
 * would have made for a QEMU of its own.  The connection is the lease.  Unless
 * the runner says LEASE_RETURN before it hangs up, the keeper ends the guest.
 *
 * One of the descriptors is the lifeline: a pipe that QEMU depends on.  So QEMU
 * outlives either the runner or the keeper, but never both.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/descriptors.h"
#include "internal.h"

#define MESSAGE_SIZE (PATH_MAX + 256)

#define DESCRIPTORS(guest) {                                                  \
    &(guest)->bell, &(guest)->files_bell, &(guest)->console,                  \
    &(guest)->monitor, &(guest)->audit, &(guest)->memory, &(guest)->lifeline, \
}

enum { COUNT = 7 };

typedef union Control {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(COUNT * sizeof(int))];
} Control;

static bool has_news(int socket, int milliseconds)
{
    return poll(&(struct pollfd) { socket, POLLIN }, 1, milliseconds) > 0;
}

void lease_say(int socket, const char *text)
{
    send(socket, text, strlen(text), MSG_NOSIGNAL | MSG_DONTWAIT);
}

char *lease_hear(int socket, int milliseconds)
{
    char text[MESSAGE_SIZE];
    ssize_t length = !has_news(socket, milliseconds) ? 0 :
                     recv(socket, text, sizeof(text), 0);

    return length > 0 ? g_strndup(text, length) : NULL;
}

bool send_descriptors(int socket, const void *data, size_t length,
                      const int *fds, int count)
{
    Control control = {
        { CMSG_LEN(count * sizeof(int)), SOL_SOCKET, SCM_RIGHTS }
    };
    struct msghdr message = {
        .msg_iov = &(struct iovec) { (void *)data, length }, .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = count ? CMSG_SPACE(count * sizeof(int)) : 0,
    };

    g_assert(count <= COUNT);
    memcpy(CMSG_DATA(&control.header), fds, count * sizeof(int));
    return sendmsg(socket, &message, MSG_NOSIGNAL) > 0;
}

bool lease_send(int socket, Guest *guest)
{
    const int *places[COUNT] = DESCRIPTORS(guest);
    int fds[COUNT];

    for (int i = 0; i < COUNT; i++) {
        fds[i] = *places[i];
    }
    return send_descriptors(socket, "", 1, fds, COUNT);
}

bool lease_receive(int socket, Guest *guest, int milliseconds)
{
    int *places[COUNT] = DESCRIPTORS(guest);
    Control control = { };
    char byte;
    struct msghdr message = {
        .msg_iov = &(struct iovec) { &byte, 1 }, .msg_iovlen = 1,
        .msg_control = &control, .msg_controllen = sizeof(control),
    };
    int i = 0;

    if (!has_news(socket, milliseconds) ||
        recvmsg(socket, &message, MSG_CMSG_CLOEXEC) <= 0) {
        return false;
    }
    for (; i < COUNT &&
           CMSG_LEN((i + 1) * sizeof(int)) <= control.header.cmsg_len; i++) {
        memcpy(places[i], CMSG_DATA(&control.header) + i * sizeof(int),
               sizeof(int));
    }
    guest->has_greeted_monitor = true;
    return i == COUNT;
}

void lease_kill_qemu(const Guest *guest)
{
    /* This fails only if QEMU has ended already. */
    checked(write(guest->lifeline, "", 1));
}

/* Go through /proc, since a socket's address is too short for most paths. */
static int open_socket(const char *path, bool listens)
{
    g_autofree char *directory = g_path_get_dirname(path);
    AUTO_CLOSE int place = open(directory, O_PATH | O_CLOEXEC);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    struct sockaddr_un address = { AF_UNIX };

    g_snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d%s",
               place, strrchr(path, '/'));
    if (fd >= 0 &&
        (!listens ? connect(fd, &address, sizeof(address)) :
         bind(fd, &address, sizeof(address)) || listen(fd, SOMAXCONN))) {
        close_descriptor(&fd);
        return -1;
    }
    return fd;
}

/* Until it listens, a socket looks dead, so hide it by a leading dot. */
int lease_listen(const char *path)
{
    const char *name = strrchr(path, '/') + 1;
    g_autofree char *hidden = g_strdup_printf("%.*s.%s", (int)(name - path),
                                              path, name);
    int fd = open_socket(hidden, true);

    if (fd >= 0 && rename(hidden, path)) {
        unlink(hidden);
        close(fd);
        return -1;
    }
    return fd;
}

int lease_connect(const char *path)
{
    int fd = open_socket(path, false);

    if (fd < 0 && errno == ECONNREFUSED) {
        unlink(path);
    }
    if (fd >= 0 && !lease_is_with_self(fd)) {
        close(fd);
        return -1;
    }
    return fd;
}

bool lease_is_with_self(int socket)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);

    return !getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) &&
           peer.uid == geteuid();
}
