/*
 * Start a host command for which Linux runs ppc64le programs with the runner
 *
 * The command gets a user namespace with a binfmt_misc of its own.  Only that
 * namespace's root may register a format, so the user is root there, and has
 * its own ID again in a second namespace inside the first.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sched.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "base/descriptors.h"
#include "cli.h"

#define MOUNT_POINT "/proc/sys/fs/binfmt_misc"
#define EXIT_NOT_EXECUTABLE 126
#define EXIT_NOT_FOUND 127

/*
 * A 64-bit little-endian ELF program for EM_PPC64, of any OS ABI, at a fixed
 * address or not.  P passes its argv[0] on.  F opens the interpreter at once.
 */
#define REGISTRATION ":subprot:M::" \
    "\\x7fELF\\x02\\x01\\x01\\x00\\x00\\x00\\x00\\x00\\x00\\x00\\x00\\x00" \
    "\\x02\\x00\\x15\\x00:" \
    "\\xff\\xff\\xff\\xff\\xff\\xff\\xff\\x00\\x00\\x00\\x00\\x00\\x00\\x00" \
    "\\x00\\x00\\xfe\\xff\\xff\\xff:%s:PF"

#define ADVICE "\n  It needs Linux 6.7 or later with binfmt_misc, and user " \
    "namespaces.  Root can allow them:\n" \
    "    sysctl user.max_user_namespaces=10000\n" \
    "    sysctl kernel.unprivileged_userns_clone=1               # Debian\n" \
    "    sysctl kernel.apparmor_restrict_unprivileged_userns=0   # Ubuntu\n" \
    "    modprobe binfmt_misc\n" \
    "  A container needs seccomp=unconfined and apparmor=unconfined.  " \
    "Otherwise, give the build\n  'subprot-run --project' as its emulator."

static bool put(const char *path, const char *text)
{
    AUTO_CLOSE int fd = open(path, O_WRONLY | O_CLOEXEC);

    return fd >= 0 && write(fd, text, strlen(text)) >= 0;
}

static bool put_of(pid_t pid, const char *name, const char *text)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/%s", pid, name);

    return put(path, text);
}

/* Map each ID that we have to itself. */
static bool map_all(pid_t pid, const char *name)
{
    g_autofree char *path = g_strconcat("/proc/self/", name, NULL);
    g_autoptr(GString) map = g_string_new(NULL);
    FILE *own = fopen(path, "re");
    unsigned first, count;

    while (own && fscanf(own, "%u %*u %u", &first, &count) == 2) {
        g_string_append_printf(map, "%u %u %u\n", first, first, count);
    }
    if (own) {
        fclose(own);
    }
    return put_of(pid, name, map->str);
}

static bool map_one(pid_t pid, const char *name, unsigned inner, unsigned outer)
{
    g_autofree char *map = g_strdup_printf("%u %u 1", inner, outer);

    return (strcmp(name, "gid_map") || put_of(pid, "setgroups", "deny")) &&
           put_of(pid, name, map);
}

/* The host's root keeps its power over the files of all users. */
static bool map_to_root(pid_t pid)
{
    return ((!geteuid() && map_all(pid, "gid_map")) ||
            map_one(pid, "gid_map", 0, getegid())) &&
           ((!geteuid() && map_all(pid, "uid_map")) ||
            map_one(pid, "uid_map", 0, geteuid()));
}

/*
 * The interpreter's path becomes its argv[0], and so can tell it the @address.
 * That path need exist only for a moment.
 */
static bool register_runner(const char *address)
{
    g_autofree char *path = g_strconcat(MOUNT_POINT "/", address, NULL);
    g_autofree char *text = g_strdup_printf(REGISTRATION, path);
    g_autofree char *self = own_program();
    AUTO_CLOSE int fd = mount("none", MOUNT_POINT, "binfmt_misc", 0, NULL) ?
                        -1 :
                        open(MOUNT_POINT "/register", O_WRONLY | O_CLOEXEC);

    return fd >= 0 && !mount("none", MOUNT_POINT, "tmpfs", 0, NULL) &&
           !symlink(self, path) && write(fd, text, strlen(text)) > 0 &&
           !umount2(MOUNT_POINT, MNT_DETACH);
}

const char *namespace_find_address(const char *argv0)
{
    return g_str_has_prefix(argv0, MOUNT_POINT "/@") ?
           argv0 + strlen(MOUNT_POINT "/") : NULL;
}

static bool become_user(uid_t uid, gid_t gid)
{
    return (uid == geteuid() && gid == getegid()) ||
           (!unshare(CLONE_NEWUSER) && map_one(getpid(), "gid_map", gid, 0) &&
            map_one(getpid(), "uid_map", uid, 0));
}

/* Tell the parent how a step went, as an errno, and wait for its next word. */
static void report_step(int parent, bool ok)
{
    int number = ok ? 0 : errno;
    char word;

    if (write(parent, &number, sizeof(number)) < 0 ||
        read(parent, &word, 1) != 1) {
        _exit(EXIT_OURS);
    }
}

static G_GNUC_NORETURN void become_command(int parent, const char *address,
                                           char **command)
{
    uid_t uid = geteuid();
    gid_t gid = getegid();

    report_step(parent, !unshare(CLONE_NEWUSER | CLONE_NEWNS));
    report_step(parent, register_runner(address) && become_user(uid, gid));
    signals_end();
    unsetenv("SUBPROT_PROGRAM");
    execvp(command[0], command);
    note("cannot run %s: %s", command[0], g_strerror(errno));
    fflush(stderr);
    _exit(errno == ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_EXECUTABLE);
}

static bool await_step(int child)
{
    int number = ECHILD;

    checked(read(child, &number, sizeof(number)));
    errno = number;
    return !number;
}

void namespace_release(int gate)
{
    checked(write(gate, "", 1));
}

pid_t namespace_prepare(const char *address, char **command, int *gate,
                        GError **error)
{
    const char *step = "make a user namespace";
    int pair[2];
    pid_t pid;

#ifdef __powerpc64__
    fail(error, "--binfmt would catch this host's own programs too");
    return -1;
#endif
    pid = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) ? -1 :
          fork();
    if (pid < 0) {
        fail(error, "cannot start %s: %s", command[0], g_strerror(errno));
        return -1;
    }
    close(pair[pid == 0 ? 0 : 1]);
    if (pid == 0) {
        become_command(pair[1], address, command);
    }
    if (await_step(pair[0]) && map_to_root(pid)) {
        step = "use binfmt_misc in a user namespace";
        namespace_release(pair[0]);
        if (await_step(pair[0])) {
            *gate = pair[0];
            return pid;
        }
    }
    fail(error, "--binfmt cannot %s: %s" ADVICE, step, g_strerror(errno));
    close(pair[0]);
    waitpid(pid, NULL, 0);
    return -1;
}
