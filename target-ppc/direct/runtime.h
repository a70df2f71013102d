/*
 * The state of the host while direct code runs
 *
 *   rbp        env + ENV_BIAS
 *   rbx        the live bank's WideTlb, after the routines' addresses.  As the
 *              count of a shift, its low five bits are GUEST_PAGE_BITS.
 *   rsp        a Frame, in the space that TCG's prologue reserves
 *   rax, rcx, rdx, xmm0-3   scratch, within one guest instruction
 *   other GPRs the guest's ten most used registers
 *   xmm4-11    copies of VSRs, within one block; env always has them too
 *   xmm12-15   the last scalar floating-point operation; see FpStatus
 *
 * env->nip has the address of the block's subpage.  Everywhere but in direct
 * code, env is complete, as TCG expects it.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DIRECT_RUNTIME_H
#define SUBPROT_DIRECT_RUNTIME_H

#include "cpu.h"
#include "subprot/accel/tlb-banks.h"
#include "subprot/accel/wide-tlb.h"
#include "subprot/accel/x86.h"

/* With this, a displacement of one byte reaches every GPR. */
#define ENV_BIAS 128

#define ENV(field) x86_mem(RBP, (int)offsetof(CPUPPCState, field) - ENV_BIAS)
#define FRAME(field) x86_mem(RSP, offsetof(Frame, field))

/* The offset of a field of CPUState from env */
#define CPU_OFFSET(field) \
    ((int)offsetof(PowerPCCPU, parent_obj.field) - \
     (int)offsetof(PowerPCCPU, env))

/*
 * Each block of the mode that direct code runs in has three entries, whoever
 * translated it.  The first has TCG's conventions.  These have ours, with
 * cfar_offset in rcx.
 */
#define DIRECT_ENTRY 10
#define FORWARD_ENTRY 23    /* without the test for interrupts */

enum {
    FIRST_COPY = 4, COPIES = 8,
    LAST_RESULT = FIRST_COPY + COPIES, LAST_X, LAST_Y, LAST_Z
};

/* The host's register for each of the guest's, or 0 if it stays in env */
static const int8_t pinned[32] = {
    [3] = R8, [4] = R9, [5] = R10, [6] = R11, [7] = R12, [8] = R13, [9] = RSI,
    [10] = RDI, [30] = R14, [31] = R15,
};

typedef enum FpOperation {
    FP_OP_NONE, FP_OP_EXACT,
    FP_OP_ADD, FP_OP_SUB, FP_OP_MUL, FP_OP_DIV, FP_OP_SQRT, FP_OP_MADD,
    FP_OP_MSUB, FP_OP_FROM_INTEGER, FP_OP_TO_INTEGER, FP_OP_TRUNCATE,

    /* Added if it rounds to single precision, as which it has X, Y and Z too */
    FP_OP_SINGLE = 0x80,
    FP_OP_NARROW = FP_OP_SINGLE | 0x40,     /* but here X is a double */
} FpOperation;

enum { FP_RESULT_NONE, FP_RESULT_DOUBLE, FP_RESULT_SINGLE };

/* What FPSCR still lacks.  All zero if it is up to date. */
typedef struct FpStatus {
    uint8_t operation;  /* an FpOperation on LAST_X to LAST_Z gives FR and FI */
    uint8_t result;     /* the type of LAST_RESULT, which gives FPRF */
    uint8_t fpcc;       /* from a later comparison */
    uint8_t padding;
    uint32_t watching;  /* XX is clear; MXCSR's inexact flag stands for it */
} FpStatus;

#define MXCSR_INEXACT_BIT 5

typedef struct Frame {
    uint32_t cr_less, cr_greater, cr_equal, cr_none;    /* each with XER[SO] */
    uint64_t branch_tag;
    const void *branch_cache;
    FpStatus fp;
    uint32_t fp_is_plain;   /* FPSCR is known to allow the host's arithmetic */
    uint32_t mxcsr;
    uint64_t saved_rdx;
    uint64_t groups[32];    /* by base register: the host address of a group */
    ppc_vsr_t xmm[16];      /* while C code runs */
} Frame;

/* A place at which direct code needs help; passed in rcx */
typedef union Site {
    struct {
        uint64_t offset:14;         /* of the instruction, in its subpage */

        /* For an access, or the group that it leads */
        uint64_t is_store:1, group_writes:1;
        uint64_t span:16;           /* the group's bytes, less one */
        uint64_t start:16, size:16; /* the access's own bytes among those */
    };
    uint64_t bits;
} Site;

#define SITE_SPAN_SHIFT 16

typedef enum Routine {
    /* Called, from the conventions of one entry to those of the other */
    ROUTINE_ENTER, ROUTINE_SPILL,

    /*
     * Called after a miss in the wide TLB, with the group's start in rax and a
     * Site.  They return its host address in rax, and keep all but rcx.  Or
     * they do not return, after a fault or to run the instruction otherwise.
     */
    ROUTINE_READ, ROUTINE_WRITE,

    /* Called to set Frame.fp_is_plain.  Clears ZF if it cannot. */
    ROUTINE_CHECK_FPSCR,

    /* Jumped to: have TCG run the code at a Site. */
    ROUTINE_BAIL,

    /* Jumped to, with cfar_offset in rcx */
    ROUTINE_LOOK_UP,    /* go on at the guest address in rax */
    ROUTINE_LEAVE,      /* add rdx to NIP, and return rax to cpu_exec() */

    ROUTINE_COUNT
} Routine;

static inline X86Operand routine(Routine which)
{
    return x86_mem(RBX, (which - ROUTINE_COUNT) * (int)sizeof(void *));
}

/* routines.c */

/* Generate the routines, using @c.  False if the host forbids that. */
bool direct_make_routines(X86Code *c);

/* A new, empty wide TLB with the routines' addresses before it */
CPUTLBFront *direct_new_tlb(void);

/* slow.c, for the routines */

typedef struct Resumption {
    uintptr_t host;
    const void *code;   /* if set, a block to run instead */
} Resumption;

Resumption direct_miss(CPUPPCState *env, Frame *frame, vaddr start, Site site);
const void *direct_bail(CPUPPCState *env, Frame *frame, vaddr unused,
                        Site site);

/* status.c */

/* Bring FPSCR up to date. */
void direct_settle(CPUPPCState *env, Frame *frame);

/* After C code has run, forget its inexact results. */
void direct_watch_again(const Frame *frame);

#endif
