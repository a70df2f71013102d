/*
 * Guest calls that take several steps, with the kernel's help in between
 *
 * A step runs on the host, under the BQL, and ends by saying what comes next:
 * another step, a system call for the guest kernel to make, or a return to the
 * program.  While the kernel works, the thread's TAR holds a ticket that names
 * the call.  Linux switches that register with the thread and keeps it over
 * exec.  The program's own value is back before it runs.  A new thread starts
 * with the TAR of its parent's last switch, so no ticket is good twice, and a
 * fork puts its ticket in r31 as well.
 *
 * If the kernel returns into a signal handler instead, the call is parked, and
 * goes on when user mode is next entered at its place and stack pointer.
 *
 * All that a call knows is in its Call, so that it can be migrated.  A step's
 * name and its use of the variables are therefore part of the stream's format.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_CALL_H
#define SUBPROT_CALL_H

#include "linux-abi.h"
#include "space.h"

#define CALL_MAX_DEPTH 6
#define CALL_VARS 40
#define SPACE_MAX_CALLS 8192
#define SPACE_MAX_PARKED 64
#define MAX_CALLS 65536

/* Where the kernel finds a call's buffer, during a request that uses it */
#define CALL_WINDOW 0xf000
#define CALL_WINDOW_SIZE SUBPAGE

typedef struct CallStep {
    const char *name;
    void (*run)(Call *call);
} CallStep;

/* Define a step; its body follows, and has the parameter "call". */
#define CALL_STEP(step)                                                 \
    CallStep step = { .name = #step };                                  \
    static void step##_run(Call *call);                                 \
    static void __attribute__((constructor)) step##_register(void)      \
    {                                                                   \
        step.run = step##_run;                                          \
        call_step_register(&step);                                      \
    }                                                                   \
    static void step##_run(Call *call)

void call_step_register(const CallStep *step);
const CallStep *call_step_find(const char *name);

typedef struct Syscall {
    uint64_t number;
    uint64_t args[6];
} Syscall;

enum {
    CALL_SCV = 1 << 0,          /* made with scv, not sc */
    CALL_32_BIT = 1 << 1,
    CALL_LITTLE_ENDIAN = 1 << 2,
    CALL_PARKED = 1 << 3,
    CALL_ANY_RETURN = 1 << 4,   /* it goes on wherever the kernel returns to */
    CALL_SIGNALS_BLOCKED = 1 << 5,
    CALL_PRIVILEGED = 1 << 6,   /* it and its requests ignore the layers */
    CALL_PASS_ON_FAULT = 1 << 7,    /* a bad pointer is the kernel's to judge */
    CALL_HIDE_INSTRUCTION = 1 << 8, /* fail the kernel's next read of it */

    CALL_IN_CHILD = 1 << 9,     /* of a fork, and its stack is not known yet */

    /* These describe one request. */
    CALL_WINDOW_OPEN = 1 << 10,
    CALL_REPEAT_STEP = 1 << 11, /* on a restart, run the last step again */
    CALL_MARKED = 1 << 12,      /* r31 has the ticket too */
    CALL_ALL_FLAGS = (1 << 13) - 1
};

typedef struct CallWindow {
    struct rcu_head rcu;
    uint8_t bytes[CALL_WINDOW_SIZE] QEMU_ALIGNED(16);
} CallWindow;

struct Call {
    QTAILQ_ENTRY(Call) link;
    Space *space;
    uint64_t ticket;
    uint32_t flags;

    /* What the program did, and what must be put back for it */
    Syscall made;
    uint64_t nip, sp, tar, r31, signal_mask;

    const CallStep *step;       /* running, or the last to run */
    const CallStep *next;
    const CallStep *callers[CALL_MAX_DEPTH];
    uint32_t depth;

    Syscall request;            /* what the kernel is doing for it */
    int64_t result;             /* of a request or subroutine; -errno if bad */
    int64_t kept_result;
    uint32_t tries;

    uint64_t vars[CALL_VARS];
    PageMap staged;
    CallWindow *window;
    QDict *report;              /* the audit's; not migrated */

    /* Valid while a step runs */
    PowerPCCPU *cpu;
    SubprotAction action;
    bool waiting, ended;
};

/* The variables, as a structure of 64-bit fields that begins at word @first */
#define call_vars_at(call, first, Type) ({                              \
    QEMU_BUILD_BUG_ON(sizeof(Type) > (CALL_VARS - (first)) * 8);        \
    (Type *)&(call)->vars[first];                                       \
})
#define call_vars(call, Type) call_vars_at(call, 0, Type)

/* call.c: how a step ends.  Each step does exactly one of these. */

void call_goto(Call *call, const CallStep *next);

/* Have the kernel make a system call; then go on with its result. */
#define call_kernel(call, next, number, ...) \
    call_request(call, next, &(Syscall) { number, { __VA_ARGS__ } })
void call_request(Call *call, const CallStep *next, const Syscall *request);

/* Let other threads and the monitor run, as a long call must now and then. */
void call_yield(Call *call, const CallStep *next);

/*
 * Take the fault of a SUBPROT_LOAD or SUBPROT_STORE, and run this step again.
 * It must be one that the kernel resolves without a signal.
 */
void call_fault(Call *call, SubprotAction fault);

/* Run a subroutine, which ends with call_leave(); then go on with @result. */
void call_sub(Call *call, const CallStep *first, const CallStep *next);
void call_leave(Call *call, int64_t result);

void call_return(Call *call, int64_t result);

/* Hand the program's call to the kernel after all.  Not with the lock held. */
void call_pass(Call *call);

/* End a call that has CALL_ANY_RETURN, and leave the registers alone. */
void call_end(Call *call);

/* If the last result is an error, leave with it, or at the top return it. */
bool call_failed(Call *call);

/* Log why the machine will not do this call, and leave with -@error. */
void call_refuse(Call *call, int error, const char *reason);

/* A step that returns, or leaves its subroutine with, the last result */
extern CallStep return_result, leave_with_result;

/* call.c: running calls */

bool call_has_room(const Space *space);

/* NULL if there is no room for one. */
Call *call_new(PowerPCCPU *cpu, Space *space, const CallStep *first);

/* Add a copy of @call to @space. */
Call *call_copy(const Call *call, Space *space);
void call_free(Call *call);
Call *call_find(Space *space, uint64_t ticket);

/* Start a call for the sc or scv at NIP. */
SubprotAction call_start(PowerPCCPU *cpu, Space *space, const Syscall *made,
                         bool scv, const CallStep *first);

/* The kernel has returned to user mode, with or without a ticket. */
SubprotAction call_resume(PowerPCCPU *cpu, Space *space);

/* Free the calls abandoned at NIP, and the oldest if too many are parked. */
void call_drop_parked(Space *space, const CPUPPCState *env);

void call_give_ticket(Call *call);

/* Put the ticket where the child of the request, a fork, will have it. */
void call_mark(Call *call);
bool is_ticket(uint64_t tar);

/* The call's buffer, which the next request can name as CALL_WINDOW */
void *call_window(Call *call);

/* The same buffer, for the machine's own use */
void *call_buffer(Call *call);

/* Where the process's address space ends */
vaddr call_task_size(const Call *call);

size_t call_total_size(void);

/* call-lock.c */

/*
 * Go on once this is the only call that changes the space's mappings.  Signals
 * are blocked until call_return(), so that no handler can abandon the lock.
 */
void call_lock(Call *call, const CallStep *next);

/* For call_return(): undo that, and return @result. */
void call_unlock(Call *call, int64_t result);

/* signal-frame.c */

/*
 * For a 64-bit process whose stack pointer on entry to a signal handler was
 * @sp: where the ucontext is, and one of its registers by PT_* number.  The
 * kernel has just written the frame, so these fail only by a rare chance.
 */
enum { PT_R1 = 1, PT_R31 = 31, PT_NIP = 32, PT_TRAP = 40 };

vaddr signal_frame_context(vaddr sp);
bool signal_frame_get(Call *call, vaddr sp, int reg, uint64_t *value);
bool signal_frame_set(Call *call, vaddr sp, int reg, uint64_t value);

/* user-memory.c */

/*
 * Copy from or to the program's memory.  False means that the step has ended:
 * it will run again once the kernel has brought a page in, with the same
 * result, or else the call fails with EFAULT.  Keep copies to a page or two.
 */
bool call_read(Call *call, vaddr address, void *buffer, size_t length);
bool call_write(Call *call, vaddr address, const void *buffer, size_t length);

/* The same, if it needs no help from the kernel; false ends nothing. */
bool call_try_read(Call *call, vaddr address, void *buffer, size_t length);
bool call_try_write(Call *call, vaddr address, const void *buffer,
                    size_t length);

/* Have the kernel read, or rewrite, a word: -EFAULT says that it cannot. */
void call_probe_read(Call *call, const CallStep *next, vaddr address);
void call_probe_write(Call *call, const CallStep *next, vaddr address);

/* Convert between the program's byte order and the host's. */
uint32_t call_swap32(const Call *call, uint32_t value);
uint64_t call_swap64(const Call *call, uint64_t value);
void call_swap64s(const Call *call, void *words, size_t bytes);

/* The process's own "long", from or to @bytes */
size_t call_long_size(const Call *call);
uint64_t call_get_long(const Call *call, const void *bytes);
void call_put_long(const Call *call, void *bytes, uint64_t value);

/* pread64, whose arguments depend on the process's word size */
void call_pread(Call *call, const CallStep *next, int fd, vaddr buffer,
                uint64_t count, uint64_t offset);

#endif
