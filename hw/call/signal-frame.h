/*
 * The registers that Linux saves for a 64-bit signal handler
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SIGNAL_FRAME_H
#define SUBPROT_SIGNAL_FRAME_H

#include "call.h"

/* The registers with which the kernel enters a handler */
typedef struct HandlerEntry {
    uint64_t sp, signal;
    uint64_t info;      /* without SA_SIGINFO, the sigcontext */
    uint64_t context;   /* only with SA_SIGINFO */
} HandlerEntry;

/* The thread's current registers, as a HandlerEntry */
HandlerEntry handler_entry(const Call *call);

/* Whether @entry looks like the start of a 64-bit signal handler */
bool is_handler_entry(const Call *call, const HandlerEntry *entry);
bool has_siginfo(const HandlerEntry *entry);

/*
 * True if part of the frame has no writable HPTE.  The caller must then take a
 * store fault at *@address before it uses the frame.
 */
bool signal_frame_is_absent(Call *call, const HandlerEntry *entry,
                            vaddr *address);

/* The kernel stacks a frame for each pending signal; follow at most so many. */
#define MAX_SIGNAL_FRAMES 1024

/* Read the interrupted code's registers from the frame at @sp into @entry. */
bool signal_frame_interrupted(Call *call, vaddr sp, HandlerEntry *entry);

/*
 * Get or set a register, by PT_* number, in the frame of a 64-bit handler that
 * was entered with the stack pointer @sp.  These fail if the frame would have
 * to be faulted in.
 */
enum {
    PT_R1 = 1, PT_R3 = 3, PT_R4, PT_R5, PT_R31 = 31, PT_NIP, PT_MSR,
    PT_CCR = 38, PT_TRAP = 40, PT_DAR, PT_DSISR,
};

bool signal_frame_get(Call *call, vaddr sp, int reg, uint64_t *value);
bool signal_frame_set(Call *call, vaddr sp, int reg, uint64_t value);

#endif
