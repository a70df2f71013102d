/*
 * Mount the host's directories
 *
 * The runner's file server is mounted before the snapshot is taken.  Its root
 * has a directory for each share, by number, which is then bound in its place.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

#define NEW_ROOT GUEST_PRIVATE "/root"
#define EXIT_WAIT_MILLISECONDS 2000

static const char *const servers[FILES_MOUNTS] = {
    [FILES_PRIVATE] = GUEST_PRIVATE_SERVER,
    [FILES_WRITE_THROUGH] = GUEST_PRIVATE "/write-through",
};

static Relay *relays[FILES_MOUNTS];
static bool writes_through;

/* Descriptors of the writable 9p shares, for syncfs() to report errors on */
static int writable_9p[MAX_EXPLICIT_SHARES];
static size_t writable_9p_count;

bool shares_start(Channel *channel)
{
    for (int i = 0; i < FILES_MOUNTS; i++) {
        int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
        char options[160];

        snprintf(options, sizeof(options), "fd=%d,rootmode=40000,user_id=0,"
                 "group_id=0,allow_other,default_permissions,max_read=%d",
                 device, FILES_TRANSFER_MAX);
        make_directory(servers[i]);
        if (device < 0 ||
            mount("host", servers[i], "fuse", MS_NOATIME, options)) {
            return false;
        }
        relays[i] = relay_start(device, &channel->files[i], servers[i]);
    }
    return true;
}

static void mount_9p(unsigned number, const char *path, bool writable)
{
    char tag[32], options[128];

    /* Shared writable mappings need cache=mmap.  Otherwise, cache nothing. */
    snprintf(tag, sizeof(tag), GUEST_SHARE_TAG, number);
    snprintf(options, sizeof(options),
             "trans=virtio,version=9p2000.L,msize=512000,cache=%s",
             writable ? "mmap" : "none");
    if (mount(tag, path, "9p", writable ? 0 : MS_RDONLY, options)) {
        defer_error(errno == ENODEV ?
                    "find FUSE or 9p in the kernel or its modules, to share" :
                    "share", path);
    } else if (writable && writable_9p_count < MAX_EXPLICIT_SHARES) {
        writable_9p[writable_9p_count++] = open(path, O_RDONLY | O_CLOEXEC);
    }
}

void shares_mount(unsigned flags, const char *path)
{
    bool through = flags & MOUNT_WRITE_THROUGH, is_root = !strcmp(path, "/");
    const char *target = is_root ? NEW_ROOT : path;
    char source[64];

    make_directory(target);
    writes_through |= through;
    if (flags & MOUNT_9P) {
        mount_9p(flags & MOUNT_NUMBER, target, through);
        return;
    }
    snprintf(source, sizeof(source), "%s/%u",
             servers[through ? FILES_WRITE_THROUGH : FILES_PRIVATE],
             flags & MOUNT_NUMBER);
    if (mount(source, target, NULL, MS_BIND, NULL) ||
        ((flags & MOUNT_READ_ONLY) &&
         mount(NULL, target, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY, NULL))) {
        defer_error("share", path);
    } else if (is_root) {
        system_enter(target, !through);
    }
}

bool shares_write_through(void)
{
    return writes_through;
}

int shares_flush(void)
{
    int error = 0;

    /* Wait for killed processes: they write mappings back as they exit. */
    for (int waited = 0; writes_through && waited < EXIT_WAIT_MILLISECONDS;) {
        pid_t pid = waitpid(-1, NULL, WNOHANG);

        if (pid < 0) {
            break;
        }
        if (pid == 0) {
            usleep(1000);
            waited++;
        }
    }
    sync();
    for (size_t i = 0; i < writable_9p_count; i++) {
        error = syncfs(writable_9p[i]) ? errno : error;
    }

    /* Ignore errors in private shares: the server reports its own failures. */
    if (relays[FILES_PRIVATE]) {
        relay_flush(relays[FILES_PRIVATE]);
    }
    if (writes_through && relays[FILES_WRITE_THROUGH]) {
        return relay_flush(relays[FILES_WRITE_THROUGH]) ?: error;
    }
    return error;
}
