/*
 * What the CPU and the machine ask of each other
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_HOOKS_H
#define SUBPROT_HOOKS_H

#include "subprot/target-ppc/linux/kernel.h"

/* What a hook tells the CPU to do next, on behalf of the instruction at NIP */
typedef struct SubprotAction {
    enum {
        SUBPROT_RESUME,
        SUBPROT_SC,
        SUBPROT_SCV,
        SUBPROT_LOAD, /* take the fault of a load from @address */
        SUBPROT_STORE, /* likewise, for a store */
        SUBPROT_JUMP, /* in the kernel: NIP has been set */
        SUBPROT_ALONE, /* call the hook again, with no other vCPU running */
    } kind;
    vaddr address;
} SubprotAction;

/* An access to a user address */
typedef struct SubprotAccess {
    vaddr address;
    MMUAccessType type;
    uint32_t context;
    bool kernel;        /* MSR[PR] is clear */
    PageRights rights;  /* of the whole page */

    /* From the hook "route" */
    vaddr backing;      /* the address that the guest's MMU is to translate */
    bool lends_execute; /* allow a fetch if @backing allows a load */
    bool decided;       /* do not check the machine's layers */

    hwaddr real;        /* from the walk */

    /* From the hooks after the walk */
    bool is_stale;          /* the route has changed meanwhile */
    SubprotAction instead;  /* a fault to take in place of the access */
} SubprotAccess;

/* Hooks run on the vCPU's thread.  They may take the BQL if it is not held. */
typedef struct SubprotHooks {
    /*
     * The host buffer that the kernel is to see at @address's subpage, or NULL
     */
    void *(*window)(PowerPCCPU *cpu, vaddr address);

    /*
     * Runs before the hash table walk.  It may redirect the walk by setting
     * @access->backing, or forbid the access by clearing @access->rights.
     */
    void (*route)(PowerPCCPU *cpu, SubprotAccess *access);

    /* Narrow @access->rights before they go into the TLB. */
    void (*check_access)(PowerPCCPU *cpu, SubprotAccess *access);

    /* The guest's own MMU is about to fault an access.  True denies it. */
    bool (*faulted)(PowerPCCPU *cpu, SubprotAccess *access);

    /*
     * A hook above has forbidden the access, and NIP is now exact.  The CPU
     * then raises an alignment interrupt in user mode, or a DSI with
     * DSISR_BADACCESS in the kernel.
     */
    void (*denied)(PowerPCCPU *cpu, const SubprotAccess *access);

    /*
     * User mode is about to take a fault at @address, in place of the fault
     * that the access itself would take.
     */
    void (*diverted)(PowerPCCPU *cpu, const SubprotAccess *access,
                     vaddr address);

    /*
     * The kernel is entering fixup_user_fault() to make @address writable,
     * after a store failed with page faults disabled.  Returns the address that
     * the kernel is to fix up instead.
     */
    vaddr (*fix_up)(PowerPCCPU *cpu, vaddr address);

    /* With the BQL: the hash entry of a user page below 512 TB is gone. */
    void (*page_gone)(PowerPCCPU *cpu, uint32_t context, vaddr page);

    /* User mode is about to execute the sc or scv 0 at NIP; with the BQL. */
    SubprotAction (*system_call)(PowerPCCPU *cpu, bool scv);

    /* The kernel is about to run a function of its system call table. */
    SubprotAction (*dispatch)(PowerPCCPU *cpu);

    /* A subprot_call_function() has returned, with its result in r3. */
    SubprotAction (*function_return)(PowerPCCPU *cpu);

    /* rfid or rfscv has set MSR[PR] and NIP. */
    SubprotAction (*user_return)(PowerPCCPU *cpu);

    /*
     * With the BQL: the last hash entry of @context, which may be any context,
     * is gone.  @cpu removed it, or is NULL if it went with the whole table.
     */
    void (*context_emptied)(PowerPCCPU *cpu, uint32_t context);
} SubprotHooks;

/* kept-code.c: turn the code cache on, once the CPUs exist. */
bool subprot_keep_code(const char *path, bool check, Error **errp);

/* chains.c: forget which pages are split, when the vCPUs' TLBs are emptied. */
void subprot_join_pages(hwaddr ram_size);

/* cpu.c */

/* Call before any vCPU runs.  Without @hooks, only TLB management changes. */
void subprot_cpus_init(const SubprotHooks *hooks, bool check_tlb,
                       bool exact_slb);

/*
 * The hooks run only while this is set.  The fill sets it at a Linux guest's
 * first 64K user segment.  The machine clears it for a new kernel, and migrates
 * it.
 */
extern bool subprot_guest_has_64k_pages;

/* Call these as the vCPU enters and leaves its execution loop. */
void subprot_cpu_enter(PowerPCCPU *cpu);
void subprot_cpu_exit(PowerPCCPU *cpu);

/* Whether no other vCPU can be running */
bool subprot_cpu_is_alone(PowerPCCPU *cpu);

/* mmu.c */

/*
 * The context of the user segments in @cpu's SLB, or SUBPROT_NO_CONTEXT if
 * there are none.  To make Linux load one, fault on a load from address 0.
 */
uint32_t subprot_cpu_context(PowerPCCPU *cpu);

/*
 * With the BQL, drop the TLB entries of @context in [@start, @end) on every
 * vCPU.  When @cpu next runs a guest instruction, every access through such
 * an entry has finished.
 */
void subprot_revoke(PowerPCCPU *cpu, uint32_t context, vaddr start, vaddr end);

/*
 * Drop the kernel's TLB entries on @cpu for all user addresses, or for one, so
 * that its next access goes through the hooks again.
 */
void subprot_forget_visits(PowerPCCPU *cpu);
void subprot_forget_visit(PowerPCCPU *cpu, vaddr address);

/*
 * The PAGE_* rights that the guest's MMU gives user mode at @address, or 0 if
 * those rights do not allow @type
 */
int subprot_translate(PowerPCCPU *cpu, vaddr address, MMUAccessType type,
                      hwaddr *real);

/* The base page size of a segment, as a power of two; 0 if not in the SLB */
unsigned subprot_segment_page_bits(PowerPCCPU *cpu, vaddr address);

/*
 * Learn the layout of struct page and struct inode.  @real has the last two
 * pages of a file of @size bytes, which the kernel has just faulted in.
 * Without @search, only a vmemmap is found.
 */
bool subprot_learn_pages(PowerPCCPU *cpu, const hwaddr real[2], uint64_t size,
                         bool search);

/* hash-table.c; with the BQL */

void subprot_hpte_entered(uint64_t pte0);

typedef enum SubprotHpteChange {
    SUBPROT_HPTE_REMOVED,
    SUBPROT_HPTE_PROTECTED,     /* re-entered at once, with other rights */
    SUBPROT_HPTE_NO_EXECUTE,    /* likewise, and with N set */
} SubprotHpteChange;

/* Say what becomes of the entries that are invalidated from now on. */
void subprot_set_hpte_change(SubprotHpteChange change);

/*
 * The guest has a new hash table, with valid entries only in the groups that
 * have a bit in @used.  @cpu is NULL if no vCPU is running.
 */
void subprot_hash_table_replaced(PowerPCCPU *cpu, const uint64_t *table,
                                 const unsigned long *used, size_t groups);

/* The number of hash entries that @context has.  This needs no BQL. */
uint32_t subprot_context_entries(uint32_t context);

#endif
