/*
 * Describe what a test may count on finding in a guest
 *
 * Each fact is a NUL-terminated string: the words for what a test has done if
 * the fact no longer holds, then a tab and a value.  The runner starts a fresh
 * guest when one of the guest's initial facts is missing.  New facts do not
 * count, so a test may add things.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <dirent.h>
#include <fcntl.h>
#include <glob.h>
#include <mntent.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <time.h>
#include <unistd.h>

#include "init.h"

#define SETTINGS "{/proc/sys/{kernel,kernel/yama,vm,fs,user}/?*," \
                 "/proc/sys/net/{core,ipv4}/?*," \
                 "/sys/kernel/mm/{ksm/run,hugepages/?*B/nr_hugepages," \
                 "transparent_hugepage/{*enabled,defrag}}," \
                 "/sys/devices/system/cpu/cpu*[0-9]/online}"

static void __attribute__((format(printf, 2, 3)))
fact(FILE *answer, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vfprintf(answer, format, args);
    va_end(args);
    fputc('\0', answer);
}

static void describe_file(FILE *answer, const char *path)
{
    struct stat st;

    if (!stat(path, &st)) {
        fact(answer, "changed %s\t%lx %lx %o %u %ld %ld", path, st.st_dev,
             st.st_ino, st.st_mode, st.st_uid,
             S_ISREG(st.st_mode) ? st.st_mtime : 0,
             S_ISREG(st.st_mode) ? st.st_size : 0);
    }
}

/* Avoid printf here: it would take longer than all of the rest. */
static void describe_names(FILE *answer, const char *path, bool with_inodes)
{
    DIR *directory = opendir(path);
    const struct dirent *entry;

    while (directory && (entry = readdir(directory))) {
        fputs("removed or replaced ", answer);
        fputs(path[1] ? path : "", answer);
        fputc('/', answer);
        fputs(entry->d_name, answer);
        fputc('\t', answer);
        for (ino_t rest = with_inodes ? entry->d_ino : 0; rest; rest /= 16) {
            fputc('a' + rest % 16, answer);
        }
        fputc('\0', answer);
    }
    if (directory) {
        closedir(directory);
    }
}

/* Include each mount's device and inode, which change if another covers it. */
static void describe_mounts(FILE *answer)
{
    FILE *mounts = setmntent("/proc/self/mounts", "re");
    const struct mntent *mount;
    struct statfs fs;
    struct statx st;

    while (mounts && (mount = getmntent(mounts))) {
        const char *path = mount->mnt_dir;

        if (!statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_INO, &st) &&
            !statfs(path, &fs)) {
            fact(answer, MOUNT_FACT "%s\t%x %lx %s", path,
                 st.stx_dev_minor, (long)st.stx_ino, mount->mnt_opts);
        }
    }
    if (mounts) {
        endmntent(mounts);
    }
}

static void describe_room(FILE *answer, const char *path, const char *name)
{
    struct statfs fs;

    if (!statfs(path, &fs) && fs.f_bavail >= fs.f_blocks / 2 &&
        fs.f_ffree >= fs.f_files / 2) {
        fact(answer, "used up half of %s", name);
    }
}

static bool is_setting(const char *path)
{
    struct stat st;

    /* Skip ns_last_pid and tainted, which the kernel changes by itself. */
    return !stat(path, &st) && S_ISREG(st.st_mode) && (st.st_mode & S_IRUSR) &&
           (st.st_mode & S_IWUSR) && !strstr(path, "ns_last_pid") &&
           !strstr(path, "tainted");
}

/* Keep the files open: finding and opening takes far longer than reading. */
static void describe_kernel_settings(FILE *answer)
{
    static glob_t found;
    static int *fds;
    char value[256];

    if (!fds && !glob(SETTINGS, GLOB_BRACE | GLOB_NOSORT, NULL, &found)) {
        fds = calloc(found.gl_pathc, sizeof(*fds));
        for (size_t i = 0; fds && i < found.gl_pathc; i++) {
            fds[i] = !is_setting(found.gl_pathv[i]) ? -1 :
                     open(found.gl_pathv[i], O_RDONLY | O_CLOEXEC);
        }
    }
    for (size_t i = 0; fds && i < found.gl_pathc; i++) {
        ssize_t length = fds[i] < 0 ? 0 :
                         pread(fds[i], value, sizeof(value), 0);

        if (length > 0) {
            fact(answer, "changed %s\t%.*s", found.gl_pathv[i], (int)length,
                 value);
        }
    }
}

static void describe_settings(FILE *answer)
{
    struct timespec real, uptime;
    long total, available;
    char text[256];

    describe_kernel_settings(answer);
    describe_file(answer, "/etc/passwd");
    describe_file(answer, "/etc/group");
    describe_file(answer, "/etc/hosts");
    clock_gettime(CLOCK_REALTIME, &real);
    clock_gettime(CLOCK_MONOTONIC, &uptime);
    fact(answer, "set the clock\t%ld",
         real.tv_sec - uptime.tv_sec - (real.tv_nsec < uptime.tv_nsec));
    if (sscanf(file_get(text, sizeof(text), "/proc/meminfo"),
               "MemTotal: %ld kB MemFree: %*d kB MemAvailable: %ld", &total,
               &available) == 2 && available >= total / 2) {
        fact(answer, "used up half of the memory");
    }
}

int state_send(bool with_settings, FILE *answer)
{
    static const char *const files[] = {
        "/", "/tmp", "/var/tmp", "/run", "/root", "/dev/shm", "/dev/null",
        "/dev/zero", "/usr/bin", "/bin/sh", "/lib64/ld64.so.2", GUEST_INIT,
    };
    static const char *const directories[] = {
        "/", "/etc", "/dev", "/usr/bin", "/usr/share", "/lib",
    };

    describe_mounts(answer);
    describe_room(answer, "/tmp", "/tmp");
    describe_room(answer, "/dev/shm", "/dev/shm");
    describe_room(answer, GUEST_PRIVATE_SERVER,
                  "the room for writes that stay in the guest");
    for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
        describe_file(answer, files[i]);
    }
    for (size_t i = 0; i < ARRAY_SIZE(directories); i++) {
        describe_names(answer, directories[i], with_settings);
    }
    fact(answer, "changed the loopback interface\t%d", network_has_loopback());
    if (with_settings) {
        describe_settings(answer);
    }
    return 0;
}
