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
#include <libgen.h>
#include <limits.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "init.h"

/* Of move_mount(), which older C libraries lack */
#define BOTH_PATHS_EMPTY 0x44
#define SET_GROUP 0x100

#define MAX_CUT_OFF 256

static const char *const servers[FILES_MOUNTS] = {
    [FILES_PRIVATE] = GUEST_PRIVATE_SERVER,
    [FILES_WRITE_THROUGH] = GUEST_PRIVATE "/write-through",
};

static Relay *relays[FILES_MOUNTS];
static bool writes_through;

/* Descriptors of the writable 9p shares, for syncfs() to report errors on */
static int writable_9p[MAX_EXPLICIT_SHARES];
static size_t writable_9p_count;

/* In an agent: init's root, and the mounts that are cut off from init's */
static int inits_root = -1;
static struct {
    int inits, own;
} cut_off[MAX_CUT_OFF];
static size_t cut_off_count;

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

/*
 * An agent's shares are for its own job alone.  So the mount that has @target
 * stops propagating for now.
 */
static void cut_off_mount(const char *target)
{
    char path[PATH_MAX], *top = realpath(target, path);

    if (inits_root < 0) {
        inits_root = open("/", O_PATH | O_CLOEXEC);
        if (unshare(CLONE_NEWNS)) {
            defer_error("make", "a mount namespace");
            return;
        }
    }
    while (top && mount(NULL, top, NULL, MS_PRIVATE, NULL) && top[1]) {
        top = dirname(top);
    }
    if (top && cut_off_count < MAX_CUT_OFF) {
        cut_off[cut_off_count].own = open(top, O_PATH | O_CLOEXEC);
        cut_off[cut_off_count++].inits =
            openat(inits_root, top[1] ? top + 1 : ".", O_PATH | O_CLOEXEC);
    }
}

/* Rejoining fails before Linux 5.15, and the job's mounts then stay its own. */
void shares_end_mounting(void)
{
    while (cut_off_count) {
        int inits = cut_off[--cut_off_count].inits;
        int own = cut_off[cut_off_count].own;

        syscall(SYS_move_mount, inits, "", own, "",
                BOTH_PATHS_EMPTY | SET_GROUP);
        close(own);
        close(inits);
    }
}

void shares_mount(unsigned flags, const char *path)
{
    bool through = flags & MOUNT_WRITE_THROUGH, is_root = !strcmp(path, "/");
    const char *target = is_root ? GUEST_NEW_ROOT : path;
    char source[64];

    make_directory(target);
    if (channel_is_agent()) {
        cut_off_mount(target);
    }
    writes_through |= through;
    if (flags & MOUNT_9P) {
        mount_9p(flags & MOUNT_NUMBER, target, through);
        return;
    }
    snprintf(source, sizeof(source), "%s/%u",
             servers[through ? FILES_WRITE_THROUGH : FILES_PRIVATE],
             flags & MOUNT_NUMBER);
    if (mount(source, target, NULL, MS_BIND, NULL) ||
        mount(NULL, target, NULL, MS_PRIVATE, NULL) ||
        ((flags & MOUNT_READ_ONLY) &&
         mount(NULL, target, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY, NULL))) {
        defer_error("share", path);
    } else if (is_root) {
        system_enter(through ? ROOT_WRITE_THROUGH : ROOT_PRIVATE);
    }
}

bool shares_write_through(void)
{
    return writes_through;
}

int shares_flush(void)
{
    int error = 0;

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
