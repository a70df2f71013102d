/*
 * The keeper: a process that holds one QEMU between commands
 *
 * Whenever a runner returns the guest, the keeper has the machine rewind it to
 * its snapshot.  At any doubt it ends the guest and itself instead, and the
 * next command starts a new QEMU.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <poll.h>
#include <unistd.h>

#include "base/descriptors.h"
#include "internal.h"

#define IDLE_SECONDS 15
#define REQUEST_MILLISECONDS 1000

/* QEMU does not give back the memory that a command has made it use. */
#define MAX_RESIDENT_KIB (1 << 20)

/* How many keepers there may be, besides one for each processor */
#define MORE_KEEPERS 4

typedef struct Keeper {
    Guest *guest;
    const char *description;
    int listener;
    int lease;              /* -1 while the guest is idle */
    gint64 deadline;
    bool is_stopping;
} Keeper;

static bool is_too_large(pid_t qemu)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/status", qemu);
    g_autofree char *status = NULL;
    const char *line;

    g_file_get_contents(path, &status, NULL, NULL);
    line = strstr(status ?: "", "RssAnon:");
    return !line || atol(strchr(line, ':') + 1) > MAX_RESIDENT_KIB;
}

static bool rewind_guest(Guest *guest)
{
    if (is_too_large(guest->pid) ||
        !monitor_execute(guest, "x-subprot-rewind", "", NULL)) {
        return false;
    }
    guest_wait(guest, 0, NULL, 0);
    return !guest->log->len && !guest->ended && !ftruncate(guest->audit, 0);
}

/* The runner has spoken, or has gone.  False if the keeper is to end. */
static bool end_lease(Keeper *k)
{
    g_autofree char *word = lease_hear(k->lease, 0);

    close(k->lease);
    k->lease = -1;
    k->deadline = deadline_in(IDLE_SECONDS);
    return !g_strcmp0(word, LEASE_RETURN) && !k->is_stopping &&
           rewind_guest(k->guest);
}

static void describe(const Keeper *k, int fd)
{
    g_autofree char *line = g_strdup_printf("%d %s %s", getpid(),
                                            k->lease < 0 ? "idle" : "busy",
                                            k->description);

    lease_say(fd, line);
}

static bool answer(Keeper *k)
{
    int fd = socket_accept(k->listener);
    g_autofree char *request = fd < 0 ? NULL :
                               lease_hear(fd, REQUEST_MILLISECONDS);

    if (!g_strcmp0(request, LEASE_TAKE) && k->lease < 0 &&
        lease_send(fd, k->guest)) {
        k->lease = fd;
        k->deadline = NO_DEADLINE;
        return true;
    }
    k->is_stopping |= !g_strcmp0(request, LEASE_STOP);
    if (!g_strcmp0(request, LEASE_LIST) || !g_strcmp0(request, LEASE_STOP)) {
        describe(k, fd);
    }
    if (k->is_stopping && k->lease < 0) {
        /* Leave @fd open, so that the runner can wait for the keeper's exit. */
        return false;
    }
    close(fd);
    return true;
}

static bool serve(Keeper *k)
{
    enum { LEASE, CONSOLE, LISTENER };
    struct pollfd fds[] = {
        [LEASE] = { k->lease, POLLIN },
        [CONSOLE] = { k->guest->console, 0 },
        [LISTENER] = { k->listener, POLLIN },
    };

    if (!poll(fds, G_N_ELEMENTS(fds), milliseconds_until(k->deadline))) {
        return false;
    }
    if (fds[CONSOLE].revents) {
        g_autofree char *cause = guest_describe_end(k->guest);

        lease_say(k->lease, cause);
        return false;
    }
    return fds[LEASE].revents ? end_lease(k) :
           !fds[LISTENER].revents || answer(k);
}

/* Count the keepers, this one too, and remove the sockets of dead ones. */
static bool has_room(const char *name)
{
    g_autofree char *directory = g_path_get_dirname(name);
    g_auto(GStrv) paths = find_matches(directory, "*");
    unsigned count = 0;

    for (char **path = paths; *path; path++) {
        AUTO_CLOSE int fd = lease_connect(*path);

        count += fd >= 0;
    }
    return count <= g_get_num_processors() + MORE_KEEPERS;
}

void keeper_run(const char *name, pid_t qemu, const char *description)
{
    static const Machine machine = { .kernel_gdb_port = -1 };
    g_autofree char *path = g_strdup_printf("%s-%d", name, getpid());
    Keeper k = {
        guest_new(&machine, NULL), description,
        .lease = STDIN_FILENO, .deadline = NO_DEADLINE,
    };

    if (!lease_receive(k.lease, k.guest, REQUEST_MILLISECONDS)) {
        return;
    }
    k.guest->pid = qemu;
    k.listener = socket_listen(path);
    k.is_stopping = k.listener < 0 || !has_room(name);
    while (serve(&k)) {
        continue;
    }
    if (k.listener >= 0) {
        unlink(path);
        close(k.listener);
    }
    guest_stop(k.guest);
}
