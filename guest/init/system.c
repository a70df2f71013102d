/*
 * Make the guest a system that programs can run on
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/random.h>
#include <net/if.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#define MODULE_INIT_COMPRESSED_FILE 4

static void make_tree(void)
{
    static const struct {
        const char *path;
        mode_t mode;
        const char *type;
        bool optional;
    } directories[] = {
        { "/proc", 0555, "proc", false },
        { "/sys", 0555, "sysfs", false },
        { "/dev", 0755, "devtmpfs", false },
        { "/dev/pts", 0755, "devpts", true },
        { "/dev/shm", 01777, "tmpfs", true },
        { .path = "/tmp", .mode = 01777 },
        { .path = "/root", .mode = 0700 },
        { .path = "/etc", .mode = 0755 },
    };
    static const char *const links[][2] = {
        { "/proc/self/fd", "/dev/fd" },
        { "fd/0", "/dev/stdin" },
        { "fd/1", "/dev/stdout" },
        { "fd/2", "/dev/stderr" },
    };
    static const char passwd[] = "root:x:0:0:root:/root:/bin/sh\n";

    for (size_t i = 0; i < ARRAY_SIZE(directories); i++) {
        const char *path = directories[i].path, *type = directories[i].type;

        mkdir(path, directories[i].mode);
        if (type && mount(type, path, type, 0, NULL) &&
            !directories[i].optional) {
            fprintf(stderr, "subprot-init: the kernel needs %s\n", type);
            die(path);
        }
    }
    for (size_t i = 0; i < ARRAY_SIZE(links); i++) {
        if (symlink(links[i][0], links[i][1])) {
            die(links[i][1]);
        }
    }
    file_create("/etc/passwd", S_IFREG | 0644);
    file_write(passwd, strlen(passwd));
    file_close();
}

static void load_modules(void)
{
    glob_t modules;

    if (glob(GUEST_MODULES "/?*", 0, NULL, &modules)) {
        return;
    }

    /* Which needs which differs between kernels, so go round twice. */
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
            defer_error("load the module", strrchr(path, '/') + 1);
        }
        close(fd);
    }
    globfree(&modules);
}

/* A kernel without networking has no loopback, and that is no error. */
static void raise_loopback(void)
{
    struct ifreq request = { .ifr_name = "lo", .ifr_flags = IFF_UP };
    int fd = socket(AF_INET, SOCK_DGRAM, 0);

    if (fd >= 0) {
        ioctl(fd, SIOCSIFFLAGS, &request);
        close(fd);
    }
}

static void link_busybox(void)
{
    static const char bash[] = "#!/bin/sh\nexec /bin/sh \"$@\"\n";
    char *argv[] = { GUEST_BUSYBOX, "--install", "-s", NULL };
    pid_t pid;

    if (access(argv[0], X_OK)) {
        return;
    }
    errno = posix_spawn(&pid, argv[0], NULL, NULL, argv, environ);
    if (errno || waitpid(pid, NULL, 0) < 0) {
        defer_error("run", argv[0]);
    }

    /* Most scripts that ask for bash need little of it. */
    file_create("/bin/bash", S_IFREG | 0755);
    file_write(bash, strlen(bash));
    file_close();
}

void system_start(void)
{
    umask(0);
    make_tree();
    load_modules();
    link_busybox();
    raise_loopback();
    if (sethostname("subprot", strlen("subprot"))) {
        die("sethostname");
    }
}

/* Guests that start from one snapshot must not share a random sequence. */
void system_seed(const Seed *seed)
{
    struct timeval now = {
        .tv_sec = seed->microseconds / 1000000,
        .tv_usec = seed->microseconds % 1000000,
    };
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
    if (settimeofday(&now, NULL)) {
        defer_error("set", "the clock");
    }
}

void system_mount_share(unsigned number, const char *path, bool writable)
{
    char tag[32], options[128];

    /* Shared writable mappings need some cache; all else is best without. */
    snprintf(tag, sizeof(tag), GUEST_SHARE_TAG, number);
    snprintf(options, sizeof(options),
             "trans=virtio,version=9p2000.L,msize=512000,cache=%s",
             writable ? "mmap" : "none");
    if (mount(tag, path, "9p", writable ? 0 : MS_RDONLY, options)) {
        defer_error(errno == ENODEV ?
                    "find 9p in the kernel or its modules, to share" : "share",
                    path);
    }
}
