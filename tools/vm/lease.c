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
#include "base/descriptors.h"
#include "internal.h"

#define DESCRIPTORS(guest) {                                                  \
    &(guest)->bell, &(guest)->files_bell, &(guest)->console,                  \
    &(guest)->monitor, &(guest)->audit, &(guest)->memory, &(guest)->lifeline, \
}

enum { COUNT = 7 };

void lease_say(int socket, const char *text)
{
    socket_send(socket, text, strlen(text), NULL, 0);
}

char *lease_hear(int socket, int milliseconds)
{
    g_autoptr(GBytes) text = socket_receive(socket, milliseconds, NULL, 0);

    return text ? g_strndup(g_bytes_get_data(text, NULL),
                            g_bytes_get_size(text)) : NULL;
}

bool lease_send(int socket, Guest *guest)
{
    const int *places[COUNT] = DESCRIPTORS(guest);
    int fds[COUNT];

    for (int i = 0; i < COUNT; i++) {
        fds[i] = *places[i];
    }
    return socket_send(socket, "", 1, fds, COUNT);
}

bool lease_receive(int socket, Guest *guest, int milliseconds)
{
    int *places[COUNT] = DESCRIPTORS(guest);
    g_autoptr(GBytes) message = socket_receive(socket, milliseconds, places,
                                               COUNT);

    guest->has_greeted_monitor = true;
    return message && *places[COUNT - 1] >= 0;
}

void lease_kill_qemu(const Guest *guest)
{
    /* This fails only if QEMU has ended already. */
    checked(write(guest->lifeline, "", 1));
}

int lease_connect(const char *path)
{
    int fd = socket_connect(path);

    if (fd < 0 && errno == ECONNREFUSED) {
        unlink(path);
    }
    return fd;
}
