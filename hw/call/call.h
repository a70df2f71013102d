/*
 * The state of a guest call in flight
 *
 * A call is migrated, and copied at fork, so all of its state is here and none
 * on the host's stack.  docs/devel/calls.rst follows one from start to end.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_CALL_H
#define SUBPROT_CALL_H

#include "subprot/hw/linux/abi.h"
#include "subprot/hw/space/space.h"

#define CALL_MAX_FRAMES 16
#define CALL_WORDS 128
#define SPACE_MAX_CALLS 8192
#define SPACE_MAX_PARKED 64
#define MAX_CALLS 65536

/* Where the kernel finds a call's buffer, during a request that uses it */
#define CALL_WINDOW 0xf000
#define CALL_WINDOW_SIZE SUBPAGE

#define INSTRUCTION_SIZE 4

typedef struct Routine Routine;
typedef struct Point Point;

/* A routine that has begun, and has not returned */
typedef struct Frame {
    const Routine *routine;
    const Point *point;         /* where it resumes; NULL before it has run */
    unsigned first_word;        /* index of its variables in Call.words */
} Frame;

typedef struct Syscall {
    uint64_t number;
    uint64_t args[6];
} Syscall;

/* The values are part of the stream's format. */
enum {
    CALL_SCV = 1 << 0,          /* made with scv, not sc */
    CALL_32_BIT = 1 << 1,
    CALL_LITTLE_ENDIAN = 1 << 2,
    CALL_PARKED = 1 << 3,       /* a signal handler has interrupted it */
    CALL_ANY_RETURN = 1 << 4,   /* resumes at any return to user mode */
    CALL_SIGNALS_BLOCKED = 1 << 5,
    CALL_PRIVILEGED = 1 << 6,   /* it and its requests ignore the layers */
    CALL_PASS_ON_FAULT = 1 << 7,    /* on EFAULT, COPY() does call_pass() */
    CALL_HIDE_INSTRUCTION = 1 << 8, /* fail the kernel's next read at nip */
    CALL_IN_CHILD = 1 << 9,     /* fork's child; its sp is not known yet */

    /* The next four last for one request. */
    CALL_WINDOW_OPEN = 1 << 10,
    CALL_RESTARTS = 1 << 11,    /* on a restart, resume at Call.restart */
    CALL_MARKED = 1 << 12,      /* r31 has the ticket too */
    CALL_ENTERING = 1 << 13,    /* waits for the kernel to dispatch it */

    CALL_INSIDE = 1 << 14,      /* runs inside the kernel; see run.h */
    CALL_LOCKED = 1 << 15,      /* holds [locked_start, locked_end) */
    CALL_TAKES_FAULT = 1 << 16, /* COPY() resumes with -EFAULT as the result */
    CALL_ALL_FLAGS = (1 << 17) - 1
};

typedef struct CallWindow {
    struct rcu_head rcu;
    uint8_t bytes[CALL_WINDOW_SIZE] QEMU_ALIGNED(16);
    char terminator;            /* stays 0, so that bytes is always a string */
} CallWindow;

struct Call {
    QTAILQ_ENTRY(Call) link;
    Space *space;
    uint64_t ticket;
    uint32_t flags;

    /* The program's system call, and the thread's state to restore after it */
    Syscall made;
    uint64_t nip, sp, tar, r31, signal_mask;
    uint64_t lr;                /* for backtraces; not migrated */

    Frame frames[CALL_MAX_FRAMES];  /* outermost first */
    unsigned frame_count;
    uint64_t words[CALL_WORDS];     /* the frames' variables */
    const Point *restart;

    Syscall request;            /* its latest system call to the kernel */
    /* What the last request or subroutine returned; -errno if it failed */
    int64_t result;
    uint32_t tries;             /* retries of the current copy or wait */

    vaddr locked_start, locked_end;
    PageMap loose;              /* pages that mapping_sweep() must check */
    GString *text;              /* such as a /proc file's contents; or NULL */

    /* Scratch: a change being prepared, or other data that outlasts a wait */
    PageMap staged;
    CallWindow *window;

    /* Private data, such as the audit's Event; neither migrated nor copied */
    void *note;
    GDestroyNotify free_note;

    /* Valid only while it runs on a vCPU */
    PowerPCCPU *cpu;
    SubprotAction action;
    const Routine *returned;    /* the subroutine that has just returned */
    bool waiting, ended;
};

/* Call this once, before any space has a call. */
void call_init(void);

bool call_has_room(const Space *space);

/*
 * Make a call, with no routine yet, for the instruction at NIP.  NULL if there
 * are too many calls.
 */
Call *call_new(PowerPCCPU *cpu, Space *space);

/* Add a copy of @call to @space, without its text, note or loose pages. */
Call *call_copy(const Call *call, Space *space);
void call_free(Call *call);

/* The call that is not parked and has this ticket, or NULL */
Call *call_find(Space *space, uint64_t ticket);
void call_set_parked(Call *call, bool parked);

void call_set_note(Call *call, void *note, GDestroyNotify free_note);

uint64_t new_ticket(void);
bool is_ticket(uint64_t value);

/* Return the call's buffer, and map it at CALL_WINDOW for the next request. */
void *call_window(Call *call);

/* The same buffer, for the machine's own use */
void *call_buffer(Call *call);

/* The call's text, which is empty until something is added */
GString *call_text(Call *call);

/* Add to the call's text.  False if the machine's limits leave no room. */
bool call_add_text(Call *call, const void *bytes, size_t length);
void call_drop_text(Call *call);

/* CALL_32_BIT and CALL_LITTLE_ENDIAN, for code that runs with this MSR */
uint32_t call_msr_flags(uint64_t msr);

/* Where the process's address space ends */
vaddr call_task_size(const Call *call);

/* For messages: the name of the system call that the program made */
const char *call_name(const Call *call);

#endif
