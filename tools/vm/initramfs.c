/*
 * The initramfs: init, busybox, and the modules that the runner needs
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>
#include <unistd.h>

#include "internal.h"

static void pad(GString *archive)
{
    g_string_append_len(archive, "\0\0\0", -archive->len % 4);
}

/* A member of a cpio archive in the "newc" format */
static void add(GString *archive, const char *path, unsigned mode,
                const char *data, size_t length)
{
    const unsigned fields[] = {
        0, mode, 0, 0, 1, 0, length, 0, 0, 0, 0, strlen(path) + 1, 0
    };

    g_string_append(archive, "070701");
    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++) {
        g_string_append_printf(archive, "%08x", fields[i]);
    }
    g_string_append_len(archive, path, strlen(path) + 1);
    pad(archive);
    g_string_append_len(archive, data, length);
    pad(archive);
}

static void list_file(GPtrArray *files, const char *path, const char *host_path)
{
    g_ptr_array_add(files, g_strdup(path));
    g_ptr_array_add(files, g_strdup(host_path));
}

/* Skip modules that are absent: they may be built into the kernel. */
static void list_modules(GPtrArray *files, const Kernel *kernel,
                         const char *const *modules)
{
    static const char *const suffixes[] = { "", ".xz", ".zst", ".gz" };

    for (; kernel->modules && *modules; modules++) {
        for (size_t i = 0; i < G_N_ELEMENTS(suffixes); i++) {
            g_autofree char *host = g_strdup_printf(
                "%s/kernel/%s.ko%s", kernel->modules, *modules, suffixes[i]);
            g_autofree char *guest = g_strdup_printf(
                GUEST_MODULES "/%02u-%s", files->len, strrchr(host, '/') + 1);

            if (!access(host, R_OK)) {
                list_file(files, guest, host);
            }
        }
    }
}

bool machine_find_files(Machine *machine, Root *root, GError **error)
{
    /* Someone with a kernel of their own should not wait for a download. */
    if (!basics_find(&root->basics,
                     machine->needs_busybox || machine->kernel.is_debians,
                     error)) {
        return false;
    }
    machine->basics = root->basics.path;
    if (!machine->basics && machine->needs_busybox && !root->path) {
        return fail(error, "scripts and shells need Debian's ppc64el package "
                    "busybox-static");
    }
    machine->qemu = machine->qemu ?: own_file("qemu-system-ppc64", error);
    if (machine->qemu && !machine->init) {
        machine->init = own_file("init", error);
    }
    return machine->init;
}

GPtrArray *initramfs_files(const Machine *machine, const View *view)
{
    static const char *const fuse[] = { "fs/fuse/fuse", NULL };
    static const char *const virtio[] = {
        "drivers/virtio/virtio_ring",
        "drivers/virtio/virtio",
        "drivers/virtio/virtio_pci_legacy_dev",
        "drivers/virtio/virtio_pci_modern_dev",
        "drivers/virtio/virtio_pci",
        NULL
    };
    static const char *const network[] = {
        "net/core/failover", "drivers/net/net_failover", "lib/dim/dimlib",
        "drivers/net/virtio_net", NULL
    };
    static const char *const disk[] = {
        "drivers/block/virtio_blk", "lib/crc16", "lib/crc/crc16",
        "crypto/crc32c_generic", "fs/mbcache", "fs/jbd2/jbd2", "fs/ext4/ext4",
        NULL
    };
    static const char *const plan9[] = {
        "fs/netfs/netfs", "fs/fscache/fscache", "net/9p/9pnet",
        "net/9p/9pnet_virtio", "fs/9p/9p", NULL
    };
    GPtrArray *files = g_ptr_array_new_with_free_func(g_free);
    bool uses_9p = !view->has_fuse && view->shares->len;
    const char *basics = machine->basics;
    g_autofree char *busybox = g_strconcat(basics ?: "", "/bin/busybox", NULL);

    list_file(files, GUEST_INIT, machine->init);
    if (basics) {
        list_file(files, GUEST_BUSYBOX, busybox);
    }
    list_modules(files, &machine->kernel, fuse);
    if (uses_9p || machine_has_network(machine) || machine->disk) {
        list_modules(files, &machine->kernel, virtio);
    }
    if (machine->disk) {
        list_modules(files, &machine->kernel, disk);
    }
    if (machine_has_network(machine)) {
        list_modules(files, &machine->kernel, network);
    }
    if (uses_9p) {
        list_modules(files, &machine->kernel, plan9);
    }
    return files;
}

static bool record(void *opaque, MessageType type, uint32_t arg,
                   const void *data, size_t length)
{
    MessageHeader header = { .type = type, .arg = arg, .length = length };

    g_string_append_len(opaque, (const char *)&header, sizeof(header));
    g_string_append_len(opaque, data, length);
    g_string_append_len(opaque, "\0\0\0\0\0\0\0", -length % JOB_ALIGNMENT);
    return true;
}

GBytes *initramfs_build(const Machine *machine, View *view, const Job *job,
                        GError **error)
{
    g_autoptr(GPtrArray) files = initramfs_files(machine, view);
    g_autoptr(GString) archive = g_string_new(NULL);

    add(archive, GUEST_PRIVATE, S_IFDIR | 0755, "", 0);
    add(archive, GUEST_MODULES, S_IFDIR | 0755, "", 0);
    for (size_t i = 0; i < files->len; i += 2) {
        g_autofree char *data = NULL;
        size_t length;

        if (!g_file_get_contents(files->pdata[i + 1], &data, &length, error)) {
            return NULL;
        }
        add(archive, files->pdata[i], S_IFREG | 0755, data, length);
    }
    if (job) {
        g_autoptr(GString) messages = g_string_new(NULL);
        Link link = { record, messages, view };

        if (!job_send_setup(machine, &link) ||
            !bundle_send(job->bundle, &link) || !job_send(job, &link)) {
            g_propagate_error(error, link.error);
            return NULL;
        }
        add(archive, GUEST_JOB, S_IFREG | 0600, messages->str, messages->len);
    }
    add(archive, "TRAILER!!!", 0, "", 0);
    return g_string_free_to_bytes(g_steal_pointer(&archive));
}
