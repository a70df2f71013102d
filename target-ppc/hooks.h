/*
 * What the CPU and the machine ask of each other
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_HOOKS_H
#define SUBPROT_HOOKS_H

#include "subprot/target-ppc/linux/kernel.h"

/* What the CPU does next, as if the instruction at NIP had */
typedef struct SubprotAction {
    enum {
        SUBPROT_RESUME,
        SUBPROT_SC,
        SUBPROT_SCV,
        SUBPROT_LOAD, /* take the fault of a load from @address */
        SUBPROT_STORE, /* or that of a store */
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
    bool lends_execute; /* what that lets be loaded may be fetched */
    bool decided;       /* the machine's maps have no say */

    hwaddr real;        /* from the walk */

    /* From the hooks after the walk */
    bool is_stale;          /* the route has changed meanwhile */
    SubprotAction instead;  /* a fault to take in place of the access */
} SubprotAccess;

/* These run on the vCPU's thread, with or without the BQL, and may take it. */
typedef struct SubprotHooks {
    /* A host buffer that the kernel finds at the 4K of @address, or NULL */
    void *(*window)(PowerPCCPU *cpu, vaddr address);

    /* Before the walk.  It may set @access->backing, or take all rights. */
    void (*route)(PowerPCCPU *cpu, SubprotAccess *access);

    /* Narrow @access->rights before they go into the TLB. */
    void (*check_access)(PowerPCCPU *cpu, SubprotAccess *access);

    /* The guest's own MMU is about to fault an access.  True denies it. */
    bool (*faulted)(PowerPCCPU *cpu, SubprotAccess *access);

    /*
     * One of those two has forbidden it, and NIP is now exact.  An alignment
     * interrupt follows in user mode, and a DSI with DSISR_BADACCESS in the
     * kernel.
     */
    void (*denied)(PowerPCCPU *cpu, const SubprotAccess *access);

    /* User mode takes a fault at @address, which is not the access's own. */
    void (*diverted)(PowerPCCPU *cpu, const SubprotAccess *access,
                     vaddr address);

    /*
     * The kernel is about to make a page writable by its page tables, after a
     * store that could take no fault.  Returns the address that it is to use.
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

/* cpu.c */

/* Before any vCPU runs.  Without @hooks, only the TLB's upkeep changes. */
void subprot_cpus_init(const SubprotHooks *hooks, bool check_tlb,
                       bool exact_slb);

/*
 * The hooks run only while this is set, which the first 64K user segment of a
 * Linux guest does.  The machine clears it for a new kernel, and migrates it.
 */
extern bool subprot_guest_has_64k_pages;

/* Bracket each spell of execution. */
void subprot_cpu_enter(PowerPCCPU *cpu);
void subprot_cpu_exit(PowerPCCPU *cpu);

/* Whether no other vCPU can be running */
bool subprot_cpu_is_alone(PowerPCCPU *cpu);

/* mmu.c */

/*
 * The context of the user segments in @cpu's SLB.  If there are none, the
 * fault of a load from address 0 brings one in.
 */
uint32_t subprot_cpu_context(PowerPCCPU *cpu);

/*
 * With the BQL, drop the TLB entries of @context in [@start, @end) on every
 * vCPU.  When @cpu next runs a guest instruction, every access through such
 * an entry has finished.
 */
void subprot_revoke(PowerPCCPU *cpu, uint32_t context, vaddr start, vaddr end);

/* Make the kernel's next access on @cpu to each user address, or one, fill. */
void subprot_forget_visits(PowerPCCPU *cpu);
void subprot_forget_visit(PowerPCCPU *cpu, vaddr address);

/*
 * The PAGE_* rights that the guest's MMU gives user mode at @address, if they
 * allow @type; or else 0.
 */
int subprot_translate(PowerPCCPU *cpu, vaddr address, MMUAccessType type,
                      hwaddr *real);

/* The base page size of a segment, as a power of two; 0 if not in the SLB */
unsigned subprot_segment_page_bits(PowerPCCPU *cpu, vaddr address);

/* The kernel has just brought in the last two pages of a file of this size. */
bool subprot_learn_pages(PowerPCCPU *cpu, const hwaddr real[2], uint64_t size);

/* hash-table.c; with the BQL */

void subprot_hpte_entered(uint64_t pte0);

typedef enum SubprotHpteChange {
    SUBPROT_HPTE_REMOVED,
    SUBPROT_HPTE_PROTECTED,     /* it comes straight back, with other rights */
    SUBPROT_HPTE_NO_EXECUTE,    /* likewise, and with N set */
} SubprotHpteChange;

/* Say what becomes of the entries that are invalidated from now on. */
void subprot_set_hpte_change(SubprotHpteChange change);

/* The hash table is a new one.  @cpu is NULL if no vCPU is running. */
void subprot_hash_table_replaced(PowerPCCPU *cpu, const uint64_t *table,
                                 size_t entries);

/* How many hash entries it has; this needs no BQL. */
uint32_t subprot_context_entries(uint32_t context);

#endif
