/*
 * Attach gdbserver or strace to the program
 *
 * They attach rather than start it, so that its arguments, descriptors and exit
 * status are the same as without them.  They run with a C library of their own,
 * since the program's may be incompatible.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

#define BRANCH_TO_SELF 0x48000000
#define LOADER GUEST_TOOLS "/ld64.so.2"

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

pid_t gdbserver_attach(pid_t pid, const char *terminal)
{
    char number[16];
    const char *argv[] = {
        LOADER, "--library-path", GUEST_TOOLS, "--preload",
        GUEST_TOOLS "/" GDBSERVER_WATCH, GUEST_TOOLS "/gdbserver",
        "--once", "--attach", terminal, number, NULL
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

    /* On a POWER9, Linux leaves watchpoints off for fear of an erratum. */
    file_put("/sys/kernel/debug/powerpc/dawr_enable_dangerous", 0, 0, "Y");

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

/* strace says when it has attached.  Its later messages are discarded. */
void strace_attach(pid_t pid, int output)
{
    char number[16], byte;
    const char *argv[] = {
        LOADER, "--library-path", GUEST_TOOLS, GUEST_TOOLS "/strace",
        "-f", "-o", "/proc/self/fd/1", "-p", number, NULL
    };
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t all;
    int messages[2];

    if (pipe2(messages, O_CLOEXEC)) {
        die("pipe");
    }
    snprintf(number, sizeof(number), "%d", pid);
    sigfillset(&all);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, messages[1], STDERR_FILENO);
    errno = posix_spawn(&(pid_t) { 0 }, argv[0], &actions, &attributes,
                        (char **)argv, environ);
    close(messages[1]);
    if (errno || read(messages[0], &byte, 1) <= 0) {
        die("strace");
    }
    close(messages[0]);
    posix_spawn_file_actions_destroy(&actions);
}
