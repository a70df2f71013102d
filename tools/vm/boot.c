/*
 * Bring a guest up, from a snapshot if there is one
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <unistd.h>

#include "internal.h"

#define POLL_SECONDS 2

/* If the boot fails, this leaves the guest lost. */
static bool wait_for_boot(Guest *guest)
{
    gint64 poll = guest_deadline(guest, POLL_SECONDS);
    bool has_panicked = false;

    guest->deadline = guest_deadline(guest, guest->machine->boot_seconds);
    while (!guest_is_lost(guest)) {
        /* The ring can also come while the monitor is being asked. */
        if (guest->has_rung ||
            guest_wait(guest, MIN(poll, guest->deadline), NULL, 0)) {
            guest->deadline = guest_deadline(guest, DEFAULT_BOOT_SECONDS);
            guest_drain_console(guest);
            g_string_truncate(guest->log, 0);
            return true;
        }
        if (!milliseconds_until(poll)) {
            /* An early panic does not reboot.  Let it finish printing. */
            if (has_panicked || hang_is_certain(guest)) {
                guest->deadline = 0;
            }
            has_panicked = strstr(guest->log->str, KERNEL_PANIC);
            poll = deadline_in(POLL_SECONDS);
        }
    }
    return false;
}

static Guest *restore_or_boot(const Machine *machine, View *view,
                              GError **error)
{
    g_autofree char *snapshot = snapshot_path(machine, view);
    g_autoptr(GBytes) archive = NULL;
    Guest *guest;

    if (snapshot && snapshot_is_usable(snapshot)) {
        g_autofree char *spare = spare_name(machine, view, snapshot);

        guest = spare ? spare_take(machine, view, spare) : NULL;
        if (guest) {
            return guest;
        }
        guest = guest_launch(machine, view, NULL, spare, error);
        if (!guest || snapshot_load(guest, snapshot)) {
            return guest;
        }
        unlink(snapshot);
        guest_stop(guest);
    }
    archive = initramfs_build(machine, view, NULL, error);
    guest = archive ? guest_launch(machine, view, archive, NULL, error) : NULL;
    if (guest && wait_for_boot(guest) && snapshot) {
        snapshot_save(guest, snapshot);
    }
    return guest;
}

/* This takes over @view, even if it fails. */
static Guest *boot(const Machine *machine, View *view, GError **error)
{
    Guest *guest = restore_or_boot(machine, view, error);

    if (!guest) {
        view_free(view);
    }
    return guest;
}

/*
 * A guest without FUSE gets copies of files, and a 9p device for each directory
 * that the user has shared.  Adding devices takes another boot.
 */
static Guest *do_without_fuse(Guest *guest, GError **error)
{
    const Machine *machine = guest->machine;
    View *view = view_new(guest->root, &machine->kernel, false,
                          machine_has_network(machine));

    if (view->shares->len) {
        guest_free(guest);
        return boot(machine, view, error);
    }
    view_free(guest->link.view);
    guest->link.view = view;
    return guest;
}

/* QEMU would refuse a port that is in use too, but not say why. */
static bool check_ports(const GArray *forwards, GError **error)
{
    for (size_t i = 0; forwards && i < forwards->len; i++) {
        int port = g_array_index(forwards, Forward, i).host;
        int fd = listen_locally(&port, "--forward", error);

        if (fd < 0) {
            return false;
        }
        close(fd);
    }
    return true;
}

Guest *guest_start(Machine *machine, Root *root, GError **error)
{
    const Kernel *kernel = &machine->kernel;
    g_autoptr(Guest) guest = NULL;
    g_autofree char *words = NULL;

    if (!machine_find_files(machine, root, error) ||
        !check_ports(machine->forwards, error)) {
        return NULL;
    }
    guest = boot(machine, view_new(root, kernel, true,
                                   machine_has_network(machine)), error);
    if (guest && !guest_is_lost(guest) && !guest->channel->has_fuse) {
        if (root->path || root->is_shared) {
            g_set_error(error, RUN_ERROR, RUN_ERROR_NO_BOOT,
                        "%s needs CONFIG_FUSE_FS, which %s has neither "
                        "built in nor as a module",
                        root->disk ? "--name" :
                        root->path ? "a root" : "--binfmt", kernel->vmlinux);
            return NULL;
        }
        guest = do_without_fuse(guest, error);
    }
    if (!guest) {
        return NULL;
    }
    guest->has_booted = !guest_is_lost(guest);
    if (guest->has_booted && machine->is_radix && !guest->channel->has_radix) {
        g_set_error(error, RUN_ERROR, RUN_ERROR_NO_BOOT, "%s has chosen the "
                    "hash MMU; --mmu radix needs CONFIG_PPC_RADIX_MMU, and no "
                    "disable_radix", kernel->vmlinux);
        return NULL;
    }
    if (guest->has_booted && job_send_setup(machine, &guest->link)) {
        server_follow(guest->server, monitor_only_vcpu(guest));
        return g_steal_pointer(&guest);
    }
    if (take_error(error, &guest->link.error)) {
        words = guest_last_words(guest);
        g_set_error(error, RUN_ERROR, RUN_ERROR_NO_BOOT, "cannot boot %s: %s",
                    kernel->vmlinux, words);
    }
    return NULL;
}
