/*
 * Start the program
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

#define SUBPROT_OP_4K_MODE 1
#define KHUGEPAGED "/sys/kernel/mm/transparent_hugepage/khugepaged"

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

static void take_terminal(unsigned flags, const int stdio[3])
{
    for (int i = 0; i < 3; i++) {
        if (flags & (RUN_STDIN_TTY << i)) {
            ioctl(stdio[i], TIOCSCTTY, 0);
        }
    }
}

/* SIGTTOU must still be blocked. */
static void lead_group(const int stdio[3])
{
    setpgid(0, 0);
    for (int i = 0; i < 3; i++) {
        tcsetpgrp(stdio[i], getpid());
    }
}

/* Runs in the child.  Returns NULL, or the action that has failed. */
static const char *prepare(char **command, unsigned flags, const Run *how,
                           const int stdio[3])
{
    struct rlimit stack = { how->stack_limit, RLIM_INFINITY };
    bool kernel_4k = getpagesize() == 4096;
    sigset_t none;

    environ = take_strings(GUEST_ENVIRON);
    if (channel_is_agent()) {
        lead_group(stdio);
    }
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    for (int number = SIGHUP; number <= SIGTERM; number++) {
        if (flags & RUN_IGNORING(number)) {
            signal(number, SIG_IGN);
        }
    }
    umask(how->umask);
    if (!channel_is_agent()) {
        setsid();
        take_terminal(flags, stdio);
    }
    for (int i = 0; i < 3; i++) {
        dup2(stdio[i], i);
    }
    if (how->stack_limit && setrlimit(RLIMIT_STACK, &stack)) {
        return "set the stack's size for";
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
    return NULL;
}

/* Runs in the child.  A tracer attaches before init closes @gate. */
static StartError execute(char **command, unsigned flags, const Run *how,
                          const int stdio[3], int gate)
{
    const char *action;
    char byte;

    if ((flags & RUN_TRACE) && read(gate, &byte, 1) < 0) {
        die("waiting for the tracer");
    }
    action = prepare(command, flags, how, stdio);
    if (!action && (!(flags & RUN_STRACE) || !read(gate, &byte, 1))) {
        execvp(command[PROGRAM], command + ARGUMENTS);
    }
    return (StartError) { action ?: "execute", errno };
}

static pid_t start(char **command, unsigned flags, const Run *how,
                   const int stdio[3])
{
    const char *path = command[PROGRAM];
    StartError error;
    int report[2], gate[2];
    pid_t pid;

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
        error = execute(command, flags, how, stdio, gate[0]);
        _exit(write(report[1], &error, sizeof(error)) < 0);
    }
    close(report[1]);
    if (pid > 0 && (flags & RUN_TRACE)) {
        tracer_start(pid, flags & RUN_TRACE_RESULTS);
    } else if (pid > 0 && (flags & RUN_STRACE)) {
        strace_attach(pid, stdio[STDERR_FILENO]);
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
    return pid;
}

/*
 * An agent leads the session.  Were it the program, its exit would hang up the
 * processes that it leaves running.
 */
pid_t program_start(unsigned flags, const Run *how, const int stdio[3])
{
    char **command = take_strings(GUEST_COMMAND);
    pid_t pid = -1;

    if (channel_is_agent()) {
        take_terminal(flags, stdio);
        make_directory(command[DIRECTORY]);
    }

    /* Copy @how out of the channel, which the child does not inherit. */
    if (!has_deferred_error()) {
        pid = start(command, flags, memcpy(&(Run) { }, how, sizeof(*how)),
                    stdio);
    }
    free(command[0]);
    free(command);
    return pid;
}
