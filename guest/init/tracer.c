/*
 * For --compare: record where the program makes system calls, and how they end
 *
 * Each place is recorded once for each outcome, and the first time that it
 * fails in a given way, its stack is saved too.  A further run saves the stacks
 * of the calls that succeed.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "digest.h"
#include "init.h"

#define MAX_OUTCOMES (1 << 16)
#define MAX_STACKS 1024
#define MAX_THREADS 1024
#define SYSCALL_STOP (SIGTRAP | 0x80)
#define ADVICE_COLLAPSE 25
#define FIRST_KERNEL_ERRNO 512

static const char *const names[] = {
#include "syscall-names.h"
};

typedef struct Thread {
    pid_t tid;
    Places places;
    bool is_in_call;
    uint64_t number;
    CallRecord record;
    uint64_t registers[64];
    pid_t vfork_child;      /* the one for which its call waits, or 0 */
} Thread;

static Thread threads[MAX_THREADS];
static unsigned waiting_parents;
static bool saves_result_stacks;    /* in place of those of failed calls */

/* posix_spawn()'s child has a stack of its own, which continues this one's. */
static const Thread *waiting_parent(const Thread *child)
{
    for (size_t i = 0; waiting_parents && i < MAX_THREADS; i++) {
        if (threads[i].vfork_child == child->tid) {
            return &threads[i];
        }
    }
    return NULL;
}

static void set_vfork_child(Thread *thread, pid_t child)
{
    waiting_parents += !!child - !!thread->vfork_child;
    thread->vfork_child = child;
}

static bool is_new(uint64_t outcome)
{
    static uint64_t seen[2 * MAX_OUTCOMES];
    static size_t count;
    size_t i = outcome % ARRAY_SIZE(seen);

    while (seen[i] && seen[i] != outcome) {
        i = (i + 1) % ARRAY_SIZE(seen);
    }
    if (seen[i] || count == MAX_OUTCOMES) {
        return false;
    }
    seen[i] = outcome;
    count++;
    return true;
}

static unsigned save_stack(const Thread *thread)
{
    const Thread *parent = waiting_parent(thread);
    static unsigned count;
    char path[64];
    Stacks stacks;

    snprintf(path, sizeof(path), GUEST_CALL_STACK, count + 1);
    if (count == MAX_STACKS || !stacks_open(&stacks, path)) {
        return 0;
    }
    if (stacks_add_process(&stacks, thread->tid)) {
        stacks_add_thread(&stacks, thread->tid, thread->registers);
    }

    /* The child of a plain vfork() has the parent's frames already. */
    if (parent && parent->number != SYS_vfork &&
        stacks_add_process(&stacks, parent->tid)) {
        stacks_add_thread(&stacks, parent->tid, parent->registers);
    }
    stacks_close(&stacks);
    return ++count;
}

static void enter_call(Thread *thread, const struct __ptrace_syscall_info *info)
{
    uint64_t number = thread->number = info->entry.nr;
    const Thread *parent = waiting_parent(thread);
    CallRecord *record = &thread->record;

    /* Skip calls whose results depend on timing. */
    thread->is_in_call = number != SYS_futex && number != SYS_wait4 &&
                         number != SYS_waitid && number != SYS_rt_sigreturn &&
                         !ptrace(PTRACE_GETREGS, thread->tid, NULL,
                                 thread->registers);
    if (thread->is_in_call) {
        *record = (CallRecord) {
            .place = digest_word(
                digest_word(number, parent ? parent->record.place : 0),
                places_find(&thread->places, thread->registers))
        };
        memcpy(record->args, info->entry.args, sizeof(record->args));
        if (number < ARRAY_SIZE(names) && names[number]) {
            snprintf(record->name, sizeof(record->name), "%s", names[number]);
        } else {
            snprintf(record->name, sizeof(record->name), "%" PRIu64, number);
        }
    }
    if (number == SYS_munmap) {
        places_note_munmap(&thread->places, info->entry.args[0],
                           info->entry.args[1]);
    }
}

static bool reads_kernels_file(const Thread *thread)
{
    char path[64], name[8] = "";

    snprintf(path, sizeof(path), "/proc/%d/fd/%d", thread->tid,
             (int)thread->record.args[0]);
    return readlink(path, name, sizeof(name) - 1) > 0 &&
           (!strncmp(name, "/proc", 5) || !strncmp(name, "/sys", 4));
}

/*
 * These calls return a size or a count.  Addresses, IDs, descriptors and the
 * lengths of the kernel's own texts differ for correct programs too.
 */
static bool has_telling_result(const Thread *thread)
{
    static const uint16_t reading[] = {
        SYS_read, SYS_readv, SYS_pread64, SYS_preadv, SYS_preadv2,
        SYS_getdents64, SYS_lseek,
    };
    static const uint16_t others[] = {
        SYS_write, SYS_writev, SYS_pwrite64, SYS_pwritev, SYS_pwritev2,
        SYS_send, SYS_sendto, SYS_sendmsg, SYS_sendmmsg, SYS_recv, SYS_recvfrom,
        SYS_recvmsg, SYS_recvmmsg, SYS_sendfile, SYS_splice, SYS_tee,
        SYS_vmsplice, SYS_copy_file_range, SYS_process_vm_readv,
        SYS_process_vm_writev, SYS_process_madvise, SYS_move_pages,
        SYS_migrate_pages, SYS_msgrcv, SYS_io_submit, SYS_ioctl,
    };
    int command = thread->record.args[1];

    for (size_t i = 0; i < ARRAY_SIZE(reading); i++) {
        if (reading[i] == thread->number) {
            return !reads_kernels_file(thread);
        }
    }
    for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
        if (others[i] == thread->number) {
            return true;
        }
    }
    return thread->number == SYS_fcntl &&
           (command == F_GETPIPE_SZ || command == F_SETPIPE_SZ);
}

/*
 * With 4K pages the hash MMU has no transparent huge pages, and many runtimes
 * ask for them.  Nor does the machine answer its own call there.  Neither says
 * anything of a program's assumptions.
 */
static bool is_absent_on_4k(Thread *thread, int error)
{
    static const char directory[] = "/sys/kernel/mm/transparent_hugepage";
    const uint64_t *args = thread->record.args;
    char path[sizeof(directory) - 1];

    if (getpagesize() != 4096) {
        return false;
    }
    for (int i = 0; error == ENOENT && i < 2; i++) {
        if (places_read(&thread->places, args[i], path, sizeof(path)) &&
            !memcmp(path, directory, sizeof(path))) {
            return true;
        }
    }
    return error == EINVAL &&
           ((thread->number == SYS_madvise && args[2] == ADVICE_COLLAPSE) ||
            (thread->number == SYS_prctl && args[0] == PR_SUBPROT));
}

static void leave_call(Thread *thread, const struct __ptrace_syscall_info *info,
                       int output)
{
    CallRecord *record = &thread->record;
    int error = info->exit.is_error ? abs((int)info->exit.rval) : 0;

    record->error = error == EINTR || error == ETIMEDOUT ||
                    error >= FIRST_KERNEL_ERRNO ||
                    is_absent_on_4k(thread, error) ? 0 : error;
    if (thread->is_in_call &&
        is_new(digest_word(record->place, record->error) | 1)) {
        record->result = info->exit.rval;
        record->has_result = !error && has_telling_result(thread);
        if (saves_result_stacks ? record->has_result && record->result :
                                  record->error) {
            record->stack = save_stack(thread);
            file_get(record->program, sizeof(record->program), "/proc/%d/comm",
                     thread->tid);
            *strchrnul(record->program, '\n') = '\0';
        }
        if (write(output, record, sizeof(*record)) < 0) {
            _exit(EXIT_FAILURE);
        }
    }
    thread->is_in_call = false;
    set_vfork_child(thread, 0);
}

static void handle_stop(pid_t tid, int status, int output)
{
    Thread *thread = &threads[tid % MAX_THREADS];
    struct __ptrace_syscall_info info = { 0 };
    int signal = WSTOPSIG(status), event = status >> 16;
    unsigned long child;

    if (thread->tid != tid || event == PTRACE_EVENT_EXEC) {
        thread->is_in_call &= thread->tid == tid;
        thread->tid = tid;
        places_reset(&thread->places, tid);
        set_vfork_child(thread, 0);
    }
    if (event == PTRACE_EVENT_VFORK &&
        !ptrace(PTRACE_GETEVENTMSG, tid, NULL, &child)) {
        set_vfork_child(thread, child);
    }
    if (signal == SYSCALL_STOP) {
        ptrace(PTRACE_GET_SYSCALL_INFO, tid, sizeof(info), &info);
        if (info.op == PTRACE_SYSCALL_INFO_ENTRY) {
            enter_call(thread, &info);
        } else {
            leave_call(thread, &info, output);
        }
    }
    if (event == PTRACE_EVENT_STOP && signal != SIGTRAP) {
        /* Job control has stopped it. */
        ptrace(PTRACE_LISTEN, tid, NULL, NULL);
    } else {
        ptrace(PTRACE_SYSCALL, tid, NULL,
               event || signal == SYSCALL_STOP ? 0 : signal);
    }
}

/* The tracer is the program's sibling, so init still reaps the program. */
void tracer_start(pid_t program, bool wants_results)
{
    int ready[2], output, status;
    char byte;
    pid_t tid;

    if (pipe2(ready, O_CLOEXEC)) {
        die("pipe");
    }
    if (fork()) {
        close(ready[1]);
        if (read(ready[0], &byte, 1) < 0) {
            die("waiting for the tracer");
        }
        close(ready[0]);
        return;
    }
    saves_result_stacks = wants_results;
    ptrace(PTRACE_SEIZE, program, NULL,
           PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC | PTRACE_O_TRACEFORK |
           PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE);
    close_range(STDERR_FILENO + 1, ~0u, 0);
    output = open(GUEST_CALLS, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    while ((tid = waitpid(-1, &status, __WALL)) > 0) {
        if (WIFSTOPPED(status)) {
            handle_stop(tid, status, output);
        }
    }
    _exit(EXIT_SUCCESS);
}
