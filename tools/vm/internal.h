/*
 * The steps of starting a guest
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_VM_INTERNAL_H
#define SUBPROT_VM_INTERNAL_H

#include "vm.h"

#define MONITOR_SECONDS 60

/* copy.c */

/* Create @path in the guest, with @host_path's mtime.  MSG_WRITEs fill it. */
bool link_create_file(Link *link, const char *path, const char *host_path,
                      unsigned mode);
bool link_send_symlink(Link *link, const char *path, const char *target);

/* job.c: set up the shares, the user and the network, once for each guest. */
bool job_send_setup(const Machine *machine, Link *link);

/* initramfs.c: its files, as pairs of strings: guest path, then host path */
GPtrArray *initramfs_files(const Machine *machine, const View *view);

/* guest.c */

/* Start QEMU.  Without an initramfs @archive, it waits for a snapshot. */
Guest *guest_launch(const Machine *machine, View *view, GBytes *archive,
                    GError **error);

/* Like guest_free(), but the caller keeps the View. */
void guest_stop(Guest *guest);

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
