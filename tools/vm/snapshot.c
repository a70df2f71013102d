/*
 * Start from a guest that has already booted
 *
 * A snapshot is QEMU's migration stream, followed by a digest of the stream,
 * because QEMU does not notice damage to the guest's memory in it.  Checking
 * the digest would add a sixth to each start, so a stamp file records that the
 * check has passed.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "digest.h"
#include "base/descriptors.h"
#include "internal.h"

#define RETRY_MICROSECONDS 2000
#define TOUCH_SECONDS 60
#define BLOCK_SIZE 4096
#define READ_SIZE (256 << 10)

char *snapshot_path(const Machine *machine, const View *view)
{
    g_autoptr(GString) key = g_string_new(VERSION);
    g_autoptr(GPtrArray) files = NULL;
    g_autofree char *self = own_program();
    g_autofree char *directory = NULL, *name = NULL;

    /*
     * Use no snapshot if the user wants to see the boot, or has given flags for
     * QEMU: those may depend on files that are not in the key.
     */
    if (machine->no_snapshot || machine->no_cache ||
        machine_shows_console(machine) || machine->qemu_flags->len ||
        machine->kernel_gdb_port >= 0) {
        return NULL;
    }
    g_string_append_printf(key, "\n%s %d %jd %d %d %d %d %d %u\n%s",
                           machine->cpu, machine->smp,
                           (intmax_t)machine->memory_mib, machine->is_stock,
                           machine->is_radix,
                           machine_has_network(machine), !!machine->disk,
                           machine->has_lanes,
                           view->has_fuse ? 0 : view->shares->len,
                           machine->append ?: "");
    files = initramfs_files(machine, view);
    for (size_t i = 1; i < files->len; i += 2) {
        key_add_file(key, files->pdata[i]);
    }
    key_add_file(key, self);
    key_add_file(key, machine->qemu);
    key_add_file(key, machine->kernel.vmlinux);
    name = g_compute_checksum_for_string(G_CHECKSUM_SHA256, key->str, -1);
    directory = cache_directory("snapshots");
    return directory ? g_build_filename(directory, name, NULL) : NULL;
}

/* Digest the first @size bytes.  Blocks of zeros count the same as holes. */
static uint64_t digest_stream(int fd, off_t size)
{
    static const char zeros[BLOCK_SIZE];
    g_autofree char *data = g_malloc(READ_SIZE);
    uint64_t digest = size;
    ssize_t got;

    for (off_t at = 0; (at = lseek(fd, at, SEEK_DATA)) >= 0 && at < size;
         at += got) {
        at -= at % BLOCK_SIZE;
        got = pread(fd, data, MIN(READ_SIZE, size - at), at);
        if (got <= 0) {
            break;
        }
        for (ssize_t i = 0; i < got; i += BLOCK_SIZE) {
            size_t length = MIN(BLOCK_SIZE, got - i);

            if (memcmp(data + i, zeros, length)) {
                digest = digest_bytes(digest_word(digest, at + i), data + i,
                                      length);
            }
        }
    }
    return digest;
}

static bool add_digest(int fd)
{
    off_t size = lseek(fd, 0, SEEK_END);
    uint64_t digest = digest_stream(fd, size);

    return pwrite(fd, &digest, sizeof(digest), size) == sizeof(digest);
}

static bool has_right_digest(int fd)
{
    uint64_t digest;
    off_t size = lseek(fd, -(off_t)sizeof(digest), SEEK_END);

    return pread(fd, &digest, sizeof(digest), size) == sizeof(digest) &&
           digest == digest_stream(fd, size);
}

/*
 * The stamp changes when the file does, and when the host restarts, since a
 * crash of the host can lose written data.
 */
static char *stamp_for(const char *path)
{
    g_autofree char *boot = NULL;
    GString *stamp;

    g_file_get_contents("/proc/sys/kernel/random/boot_id", &boot, NULL, NULL);
    stamp = g_string_new(boot);
    key_add_file(stamp, path);
    return g_string_free(stamp, false);
}

bool snapshot_is_usable(const char *path)
{
    g_autofree char *stamps = cache_directory("snapshot-stamps");
    g_autofree char *place = g_strconcat(stamps ?: "/dev/null",
                                         strrchr(path, '/'), NULL);
    g_autofree char *before = stamp_for(path), *after = NULL, *stamp = NULL;
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct stat st;

    if (fd < 0 || fstat(fd, &st)) {
        return false;
    }
    g_file_get_contents(place, &stamp, NULL, NULL);
    if (!g_strcmp0(stamp, before) && time(NULL) - st.st_mtime < TOUCH_SECONDS) {
        return true;
    }
    if (g_strcmp0(stamp, before) && !has_right_digest(fd)) {
        note("the snapshot %s is damaged; making it again", path);
        unlink(path);
        return false;
    }

    /*
     * Mark the snapshot as recently used, for cache_prune().  This is done only
     * now and then: a run that comes before the new stamp checks the digest.
     */
    futimens(fd, NULL);
    after = stamp_for(path);
    if (stamp && strlen(stamp) > strlen(after)) {
        /* With these flags, GLib before 2.78 does not truncate. */
        unlink(place);
    }
    g_file_set_contents_full(place, after, -1, G_FILE_SET_CONTENTS_NONE, 0600,
                             NULL);
    if (stamps && !stamp) {
        cache_prune(stamps, 0);
    }
    return true;
}

static bool migrate(Guest *guest, const char *command, int fd)
{
    g_autofree char *path = descriptor_path(fd);
    g_autofree char *uri = g_strdup_printf("\"uri\": \"file:%s\"", path);

    /* With mapped-ram, loading does not touch the pages that are zero. */
    return monitor_execute(
               guest, "migrate-set-capabilities", "\"capabilities\": "
               "[{\"capability\": \"events\", \"state\": true},"
               " {\"capability\": \"mapped-ram\", \"state\": true}]", NULL) &&
           monitor_execute(guest, "migrate-set-parameters",
                           "\"max-bandwidth\": 100000000000", NULL) &&
           monitor_execute(guest, command, uri, "completed");
}

/*
 * Link the file into the cache only when it is complete, so that concurrent
 * runs never see a partial snapshot.  Make it read-only, since guests map it.
 */
void snapshot_save(Guest *guest, const char *path)
{
    g_autofree char *directory = g_path_get_dirname(path);
    int fd = open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    g_autofree char *unnamed = descriptor_path(fd);
    gint64 deadline;

    if (fd < 0) {
        return;
    }
    if (monitor_execute(guest, "stop", "", NULL) &&
        migrate(guest, "migrate", fd) && add_digest(fd) && !fchmod(fd, 0400) &&
        !linkat(AT_FDCWD, unnamed, AT_FDCWD, path, AT_SYMLINK_FOLLOW)) {
        cache_prune(directory, 0);
    }

    /* Retry: QEMU reports completion just before it accepts "cont". */
    deadline = deadline_in(MONITOR_SECONDS);
    while (!monitor_execute(guest, "cont", "", NULL) && !guest->ended &&
           milliseconds_until(deadline)) {
        g_usleep(RETRY_MICROSECONDS);
    }
    close(fd);
}

bool snapshot_load(Guest *guest, const char *path)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    g_autofree char *file = descriptor_path(fd);
    g_autofree char *argument = g_strdup_printf("\"file\": \"%s\"", file);

    if (fd < 0 || !migrate(guest, "migrate-incoming", fd)) {
        return false;
    }
    guest_forget_greeting(guest);
    guest->may_go_back = guest->lease >= 0 &&
                         monitor_execute(guest, "x-subprot-baseline", argument,
                                         NULL);
    return monitor_execute(guest, "cont", "", NULL);
}
