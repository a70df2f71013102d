/*
 * What the machine may ask about the guest kernel's private state
 *
 * hw/ gets this file through hooks.h.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_LINUX_KERNEL_H
#define SUBPROT_LINUX_KERNEL_H

#include "cpu.h"
#include "subprot/accel/subpages.h"

/*
 * A context is the number that Linux gives to an address space, as
 * recovered from a VSID.  A process has a further one for each 512 TB after
 * the first; unless it says otherwise, this interface names the first only.
 */
#define SUBPROT_CONTEXTS (1u << 19)
#define SUBPROT_NO_CONTEXT 0
#define SUBPROT_KERNEL_CONTEXT 1        /* of Linux's linear mapping */
#define SUBPROT_USER_END (1ULL << 52)   /* TASK_SIZE_USER64 */

/* stack.c */

/* The back chain, a header of up to 128 bytes, and the GPRs of user mode */
typedef struct SubprotFrame {
    uint64_t words[16 + 32];
} SubprotFrame;

/* For the thread that the kernel is running; false if that is out of reach */
bool subprot_outermost_frame(PowerPCCPU *cpu, SubprotFrame *frame);

/* calls.c; with the BQL */

/* Whether the kernel's table is known; the first use searches for it. */
bool subprot_can_step_in(PowerPCCPU *cpu, bool narrow);

/* Whether that search has found the function for the hook "fix_up" */
bool subprot_knows_fault_fixup(void);

/* Where that search began, or 0.  Setting it searches again, or forgets. */
vaddr subprot_kernel_base(void);
void subprot_set_kernel_base(vaddr base);

/* A system call, as a program has made it */
typedef struct SubprotEntry {
    uint64_t number;
    bool narrow;        /* by a 32-bit task */
    vaddr sp, next_instruction;
    uint64_t args[6];
    bool is_lost;       /* it is this call, but its registers were not found */
} SubprotEntry;

/*
 * In the hook "dispatch": if the function is that of @entry, take its place and
 * set @entry->args, which a tracer may have changed.  The next four functions
 * are for use from then on, until subprot_step_out().
 */
bool subprot_step_in(PowerPCCPU *cpu, SubprotEntry *entry);

/* False if there is no such function. */
bool subprot_call_function(PowerPCCPU *cpu, uint64_t number, bool narrow,
                           const uint64_t *args);

/* A word of the pt_regs that the kernel has saved */
uint64_t subprot_user_register(PowerPCCPU *cpu, int index);

/* Change the r31 that the kernel has saved, and return the old value. */
uint64_t subprot_swap_user_r31(PowerPCCPU *cpu, uint64_t value);

void subprot_step_out(PowerPCCPU *cpu, int64_t result);

/* layout.c */

/*
 * What is known of the guest kernel.  It is zero until it has been learned from
 * a sample, and the machine clears and migrates it.  Words have 64 bits.
 */
typedef struct SubprotKernel {
    /* Where each struct page is */
    uint64_t page_size;
    uint64_t pages, vsid;   /* an array; with no VSID, in the linear mapping */
    uint64_t section_size;  /* or else @pages is a table of such sections */
    uint64_t size_word;     /* of struct inode.  Set once those are. */

    /* From a private copy to its file */
    uint64_t tree_word;     /* of struct anon_vma */
    uint64_t offset_word;   /* of a VMA: where it starts in its file */
    uint64_t base_half;     /* the same, among copies' indexes; or 0 */
    uint64_t mapping_word;  /* of struct file */
    uint64_t file_word;     /* of a VMA.  Set once those are. */

    uint64_t tried, lacks;  /* SUBPROT_KERNEL_* */
} SubprotKernel;

/* What a kernel may lack.  The values are part of the stream's format. */
enum {
    SUBPROT_KERNEL_CALL_TABLE = 1 << 0,
    SUBPROT_KERNEL_PAGES = 1 << 1,
    SUBPROT_KERNEL_COPIES = 1 << 2,
    SUBPROT_KERNEL_DONTNEED_LOCKED = 1 << 3,
    SUBPROT_KERNEL_FILE_DONTUNMAP = 1 << 4,
};

extern SubprotKernel subprot_kernel;

/* A file's page, which is mapped privately at @address, and the copy there */
bool subprot_learn_copies(PowerPCCPU *cpu, hwaddr original, hwaddr copy,
                          vaddr address);

/* file.c */

/* All of them, unless the page at @real is the one in which a file ends */
unsigned subprot_subpages_in_file(PowerPCCPU *cpu, hwaddr real);

/* Whether that page is private to processes, and not the file's own */
bool subprot_page_is_copy(PowerPCCPU *cpu, hwaddr real);

/* Whether two pages are, or are copies of, the same page of a file */
bool subprot_same_file_page(PowerPCCPU *cpu, hwaddr real, hwaddr other);

/* For a transfer.  @is_sure is cleared where the answer is only cautious. */
bool subprot_may_be_pinned(PowerPCCPU *cpu, hwaddr real, bool *is_sure);

#endif
