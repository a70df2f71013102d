/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * stepper PROGRAM [ARG...]: hold the program's calls wherever they wait.
 *
 * It traces the program and its children.  At each new kind of stop in which a
 * thread has a ticket, it prints "@held" and reads a line: "f" to finish with
 * no more holds, or anything else to go on.  Its exit status is the program's.
 */
#include "check.h"

#include <elf.h>
#include <sched.h>
#include <sys/ptrace.h>
#include <sys/uio.h>

#define TICKET_TAG 0xf5b7
#define THREADS 4096
#define KINDS (1 << 20)
#define INTERRUPTS_AFTER_EXEC 8

typedef struct Thread {
    uint64_t requests;  /* the low bytes of the last few numbers */
    int interrupts;
} Thread;

static Thread threads[THREADS];
static bool seen[KINDS], finishing;

static bool has_ticket(pid_t tid)
{
    uint64_t tar = 0;

    ptrace(PTRACE_GETREGSET, tid, NT_PPC_TAR,
           &(struct iovec) { &tar, sizeof(tar) });
    return tar >> 48 == TICKET_TAG;
}

static bool is_new_kind(pid_t tid, int status)
{
    struct __ptrace_syscall_info info = { 0 };
    Thread *thread = &threads[tid % THREADS];
    uint64_t kind;

    ptrace(PTRACE_GET_SYSCALL_INFO, tid, sizeof(info), &info);
    if (info.op == PTRACE_SYSCALL_INFO_EXIT) {
        return false;
    }
    if (info.op == PTRACE_SYSCALL_INFO_ENTRY) {
        thread->requests = thread->requests << 8 | (uint8_t)info.entry.nr;
    }
    kind = thread->requests << 32 ^ info.instruction_pointer * 31 ^ status;
    kind = next_random(&kind) % KINDS;
    return !seen[kind] && (seen[kind] = true);
}

static void hold(void)
{
    char line[8];

    dprintf(STDOUT_FILENO, "@held\n");
    CHECK(read(STDIN_FILENO, line, sizeof(line)) > 0);
    finishing = line[0] == 'f';
}

static void handle_stop(pid_t tid, int status)
{
    Thread *thread = &threads[tid % THREADS];
    bool is_signal = !(status >> 16) && WSTOPSIG(status) != (SIGTRAP | 0x80);
    bool waits = !finishing && has_ticket(tid);
    siginfo_t stop = { 0 };

    /* After exec, a call waits in faults, which only an interrupt can catch. */
    if (status >> 16 == PTRACE_EVENT_EXEC) {
        thread->interrupts = INTERRUPTS_AFTER_EXEC;
    }
    thread->interrupts = waits ? thread->interrupts : 0;
    if (waits && (is_new_kind(tid, status) || thread->interrupts)) {
        hold();
    }
    ptrace(finishing ? PTRACE_CONT : PTRACE_SYSCALL, tid, NULL,
           is_signal ? WSTOPSIG(status) : 0);
    if (thread->interrupts) {
        thread->interrupts--;
        usleep(1000);
        waitid(P_PID, tid, &stop, WSTOPPED | WNOHANG | WNOWAIT | __WALL);
        if (!stop.si_pid) {
            ptrace(PTRACE_INTERRUPT, tid, NULL, NULL);
        }
    }
}

int main(int argc, char **argv)
{
    Gate traced = new_gate();
    pid_t first = fork(), tid;
    int status;

    CHECK(argc > 1);
    if (!first) {
        pass_gate(&traced);
        execvp(argv[1], argv + 1);
        FAIL("cannot run %s", argv[1]);
    }
    CHECK_OK(sched_setscheduler(0, SCHED_FIFO, &(struct sched_param) { 1 }));
    CHECK_OK(ptrace(PTRACE_SEIZE, first, NULL,
                    PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC |
                    PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK |
                    PTRACE_O_TRACECLONE | PTRACE_O_EXITKILL));
    open_gate(&traced);
    while ((tid = waitpid(-1, &status, __WALL)) != first ||
           WIFSTOPPED(status)) {
        CHECK_OK(tid);
        if (WIFSTOPPED(status)) {
            handle_stop(tid, status);
        }
    }
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
