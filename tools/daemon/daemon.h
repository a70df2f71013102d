/*
 * A daemon: the process that holds one guest for many commands at once
 *
 * It owns QEMU and the file server.  Each client gets a lane of the channel and
 * the shares that it asks for; vm/lane.c is the other side.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DAEMON_H
#define SUBPROT_DAEMON_H

#include "report/report.h"
#include "vm/vm.h"

typedef struct Daemon Daemon;

/* Start the guest.  @machine and @root must outlive the daemon. */
Daemon *daemon_start(Machine *machine, Root *root, GError **error);

/*
 * Serve the clients of @listener, and give each the @settings.  Returns once
 * the guest has ended: by DAEMON_STOP, by SIGTERM, or as @outcome says.
 */
void daemon_serve(Daemon *daemon, int listener, char **settings,
                  Outcome *outcome);

/* Answer DAEMON_STOP, and free the daemon. */
void daemon_end(Daemon *daemon, const Outcome *outcome);

#endif
