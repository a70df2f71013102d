/*
 * For --compare: record where the program makes system calls, and how they end
 *
 * Each place is recorded once for each outcome, and the first time that it
 * fails in a given way, its stack is saved too.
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
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include "digest.h"
#include "init.h"

#define PLACE_FRAMES 3
#define MAX_OUTCOMES (1 << 16)
#define MAX_STACKS 1024
#define MAX_TEXTS 512
#define MAX_THREADS 1024
#define SYSCALL_STOP (SIGTRAP | 0x80)
#define FIRST_KERNEL_ERRNO 512

static const char *const names[] = {
#include "syscall-names.h"
};

/* A mapping of a file's code */
typedef struct Text {
    uint64_t start, end;
    uint64_t name;          /* a hash of the file's name and the offset */
} Text;

typedef struct Thread {
    pid_t tid;
    unsigned generation;    /* of @texts */
    size_t text_count;
    Text *texts;
    bool is_in_call;
    CallRecord record;
    uint64_t registers[64];
} Thread;

static Thread threads[MAX_THREADS];

/* Incremented whenever some process may have unmapped code */
static unsigned generation = 1;

static void read_texts(Thread *thread)
{
    char line[4200], rights[5];
    FILE *maps;

    snprintf(line, sizeof(line), "/proc/%d/maps", thread->tid);
    maps = fopen(line, "r");
    thread->texts = thread->texts ?: calloc(MAX_TEXTS, sizeof(Text));
    thread->text_count = 0;
    thread->generation = generation;
    while (maps && thread->texts && thread->text_count < MAX_TEXTS &&
           fgets(line, sizeof(line), maps)) {
        Text *text = &thread->texts[thread->text_count];
        const char *name = strchr(line, '/');
        uint64_t offset;

        if (sscanf(line, "%" SCNx64 "-%" SCNx64 " %4s %" SCNx64, &text->start,
                   &text->end, rights, &offset) == 4 && rights[2] == 'x') {
            /* Code that is in no file, as a JIT's, is all one place. */
            text->name = !name ? 0 : offset - text->start;
            for (uint64_t hash = 0; name && *name; name++) {
                hash = digest_word(hash, *name);
                text->name += name[1] ? 0 : hash;
            }
            thread->text_count++;
        }
    }
    if (maps) {
        fclose(maps);
    }
}

/* Turn @pc into a hash of its file and offset, the same in each run. */
static uint64_t place_of(Thread *thread, uint64_t pc, bool *is_fresh)
{
    for (;;) {
        for (size_t i = 0; i < thread->text_count; i++) {
            const Text *text = &thread->texts[i];

            if (text->start <= pc && pc < text->end) {
                return text->name ? text->name + pc : 0;
            }
        }
        if (*is_fresh) {
            return 0;
        }
        read_texts(thread);
        *is_fresh = true;
    }
}

static uint64_t find_place(Thread *thread, uint64_t number)
{
    bool is_fresh = thread->generation != generation;
    uint64_t place = number, head[3] = { thread->registers[PT_R1] };

    if (is_fresh) {
        read_texts(thread);
    }
    place = digest_word(place,
                        place_of(thread, thread->registers[PT_NIP], &is_fresh));

    /* A frame starts with the back chain, and has the saved LR in word 2. */
    for (int i = 0; i <= PLACE_FRAMES && head[0]; i++) {
        struct iovec here = { head, sizeof(head) };
        struct iovec there = { (void *)head[0], sizeof(head) };

        if (process_vm_readv(thread->tid, &here, 1, &there, 1, 0) < 0) {
            break;
        }
        if (!i || head[2]) {
            uint64_t caller = i ? head[2] : thread->registers[PT_LNK];

            place = digest_word(place, place_of(thread, caller, &is_fresh));
        }
    }
    return place;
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
    stacks_close(&stacks);
    return ++count;
}

static void enter_call(Thread *thread, const struct __ptrace_syscall_info *info)
{
    uint64_t number = info->entry.nr;
    CallRecord *record = &thread->record;

    /* Skip calls whose results depend on timing. */
    thread->is_in_call = number != SYS_futex && number != SYS_wait4 &&
                         number != SYS_waitid && number != SYS_rt_sigreturn &&
                         !ptrace(PTRACE_GETREGS, thread->tid, NULL,
                                 thread->registers);
    if (thread->is_in_call) {
        *record = (CallRecord) { .place = find_place(thread, number) };
        memcpy(record->args, info->entry.args, sizeof(record->args));
        if (number < ARRAY_SIZE(names) && names[number]) {
            snprintf(record->name, sizeof(record->name), "%s", names[number]);
        } else {
            snprintf(record->name, sizeof(record->name), "%" PRIu64, number);
        }
    }
    for (size_t i = 0; number == SYS_munmap && i < thread->text_count; i++) {
        generation += thread->texts[i].name &&
                      thread->texts[i].start - info->entry.args[0] <
                      info->entry.args[1];
    }
}

static void leave_call(Thread *thread, const struct __ptrace_syscall_info *info,
                       int output)
{
    CallRecord *record = &thread->record;
    int error = info->exit.is_error ? abs((int)info->exit.rval) : 0;

    record->error = error == EINTR || error == ETIMEDOUT ||
                    error >= FIRST_KERNEL_ERRNO ? 0 : error;
    if (thread->is_in_call &&
        is_new(digest_word(record->place, record->error) | 1)) {
        if (record->error) {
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
}

static void handle_stop(pid_t tid, int status, int output)
{
    Thread *thread = &threads[tid % MAX_THREADS];
    struct __ptrace_syscall_info info = { 0 };
    int signal = WSTOPSIG(status), event = status >> 16;

    if (thread->tid != tid || event == PTRACE_EVENT_EXEC) {
        thread->is_in_call &= thread->tid == tid;
        thread->tid = tid;
        thread->generation = 0;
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
void tracer_start(pid_t program)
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
