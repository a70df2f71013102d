/*
 * Start the program, and gdbserver for it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

#define PR_SUBPROT 0x53554250
#define SUBPROT_OP_4K_MODE 1
#define KHUGEPAGED "/sys/kernel/mm/transparent_hugepage/khugepaged"
#define BRANCH_TO_SELF 0x48000000

/* Above the PIDs of any kernel's own threads */
#define BEFORE_FIXED_PID "9999"

/* The strings of GUEST_COMMAND */
enum { DIRECTORY, PROGRAM, ARGUMENTS };

/* Sent from the child to init.  @action is a literal, so valid in both. */
typedef struct StartError {
    const char *action;
    int number;
} StartError;

static char **take_strings(const char *path)
{
    size_t length, count = 0;
    char *text = file_take(path, &length);
    char **strings = text ? calloc(length + 1, sizeof(*strings)) : NULL;

    if (!strings) {
        die(path);
    }
    for (char *p = text; p < text + length; p += strlen(p) + 1) {
        strings[count++] = p;
    }
    return strings;
}

/* Runs in the child, and returns only with the action that failed. */
static const char *execute(char **command, unsigned flags, mode_t mask,
                           const int stdio[3])
{
    bool kernel_4k = getpagesize() == 4096;
    sigset_t none;

    environ = take_strings(GUEST_ENVIRON);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    for (int number = SIGHUP; number <= SIGTERM; number++) {
        if (flags & RUN_IGNORING(number)) {
            signal(number, SIG_IGN);
        }
    }
    umask(mask);
    setsid();
    for (int i = 0; i < 3; i++) {
        dup2(stdio[i], i);
        if (flags & (RUN_STDIN_TTY << i)) {
            ioctl(i, TIOCSCTTY, 0);
        }
    }
    if (chdir(command[DIRECTORY])) {
        return "enter the working directory of";
    }
    if (!user_become()) {
        return "change the user for";
    }
    if ((flags & RUN_PAGES_64K) && kernel_4k) {
        errno = EINVAL;
        return "have 64K pages on a 4K kernel, for";
    }
    if ((flags & RUN_PAGES_4K) && !kernel_4k &&
        prctl(PR_SUBPROT, SUBPROT_OP_4K_MODE, 0, 0, 0)) {
        return "get 4K mode from this machine, for";
    }
    if ((flags & RUN_GDB) && ptrace(PTRACE_TRACEME, 0, NULL, NULL)) {
        return "trace";
    }
    execvp(command[PROGRAM], command + ARGUMENTS);
    return "execute";
}

pid_t program_start(unsigned flags, mode_t mask, const int stdio[3])
{
    char **command = take_strings(GUEST_COMMAND);
    const char *path = command[PROGRAM];
    StartError error;
    int report[2], gate[2];
    pid_t pid;
    char byte;

    if (pipe2(report, O_CLOEXEC) || pipe2(gate, O_CLOEXEC)) {
        die("pipe");
    }
    if (flags & RUN_FIXED_PIDS) {
        file_put("/proc/sys/kernel/ns_last_pid", 0, 0, BEFORE_FIXED_PID);
    }

    /* Stop khugepaged from refilling freed memory, 16M at a time. */
    if (flags & RUN_PAGES_4K) {
        file_put(KHUGEPAGED "/max_ptes_none", 0, 0, "0");
    }
    pid = fork();
    close(gate[pid == 0]);
    if (pid == 0) {
        if ((flags & RUN_TRACE) && read(gate[0], &byte, 1) < 0) {
            die("waiting for the tracer");
        }
        error.action = execute(command, flags, mask, stdio);
        error.number = errno;
        _exit(write(report[1], &error, sizeof(error)) < 0);
    }
    close(report[1]);
    if (pid > 0 && (flags & RUN_TRACE)) {
        tracer_start(pid);
    }
    close(gate[1]);
    if (pid < 0) {
        defer_error("fork for", path);
    } else if (read(report[0], &error, sizeof(error)) == sizeof(error)) {
        errno = error.number;
        defer_error(error.action, path);
        pid = -1;
    }
    close(report[0]);
    free(command[0]);
    free(command);
    return pid;
}

static uint32_t exchange_instruction(pid_t pid, off_t address, uint32_t new)
{
    uint32_t old = 0;
    char path[64];
    int memory;

    snprintf(path, sizeof(path), "/proc/%d/mem", pid);
    memory = open(path, O_RDWR | O_CLOEXEC);
    if (pread(memory, &old, sizeof(old), address) < 0 ||
        pwrite(memory, &new, sizeof(new), address) < 0) {
        die("holding the program for gdbserver");
    }
    close(memory);
    return old;
}

static bool is_traced(pid_t pid)
{
    char status[256];

    return strstr(file_get(status, sizeof(status), "/proc/%d/status", pid),
                  "(tracing stop)");
}

/*
 * gdbserver attaches to the program rather than start it, so that arguments,
 * descriptors and exit status are the same as without it.  It runs with its own
 * C library, since the program's may be incompatible.
 */
pid_t program_debug(pid_t pid, const char *terminal)
{
    char number[16];
    const char *argv[] = {
        GUEST_GDB_DIR "/ld64.so.2", "--library-path", GUEST_GDB_DIR,
        GUEST_GDB_DIR "/gdbserver", "--once", "--attach", terminal, number,
        NULL
    };
    posix_spawnattr_t attributes;
    pid_t debugger;
    uint32_t first;
    off_t entry;

    /*
     * Make the program spin at its entry point until gdbserver has attached.  A
     * SIGSTOP would hold it too, but its effect would outlast the attach.
     */
    waitpid(pid, NULL, 0);
    entry = ptrace(PTRACE_PEEKUSER, pid, PT_NIP * sizeof(long), NULL);
    first = exchange_instruction(pid, entry, BRANCH_TO_SELF);
    ptrace(PTRACE_DETACH, pid, NULL, NULL);

    /* The attributes start with an empty signal mask. */
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    snprintf(number, sizeof(number), "%d", pid);
    errno = posix_spawn(&debugger, argv[0], NULL, &attributes, (char **)argv,
                        environ);
    if (errno) {
        die("gdbserver");
    }
    while (!is_traced(pid)) {
        if (waitpid(debugger, NULL, WNOHANG)) {
            die("gdbserver");
        }
        usleep(10000);
    }
    exchange_instruction(pid, entry, first);
    return debugger;
}
