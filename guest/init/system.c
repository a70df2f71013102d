/*
 * Make the guest a system that programs can run on
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <linux/random.h>
#include <spawn.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timex.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

#define MODULE_INIT_COMPRESSED_FILE 4
#define CLOCK_QUESTIONS 3
#define MICROSECONDS 1000000

static void mount_kernel_files(void)
{
    static const struct {
        const char *path, *type;
        bool optional;
    } mounts[] = {
        { "/proc", "proc", false },
        { "/sys", "sysfs", false },
        { "/dev", "devtmpfs", false },
        { "/dev/pts", "devpts", true },
        { "/dev/shm", "tmpfs", true },
        { "/dev/mqueue", "mqueue", true },
        { "/sys/kernel/debug", "debugfs", true },
        { "/sys/kernel/tracing", "tracefs", true },
        { "/sys/fs/cgroup", "cgroup2", true },
    };

    for (size_t i = 0; i < ARRAY_SIZE(mounts); i++) {
        const char *path = mounts[i].path, *type = mounts[i].type;

        mkdir(path, 01777);
        if (mount(type, path, type, 0, NULL) && !mounts[i].optional) {
            fprintf(stderr, "subprot-init: the kernel needs %s\n", type);
            die(path);
        }
    }

    /* tmpfs allows a file for every other page, which is few at 64K. */
    mount(NULL, "/", NULL, MS_REMOUNT, "nr_inodes=1m");
    mount(NULL, "/dev/shm", NULL, MS_REMOUNT, "nr_inodes=1m");
    make_link("/dev/fd", "/proc/self/fd");
    make_link("/dev/stdin", "fd/0");
    make_link("/dev/stdout", "fd/1");
    make_link("/dev/stderr", "fd/2");
    mkdir("/tmp", 01777);
    mkdir("/run", 0755);
    mkdir("/run/lock", 01777);
}

/* Create the usual files, but keep any that a root already has. */
static void add_usual_files(void)
{
    static const char *const files[][2] = {
        { "/etc/passwd", "root:x:0:0:root:/root:/bin/sh\n"
                         "nobody:x:65534:65534:nobody:/home/nobody:/bin/sh\n" },
        { "/etc/group", "root:x:0:\ntty:x:5:\nnogroup:x:65534:\n" },
        { "/etc/hosts", "127.0.0.1 localhost\n127.0.1.1 subprot\n"
                        "::1 localhost ip6-localhost ip6-loopback\n" },
    };
    struct stat st;

    mkdir("/etc", 0755);
    mkdir("/root", 0700);
    mkdir("/var", 0755);
    mkdir("/var/tmp", 01777);

    /* A container's image may leave one empty, and so may a crash. */
    for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
        if (!lstat(files[i][0], &st) && !st.st_size) {
            unlink(files[i][0]);
        }
        file_put(files[i][0], O_EXCL, 0644, files[i][1]);
    }
    make_link("/var/run", "/run");
    make_link("/etc/mtab", "/proc/self/mounts");
    if (!access(GUEST_BUSYBOX, X_OK)) {
        make_link("/bin/sh", GUEST_BUSYBOX);
        make_link("/sbin/modprobe", GUEST_APPLETS "/modprobe");
    }
}

static void load_modules(void)
{
    glob_t modules;

    if (glob(GUEST_MODULES "/?*", 0, NULL, &modules)) {
        return;
    }

    /* Dependencies between modules differ by kernel, so try each one twice. */
    for (size_t i = 0; i < 2 * modules.gl_pathc; i++) {
        const char *path = modules.gl_pathv[i % modules.gl_pathc];
        int fd = open(path, O_RDONLY);

        if (fd < 0) {
            continue;
        }
        if (!syscall(SYS_finit_module, fd, "",
                     strstr(path, ".ko.") ? MODULE_INIT_COMPRESSED_FILE : 0)) {
            unlink(path);
        } else if (i >= modules.gl_pathc) {
            fprintf(stderr, "warning: subprot: cannot load the module %s: %m\n",
                    strchr(strrchr(path, '/'), '-') + 1);
        }
        close(fd);
    }
    globfree(&modules);
}

/* busybox's modprobe lacks options that Linux's selftests use. */
static void add_kmod(const char *path)
{
    file_put(path, O_EXCL, 0755, "#!" GUEST_BUSYBOX " sh\n"
             "top=" GUEST_BASICS "\n"
             "test -x $top/bin/kmod && exec $top/sysroot/lib/ld64.so.2 "
             "--library-path $top/sysroot/lib --argv0 $0 "
             "$top/bin/kmod \"$@\"\n"
             "exec " GUEST_BUSYBOX " ${0##*/} \"$@\"\n");
}

static void link_busybox(void)
{
    char *argv[] = { GUEST_BUSYBOX, "--install", "-s", "/usr/bin", NULL };
    pid_t pid;

    if (access(argv[0], X_OK)) {
        return;
    }
    add_kmod("/usr/bin/modprobe");
    add_kmod("/usr/bin/modinfo");
    errno = posix_spawn(&pid, argv[0], NULL, NULL, argv, environ);
    if (errno || waitpid(pid, NULL, 0) < 0) {
        defer_error("run", argv[0]);
    }
    make_link("/usr/bin/busybox", GUEST_BUSYBOX);

    /* Most scripts that ask for bash need little of it. */
    file_put("/usr/bin/bash", O_EXCL, 0755, "#!/bin/sh\n"
             "test -x " GUEST_BASICS "/bin/bash && "
             "exec " GUEST_BASICS "/bin/bash \"$@\"\n"
             "exec /bin/sh \"$@\"\n");

    /* Keep the applets reachable from another root, at the end of its PATH. */
    make_directory(GUEST_APPLETS);
    mount("/usr/bin", GUEST_APPLETS, NULL, MS_BIND, NULL);
}

void system_start(void)
{
    umask(0);
    make_directory("/usr/bin");
    make_link("/usr/sbin", "bin");
    make_link("/bin", "usr/bin");
    make_link("/sbin", "usr/bin");
    mount_kernel_files();
    load_modules();
    link_busybox();
    add_usual_files();
    network_start();
    if (chdir(GUEST_PRIVATE)) {
        die(GUEST_PRIVATE);
    }
}

void system_enter(RootKind kind)
{
    static const char *const kept[] = {
        "/proc", "/sys", "/dev", "/tmp", "/run", GUEST_PRIVATE,
    };
    const char *root = GUEST_NEW_ROOT;
    char path[PATH_MAX];

    /*
     * The new root lies below GUEST_PRIVATE.  Make it unbindable, so that the
     * recursive bind of that directory does not include it.
     */
    mount(NULL, root, NULL, MS_UNBINDABLE, NULL);
    for (size_t i = 0; i < ARRAY_SIZE(kept); i++) {
        snprintf(path, sizeof(path), "%s%s", root, kept[i]);
        if (kind == ROOT_DISK && !strcmp(kept[i], "/tmp")) {
            mkdir(path, 01777);
            continue;
        }
        mkdir(path, 0755);
        if (mount(kept[i], path, NULL, MS_BIND | MS_REC, NULL)) {
            defer_error("provide the root with", kept[i]);
        }
    }
    mount(NULL, root, NULL, MS_PRIVATE, NULL);

    /* Move the mount too: after a plain chroot, user namespaces are refused. */
    if (chdir(root) || mount(".", "/", NULL, MS_MOVE, NULL) || chroot(".") ||
        chdir(GUEST_PRIVATE)) {
        defer_error("enter", "the root");
    } else if (kind != ROOT_WRITE_THROUGH) {
        add_usual_files();
    }
}

/*
 * Set the clock from the host's.  The host stamps the files in shares, so the
 * guest's clock must not be behind.  Each answer is later than its question, so
 * the offset errs forward, by less than the quickest round trip.
 */
static void set_clock(Clock *clock)
{
    struct timex step = { .modes = ADJ_SETOFFSET };
    int64_t offset = INT64_MAX;
    struct timeval asked;

    for (int i = 0; i < CLOCK_QUESTIONS; i++) {
        gettimeofday(&asked, NULL);
        channel_ask_server(&clock->is_asking);
        offset = MIN(offset, clock->microseconds - asked.tv_usec -
                             asked.tv_sec * MICROSECONDS);
    }
    step.time.tv_usec = (offset % MICROSECONDS + MICROSECONDS) % MICROSECONDS;
    step.time.tv_sec = (offset - step.time.tv_usec) / MICROSECONDS;
    if (adjtimex(&step) < 0) {
        defer_error("set", "the clock");
    }
}

/* Guests that start from one snapshot must not share a random sequence. */
void system_seed(const Seed *seed, Clock *clock)
{
    struct {
        int bits;
        int bytes;
        uint8_t data[sizeof(seed->entropy)];
    } pool = { .bits = 8 * sizeof(pool.data), .bytes = sizeof(pool.data) };
    int fd = open("/dev/urandom", O_WRONLY);

    memcpy(pool.data, seed->entropy, sizeof(pool.data));
    if (ioctl(fd, RNDADDENTROPY, &pool) || ioctl(fd, RNDRESEEDCRNG)) {
        defer_error("seed", "the random number generator");
    }
    close(fd);
    set_clock(clock);
}

bool system_has_radix(void)
{
    FILE *file = fopen("/proc/cpuinfo", "re");
    bool found = false;
    char line[256];

    while (file && !found && fgets(line, sizeof(line), file)) {
        found = !strncmp(line, "MMU", strlen("MMU")) && strstr(line, "Radix");
    }
    if (file) {
        fclose(file);
    }
    return found;
}
