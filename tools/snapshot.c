/*
 * Start from a guest that has already booted
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fcntl.h>
#include <json.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "run.h"

#define MIGRATION_SECONDS 60
#define RETRY_MICROSECONDS 2000

G_DEFINE_AUTOPTR_CLEANUP_FUNC(json_object, json_object_put)

static void hash_file_identity(GString *key, const char *path)
{
    struct stat st = { 0 };

    stat(path, &st);
    g_string_append_printf(key, "\n%ju %ju %jd %jd.%ld %jd.%ld",
                           (uintmax_t)st.st_dev, (uintmax_t)st.st_ino,
                           (intmax_t)st.st_size,
                           (intmax_t)st.st_mtime, st.st_mtim.tv_nsec,
                           (intmax_t)st.st_ctime, st.st_ctim.tv_nsec);
}

char *snapshot_path(const Config *config, const View *view)
{
    g_autoptr(GString) key = g_string_new(VERSION);
    g_autoptr(GPtrArray) files = NULL;
    g_autofree char *self = own_program();
    g_autofree char *qemu = own_file("qemu-system-ppc64");
    g_autofree char *directory = NULL, *name = NULL;

    /* There is no telling what further flags depend on. */
    if (options.no_snapshot || options.verbose || options.qemu_flags->len ||
        options.kernel_gdb_port >= 0) {
        return NULL;
    }
    g_string_append_printf(key, "\n%s %d %jd %d %u\n%s", config->cpu,
                           options.smp, (intmax_t)options.memory_mib,
                           options.network,
                           view->has_fuse ? 0 : view->shares->len,
                           options.append ?: "");
    files = initramfs_files(config, view);
    for (size_t i = 1; i < files->len; i += 2) {
        hash_file_identity(key, files->pdata[i]);
    }
    hash_file_identity(key, self);
    hash_file_identity(key, qemu);
    hash_file_identity(key, config->kernel.vmlinux);
    name = g_compute_checksum_for_string(G_CHECKSUM_SHA256, key->str, -1);
    directory = cache_directory("snapshots");
    return directory ? g_build_filename(directory, name, NULL) : NULL;
}

/* The next line from the monitor; NULL if none comes. */
static json_object *receive(Guest *guest, gint64 deadline)
{
    g_autoptr(GString) line = g_string_new(NULL);
    GPollFD monitor = { guest->monitor, G_IO_IN, 0 };
    char byte = 0;

    while (byte != '\n') {
        if (recv(guest->monitor, &byte, 1, MSG_DONTWAIT) == 1) {
            g_string_append_c(line, byte);
        } else if (guest->ended || !milliseconds_until(deadline)) {
            return NULL;
        } else {
            guest_wait(guest, deadline, &monitor, 1);
        }
    }
    return json_tokener_parse(line->str);
}

/* Run a command.  With @until, wait as well for migration to get that far. */
static bool execute(Guest *guest, const char *command, const char *arguments,
                    const char *until)
{
    g_autofree char *request = g_strdup_printf(
        "{\"execute\": \"%s\", \"arguments\": {%s}}\n", command, arguments);
    gint64 deadline = deadline_in(MIGRATION_SECONDS);
    bool answered = false;

    send(guest->monitor, request, strlen(request), MSG_NOSIGNAL);
    while (!answered || until) {
        g_autoptr(json_object) reply = receive(guest, deadline);
        const char *status = json_object_get_string(json_object_object_get(
            json_object_object_get(reply, "data"), "status"));

        if (!reply || json_object_object_get(reply, "error") ||
            !g_strcmp0(status, "failed")) {
            return false;
        }
        answered |= !!json_object_object_get(reply, "return");
        until = g_strcmp0(status, until) ? until : NULL;
    }
    return true;
}

static bool migrate(Guest *guest, const char *command, int fd)
{
    g_autofree char *path = descriptor_path(fd);
    g_autofree char *uri = g_strdup_printf("\"uri\": \"file:%s\"", path);

    /* With mapped-ram, loading does not touch the pages that are zero. */
    return execute(guest, "migrate-set-capabilities", "\"capabilities\": "
                   "[{\"capability\": \"events\", \"state\": true},"
                   " {\"capability\": \"mapped-ram\", \"state\": true}]",
                   NULL) &&
           execute(guest, "migrate-set-parameters",
                   "\"max-bandwidth\": 100000000000", NULL) &&
           execute(guest, command, uri, "completed");
}

/* The file gets its name only when it is whole, so runs cannot collide. */
void snapshot_save(Guest *guest, const char *path)
{
    g_autofree char *directory = g_path_get_dirname(path);
    int fd = open(directory, O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
    g_autofree char *unnamed = descriptor_path(fd);
    gint64 deadline;

    if (fd < 0) {
        return;
    }
    if (execute(guest, "qmp_capabilities", "", NULL) &&
        execute(guest, "stop", "", NULL) && migrate(guest, "migrate", fd) &&
        !linkat(AT_FDCWD, unnamed, AT_FDCWD, path, AT_SYMLINK_FOLLOW)) {
        cache_prune(directory);
    }

    /* QEMU announces the end of a migration just before it can go on. */
    deadline = deadline_in(MIGRATION_SECONDS);
    while (!execute(guest, "cont", "", NULL) && !guest->ended &&
           milliseconds_until(deadline)) {
        g_usleep(RETRY_MICROSECONDS);
    }
    close(fd);
}

bool snapshot_load(Guest *guest, const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool ok = fd >= 0 && execute(guest, "qmp_capabilities", "", NULL) &&
              migrate(guest, "migrate-incoming", fd) &&
              execute(guest, "cont", "", NULL);

    if (fd >= 0) {
        /* For cache_prune() */
        futimens(fd, NULL);
        close(fd);
    }
    return ok;
}
