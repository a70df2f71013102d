/*
 * The initramfs: init, busybox, and the modules that --share needs
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>

#include "run.h"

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

static bool add_file(GString *archive, const char *path, const char *host_path)
{
    g_autofree char *data = NULL;
    size_t length;

    if (!g_file_get_contents(host_path, &data, &length, NULL)) {
        return false;
    }
    add(archive, path, S_IFREG | 0755, data, length);
    return true;
}

/* A packaged boot/vmlinux-VERSION has them in lib/modules/VERSION. */
static void add_modules(GString *archive, const char *kernel)
{
    static const char *const modules[] = {
        "drivers/virtio/virtio_ring", "drivers/virtio/virtio",
        "drivers/virtio/virtio_pci_legacy_dev",
        "drivers/virtio/virtio_pci_modern_dev", "drivers/virtio/virtio_pci",
        "fs/netfs/netfs", "fs/fscache/fscache", "net/9p/9pnet",
        "net/9p/9pnet_virtio", "fs/9p/9p",
    };
    static const char *const suffixes[] = { "", ".xz", ".zst", ".gz" };
    g_autofree char *directory = g_path_get_dirname(kernel);
    const char *version = strchr(strrchr(kernel, '/'), '-');

    for (size_t i = 0; version && i < G_N_ELEMENTS(modules); i++) {
        for (size_t j = 0; j < G_N_ELEMENTS(suffixes); j++) {
            g_autofree char *host = g_strdup_printf(
                "%s/../lib/modules/%s/kernel/%s.ko%s", directory, version + 1,
                modules[i], suffixes[j]);
            g_autofree char *guest = g_strdup_printf(
                GUEST_MODULES "/%zu-%s", i, strrchr(host, '/') + 1);

            add_file(archive, guest, host);
        }
    }
}

/* Someone with a kernel of their own should not have to wait for a download. */
static void add_busybox(GString *archive, const Config *config)
{
    bool wanted = config->needs_busybox ||
                  path_is_within(config->kernel, g_get_user_cache_dir());
    g_autofree char *root = fetch(wanted ? "--suite" : "--cached-in",
                                  "bookworm", "package", "busybox-static",
                                  NULL);
    g_autofree char *path = g_strconcat(root ?: "", GUEST_BUSYBOX, NULL);

    if (!(root && add_file(archive, GUEST_BUSYBOX, path)) &&
        config->needs_busybox) {
        fatal("scripts and shells need Debian's ppc64el package "
              "busybox-static");
    }
}

static bool record(void *opaque, MessageType type, uint32_t arg,
                   const void *data, size_t length)
{
    MessageHeader header = { type, arg, length };

    g_string_append_len(opaque, (const char *)&header, sizeof(header));
    g_string_append_len(opaque, data, length);
    return true;
}

GBytes *initramfs_build(const Config *config, const Job *job)
{
    static const char *const directories[] = {
        GUEST_PRIVATE, GUEST_MODULES, "/bin", "/sbin", "/usr", "/usr/bin",
        "/usr/sbin",
    };
    GString *archive = g_string_new(NULL);
    g_autofree char *init = own_file("init");

    for (size_t i = 0; i < G_N_ELEMENTS(directories); i++) {
        add(archive, directories[i], S_IFDIR | 0755, "", 0);
    }
    if (!add_file(archive, GUEST_INIT, init)) {
        fatal("cannot read %s", init);
    }
    add_busybox(archive, config);
    if (options.shares->len) {
        add_modules(archive, config->kernel);
    }
    if (job) {
        g_autoptr(GString) messages = g_string_new(NULL);

        job_send_setup(record, messages);
        job_send(job, record, messages);
        add(archive, GUEST_JOB, S_IFREG | 0600, messages->str, messages->len);
    }
    add(archive, "TRAILER!!!", 0, "", 0);
    return g_string_free_to_bytes(archive);
}
