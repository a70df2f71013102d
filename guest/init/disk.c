/*
 * A named guest's disk, as its root
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

#define DEVICE "/dev/vda"

static int root = -1;

/* /bin comes last, since its absence marks a disk that is not filled yet. */
static void copy_own_system(void)
{
    char *argv[] = { GUEST_BUSYBOX, "cp", "-a", "/usr", "/sbin",
                     GUEST_NEW_ROOT, NULL };
    int status = 0;
    pid_t pid;

    errno = posix_spawn(&pid, argv[0], NULL, NULL, argv, environ);
    if (errno || waitpid(pid, &status, 0) < 0 || status) {
        errno = errno ?: EIO;
        defer_error("fill", "the disk");
        return;
    }
    sync();
    make_link(GUEST_NEW_ROOT "/bin", "usr/bin");
}

void disk_enter(bool has_own_system)
{
    make_directory(GUEST_NEW_ROOT);

    /* Discards give the space of removed files back to the host. */
    if (mount(DEVICE, GUEST_NEW_ROOT, "ext4", 0, "discard,noinit_itable")) {
        defer_error("mount", errno == ENODEV || errno == ENOENT ?
                    "the disk, which needs CONFIG_EXT4_FS and "
                    "CONFIG_VIRTIO_BLK in the kernel or its modules" :
                    "the disk");
        return;
    }
    if (has_own_system && access(GUEST_NEW_ROOT "/bin", F_OK)) {
        copy_own_system();
    }
    system_enter(ROOT_DISK);
    root = open("/", O_RDONLY | O_CLOEXEC);
    disk_flush();

    /* Let what one command mounts show in the others' namespaces. */
    mount(NULL, "/", NULL, MS_SHARED | MS_REC, NULL);
}

int disk_flush(void)
{
    return root >= 0 && syncfs(root) ? errno : 0;
}

/* If the remount fails, the next start replays the journal. */
int disk_close(void)
{
    int error = disk_flush();

    if (root >= 0) {
        mount(NULL, "/", NULL, MS_REMOUNT | MS_RDONLY, NULL);
    }
    return error;
}
