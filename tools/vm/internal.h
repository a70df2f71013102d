/*
 * The steps of starting a guest
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_VM_INTERNAL_H
#define SUBPROT_VM_INTERNAL_H

#include "vm.h"

#define MONITOR_SECONDS 60
#define KERNEL_PANIC "Kernel panic"

/* copy.c */

/* Create @path in the guest, with @host_path's mtime.  MSG_WRITEs fill it. */
bool link_create_file(Link *link, const char *path, const char *host_path,
                      unsigned mode);
bool link_send_symlink(Link *link, const char *path, const char *target);

/* job.c: set up the shares, the user and the network, once for each guest. */
bool job_send_setup(const Machine *machine, Link *link);

/* The same for a lane.  @numbers has one for each share to be mounted. */
bool job_send_lane_setup(Link *link, const uint32_t *numbers, size_t count);

/* initramfs.c: its files, as pairs of strings: guest path, then host path */
GPtrArray *initramfs_files(const Machine *machine, const View *view);

/* lease.c */

/* What a runner can ask of a keeper */
#define LEASE_TAKE "take"
#define LEASE_RETURN "return"
#define LEASE_LIST "list"
#define LEASE_STOP "stop"

void lease_say(int socket, const char *text);

/* The next message; NULL if none comes in time, or the other side has gone. */
char *lease_hear(int socket, int milliseconds);

/* Pass the descriptors that make up a guest. */
bool lease_send(int socket, Guest *guest);
bool lease_receive(int socket, Guest *guest, int milliseconds);

void lease_kill_qemu(const Guest *guest);

/* Like socket_connect(), but this removes a dead keeper's socket. */
int lease_connect(const char *path);

/* monitor.c: the host's thread of the vCPU; 0 if there are several */
pid_t monitor_only_vcpu(Guest *guest);

/* monitor.c: the output of a command for HMP; NULL if there is no answer */
char *monitor_ask(Guest *guest, int cpu, const char *line);

/* hang.c */

typedef struct Hang {
    GString *text;          /* lines, each with a newline before it */
    bool lacks_symbols;
    bool is_illegal;        /* a vCPU has met an illegal instruction */
} Hang;

/* Stop the guest, and describe each vCPU.  False if QEMU does not answer. */
bool hang_describe(Guest *guest, Hang *hang);

/* Whether the first vCPU has trapped where the kernel has no handler yet */
bool hang_is_certain(Guest *guest);

/* launch.c */

/*
 * Start QEMU.  Without an initramfs @archive, it waits for a snapshot.  Given a
 * name from spare_name(), it gets a keeper.
 */
Guest *guest_launch(const Machine *machine, View *view, GBytes *archive,
                    const char *spare, GError **error);

/* spares.c */

/*
 * What the sockets of the keepers of such guests begin with; NULL if this guest
 * is to have no keeper.
 */
char *spare_name(const Machine *machine, const View *view,
                 const char *snapshot);

/* Borrow a rewound guest, and start it.  NULL if none is free. */
Guest *spare_take(const Machine *machine, View *view, const char *name);

/* guest.c */

/* A guest with no QEMU yet.  A keeper has no @view. */
Guest *guest_new(const Machine *machine, View *view);

/* Map the channel, and start the file server.  On failure, errno is set. */
bool guest_serve(Guest *guest);

/* Drop what QEMU printed as it started, unless that has a warning for users. */
void guest_forget_greeting(Guest *guest);

/* How QEMU has ended, once the console is closed */
char *guest_describe_end(const Guest *guest);

/* Like guest_free(), but the caller keeps the View. */
void guest_stop(Guest *guest);

/* For a daemon's client: whether the agent of its lane has ended */
bool guest_has_lost_agent(const Guest *guest);

/* Whether the guest has ended, or has let its deadline pass */
bool guest_is_lost(const Guest *guest);

/* snapshot.c */

/* Where the snapshot of this guest belongs; NULL if it is to have none. */
char *snapshot_path(const Machine *machine, const View *view);
void snapshot_save(Guest *guest, const char *path);

/* Whether the snapshot exists and is intact.  A damaged one is removed. */
bool snapshot_is_usable(const char *path);

/* Load the snapshot into a QEMU that waits for one, and start the vCPUs. */
bool snapshot_load(Guest *guest, const char *path);

#endif
