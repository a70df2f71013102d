/*
 * What the CPU and the machine ask of each other
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_HOOKS_H
#define SUBPROT_HOOKS_H

#include "cpu.h"

/*
 * A context is the number that 64K-page Linux gives to an address space, as
 * recovered from a VSID.  A process has a further one for each 512 TB after
 * the first; unless it says otherwise, this interface names the first only.
 */
#define SUBPROT_CONTEXTS (1u << 19)
#define SUBPROT_NO_CONTEXT 0
#define SUBPROT_KERNEL_CONTEXT 1        /* of Linux's linear mapping */
#define SUBPROT_USER_END (1ULL << 52)   /* TASK_SIZE_USER64 */

/* A TLB fill for an address below SUBPROT_USER_END, with relocation on */
typedef struct SubprotFill {
    vaddr address;
    MMUAccessType access;
    uint32_t context;
    bool kernel;        /* MSR[PR] is clear */
    bool probe;         /* no interrupt will follow */

    /* What the guest's MMU says.  check_fill() may change these. */
    hwaddr real;
    int prot;           /* PAGE_*; none if there is no translation */
    bool cacheable;     /* if not, the next access fills again */
} SubprotFill;

typedef struct SubprotAction {
    enum {
        SUBPROT_RESUME,         /* run user code at NIP */
        SUBPROT_SC,             /* act as an sc at NIP */
        SUBPROT_SCV,            /* act as an scv 0 at NIP */
        SUBPROT_LOAD_SEGMENT,   /* data segment interrupt at NIP for @address */
    } kind;
    vaddr address;
} SubprotAction;

/* These run on the vCPU's thread, with or without the BQL, and may take it. */
typedef struct SubprotHooks {
    /*
     * False denies the access: with an alignment interrupt in user mode, and
     * a DSI with DSISR_BADACCESS in the kernel.  Otherwise the access goes
     * ahead if @fill->prot has it, and takes the guest's own fault if not.
     */
    bool (*check_fill)(PowerPCCPU *cpu, SubprotFill *fill);

    /* User mode is about to execute the sc or scv 0 at NIP. */
    SubprotAction (*system_call)(PowerPCCPU *cpu, bool scv);

    /* rfid or rfscv has set MSR[PR] and NIP. */
    SubprotAction (*user_return)(PowerPCCPU *cpu);

    /* The kernel has written TAR, as it does when it switches threads. */
    void (*tar_written)(PowerPCCPU *cpu);

    /* The last hash entry of @context, which may be any context, is gone. */
    void (*context_emptied)(uint32_t context);
} SubprotHooks;

/* Install the hooks, or none.  Call this before any vCPU runs. */
void subprot_set_hooks(const SubprotHooks *hooks);

/* The context of the user segments that @cpu can reach, if it has any. */
uint32_t subprot_cpu_context(PowerPCCPU *cpu);

bool subprot_context_has_entries(uint32_t context);

/*
 * Drop the TLB entries of @context in [@start, @end) on every vCPU.  Called
 * from a hook; when that hook's vCPU next runs a guest instruction, every
 * access through such an entry has finished.
 */
void subprot_revoke(uint32_t context, vaddr start, vaddr end);

/* Make the kernel's next access on @cpu to the 4K at @address fill. */
void subprot_forget_kernel_page(PowerPCCPU *cpu, vaddr address);

/* Totals over all vCPUs */
uint64_t subprot_fill_count(void);
uint64_t subprot_flush_count(void);

#endif
