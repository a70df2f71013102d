/*
 * Find what a program still has running, when it is time for it to end
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

#define STOP_WAIT_MILLISECONDS 200
#define MAX_SECONDS 5

static bool stop_thread(pid_t tid, uint64_t *registers)
{
    if (ptrace(PTRACE_SEIZE, tid, NULL, NULL) ||
        ptrace(PTRACE_INTERRUPT, tid, NULL, NULL)) {
        return false;
    }
    for (int i = 0; i < STOP_WAIT_MILLISECONDS; i++) {
        if (waitpid(tid, NULL, WNOHANG | __WALL)) {
            break;
        }
        usleep(1000);
    }
    return !ptrace(PTRACE_GETREGS, tid, NULL, registers);
}

/*
 * Get SP and PC from the end of /proc/TID/syscall, for a thread that cannot be
 * stopped or already has a tracer.
 */
static bool ask_procfs(pid_t tid, uint64_t *registers)
{
    char text[256], *pc, *sp;

    pc = strrchr(file_get(text, sizeof(text), "/proc/%d/syscall", tid), ' ');
    sp = pc ? memrchr(text, ' ', pc - text) : NULL;
    return sp && sscanf(sp, "%" SCNx64 " %" SCNx64, &registers[PT_R1],
                        &registers[PT_NIP]) == 2;
}

static void save_threads(Stacks *stacks, unsigned *count)
{
    char path[64];
    DIR *threads;
    pid_t tid;

    snprintf(path, sizeof(path), "/proc/%d/task", stacks->pid);
    threads = opendir(path);
    while (*count < STACKS_MAX_THREADS && (tid = next_id(threads))) {
        uint64_t registers[64] = { 0 };

        if (stop_thread(tid, registers) || ask_procfs(tid, registers)) {
            stacks_add_thread(stacks, tid, registers);
            ++*count;
        }
    }
    if (threads) {
        closedir(threads);
    }
}

static void save_processes(void)
{
    DIR *processes = opendir("/proc");
    unsigned count = 0;
    Stacks stacks;
    pid_t pid;

    if (!stacks_open(&stacks, GUEST_STACKS)) {
        return;
    }
    while (count < STACKS_MAX_THREADS && (pid = next_id(processes))) {
        if (pid != getpid() && process_is_below(pid, getppid()) &&
            stacks_add_process(&stacks, pid)) {
            save_threads(&stacks, &count);
        }
    }
    stacks_close(&stacks);
}

/* Work in a child, so that init gets no ptrace stops, and cannot hang. */
void hang_save_stacks(void)
{
    pid_t child = fork();

    if (child == 0) {
        sched_setscheduler(0, SCHED_FIFO,
                           &(struct sched_param) { .sched_priority = 98 });
        save_processes();
        _exit(EXIT_SUCCESS);
    }
    for (int i = 0; child > 0 && i < MAX_SECONDS * 100; i++) {
        if (waitpid(child, NULL, WNOHANG)) {
            return;
        }
        usleep(10000);
    }
    if (child > 0) {
        kill(child, SIGKILL);
    }
}

/* Zombies have no command line. */
void hang_name_processes(char *text, size_t size)
{
    DIR *processes = opendir("/proc");
    size_t length = 0;
    char name[32];
    pid_t pid;

    while (length < size && (pid = next_id(processes))) {
        if (process_is_below(pid, getpid()) &&
            *file_get(name, sizeof(name), "/proc/%d/cmdline", pid)) {
            file_get(name, sizeof(name), "/proc/%d/comm", pid);
            length += snprintf(text + length, size - length, "%s%.*s",
                               length ? ", " : "", (int)strcspn(name, "\n"),
                               name);
        }
    }
    if (processes) {
        closedir(processes);
    }
    if (!length) {
        snprintf(text, size, "?");
    }
}
