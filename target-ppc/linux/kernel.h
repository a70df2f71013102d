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
 * A context is the number that Linux gives to an address space, as recovered
 * from a VSID.  A process has a further context for each 512 TB after the
 * first.  Unless it says otherwise, this interface means the first.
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

/*
 * Read the outermost kernel stack frame of the running thread.  False if that
 * frame cannot be reached.
 */
bool subprot_outermost_frame(PowerPCCPU *cpu, SubprotFrame *frame);

/* calls.c; with the BQL */

/*
 * Whether the kernel's system call table is known, and with @narrow, the table
 * for 32-bit tasks too.  The first use searches the kernel's image for them.
 */
bool subprot_can_step_in(PowerPCCPU *cpu, bool narrow);

/* Whether that search found fixup_user_fault(), which "fix_up" needs */
bool subprot_knows_fault_fixup(void);

/*
 * The address of the kernel's image, or 0 if it is unknown.  Setting it repeats
 * the search, and setting 0 forgets the result.
 */
vaddr subprot_kernel_base(void);
void subprot_set_kernel_base(vaddr base);

/* A system call, as a program has made it */
typedef struct SubprotEntry {
    uint64_t number;
    bool narrow;        /* by a 32-bit task */
    vaddr sp, next_instruction;
    uint64_t args[6];
    bool is_lost;       /* the function matched, but no pt_regs was found */
} SubprotEntry;

/*
 * For the hook "dispatch".  If NIP is at the kernel's function for @entry, take
 * that function's place, and update @entry->args, which a tracer may have
 * changed.  The next four functions may be used only after this has succeeded,
 * and until subprot_step_out().
 */
bool subprot_step_in(PowerPCCPU *cpu, SubprotEntry *entry);

/* Call the kernel's function for system call @number; false if it has none. */
bool subprot_call_function(PowerPCCPU *cpu, uint64_t number, bool narrow,
                           const uint64_t *args);

/* A word of the pt_regs that the kernel has saved */
uint64_t subprot_user_register(PowerPCCPU *cpu, int index);

/* Change the r31 that the kernel has saved, and return the old value. */
uint64_t subprot_swap_user_r31(PowerPCCPU *cpu, uint64_t value);

void subprot_step_out(PowerPCCPU *cpu, int64_t result);

/* layout.c */

/*
 * What is known of the guest kernel's layout.  A field is zero until it has
 * been learned from a sample.  The machine clears and migrates this record.
 * Each *_word is the index of a 64-bit word in a structure of the kernel's.
 */
typedef struct SubprotKernel {
    /* Where each struct page is */
    uint64_t page_size;
    uint64_t pages, vsid;   /* the array; vsid 0 means the linear mapping */
    uint64_t section_size;  /* if not 0, @pages is a table of mem_sections */
    uint64_t size_word;     /* inode->i_size.  Set after those above. */

    /* From a private copy to its file */
    uint64_t tree_word;     /* anon_vma->rb_root */
    uint64_t offset_word;   /* vma->vm_pgoff */
    /*
     * Since Linux 7.3, a copy's page->index counts from another field of the
     * VMA than vm_pgoff.  This is that field's index in 32-bit words, or 0.
     */
    uint64_t base_half;
    uint64_t mapping_word;  /* file->f_mapping */
    uint64_t file_word;     /* vma->vm_file.  Set after those above. */

    uint64_t tried, lacks;  /* SUBPROT_KERNEL_* */
} SubprotKernel;

/* What a kernel may lack.  The values are part of the stream's format. */
enum {
    SUBPROT_KERNEL_CALL_TABLE = 1 << 0,
    SUBPROT_KERNEL_PAGES = 1 << 1,
    SUBPROT_KERNEL_COPIES = 1 << 2,
    SUBPROT_KERNEL_DONTNEED_LOCKED = 1 << 3,
    SUBPROT_KERNEL_FILE_DONTUNMAP = 1 << 4,
    SUBPROT_KERNEL_MATCHING_BTF = 1 << 5,   /* not tried if it has no BTF */
    SUBPROT_KERNEL_FAULT_FIXUP = 1 << 6,
};

extern SubprotKernel subprot_kernel;

/*
 * Learn how to get from a private copy to its file.  @original is a file's page
 * that is mapped privately at @address, and @copy is its copy-on-write copy.
 * Returns false, and changes nothing, if no layout fits.
 */
bool subprot_learn_copies(PowerPCCPU *cpu, hwaddr original, hwaddr copy,
                          vaddr address);

/* btf.c */

typedef enum SubprotBtf {
    SUBPROT_BTF_ABSENT, SUBPROT_BTF_AGREES, SUBPROT_BTF_DIFFERS
} SubprotBtf;

/* Compare subprot_kernel, once it is complete, with the kernel's own types. */
SubprotBtf subprot_check_btf(PowerPCCPU *cpu);

/* file.c */

/*
 * How many subpages of the page at @real lie within its file.  That is all of
 * them, unless the file ends in this page; also if the file cannot be found.
 */
unsigned subprot_subpages_in_file(PowerPCCPU *cpu, hwaddr real);

/* Whether the page at @real is anonymous; false until size_word is learned */
bool subprot_page_is_copy(PowerPCCPU *cpu, hwaddr real);

/* Whether both are one page of a file, or copies of it; false if unsure */
bool subprot_same_file_page(PowerPCCPU *cpu, hwaddr real, hwaddr other);

/*
 * Whether the kernel may have pinned the page at @real, as for direct I/O.  If
 * that cannot be told, the result is true and *@is_sure is false.
 */
bool subprot_may_be_pinned(PowerPCCPU *cpu, hwaddr real, bool *is_sure);

#endif
