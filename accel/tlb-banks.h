/*
 * Translations that outlive a context switch, and their exact invalidation
 *
 * A vCPU has one bank of entries for the kernel, and one for each of the
 * contexts that it ran last.  The live bank's table is the one that user mode
 * looks in; the others wait in MMU modes that the CPU does not use.  A bank
 * lists the segments that it has entries from, so that a change to the page
 * table can be traced to the addresses, and the vCPUs, that it concerns.
 *
 * Only a vCPU's own thread touches its tables.  Others leave it a list of
 * stale ranges, and wait for it only if it could be using one of them.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_TLB_BANKS_H
#define SUBPROT_TLB_BANKS_H

#include "qemu/queue.h"
#include "qemu/thread.h"
#include "soft-tlb.h"

#define TLB_USER_IDX 0
#define TLB_KERNEL_IDX 1
#define TLB_FIRST_SPARE_IDX 8
#define TLB_CONTEXT_BANKS 8

#define TLB_NO_CONTEXT 0
#define TLB_MAX_SEGMENTS 64
#define TLB_MAX_RANGES 16

typedef struct TlbSegment {
    uint64_t id;        /* what page table entries know it by */
    uint64_t details;   /* the caller's */
    vaddr base;
} TlbSegment;

/* Bits of the CPU's two key registers: for data, and for instructions */
typedef struct TlbKeys {
    uint64_t data, code;
} TlbKeys;

typedef struct TlbRanges {
    unsigned count;
    struct {
        vaddr start, last;
    } range[TLB_MAX_RANGES];
} TlbRanges;

typedef struct TlbBank {
    uint32_t context;
    int mmu_idx;        /* where its table is now */
    uint64_t last_live;
    TlbKeys needs;      /* its entries hold while these bits are clear */
    unsigned segment_count, last_segment;
    TlbSegment segments[TLB_MAX_SEGMENTS];
    TlbRanges stale;
} TlbBank;

enum {
    TLB_BANK_KERNEL,
    TLB_BANK_ANONYMOUS,     /* live when no context is */
    TLB_BANK_FIRST_CONTEXT,
    TLB_BANK_COUNT = TLB_BANK_FIRST_CONTEXT + TLB_CONTEXT_BANKS
};

typedef struct TlbBanks {
    CPUState *cpu;
    QSLIST_ENTRY(TlbBanks) link;

    /* Guards what other vCPUs read: these, and contexts, segments and stale. */
    QemuSpin lock;
    bool running;
    TlbBank *live;
    TlbBank banks[TLB_BANK_COUNT];

    /* Visits: the kernel's entries for user addresses, of the live context */
    TlbRanges visits;
    TlbKeys visit_needs;

    bool waiting;       /* for the others, before it runs again */
    uint64_t clock;
    SoftTlbRam ram;
    size_t fills, flushes;
} TlbBanks;

/* The banks of @cpu, empty.  They pass to any later CPU of the same index. */
TlbBanks *tlb_banks_attach(CPUState *cpu);

/* Bracket the vCPU's execution. */
void tlb_banks_enter(TlbBanks *self);
void tlb_banks_exit(TlbBanks *self);

/* Drop now what other vCPUs have marked stale in the banks in use. */
void tlb_banks_catch_up(TlbBanks *self);

/* Make the bank of @context live; TLB_NO_CONTEXT leaves user mode with none. */
void tlb_banks_switch(TlbBanks *self, uint32_t context);

/* Announce a fill from @segment.  Do so before reading the page table. */
void tlb_banks_use_segment(TlbBanks *self, bool user,
                           const TlbSegment *segment);

typedef struct TlbFill {
    int mmu_idx;
    bool user_segment;
    bool whole_page;    /* as for soft_tlb_fill() */
    vaddr address;
    hwaddr real;
    void *host;         /* if set, replaces the three fields around it */
    PageRights rights;
    TlbKeys needs;
} TlbFill;

void tlb_banks_fill(TlbBanks *self, const TlbFill *fill);

/* Drop the entries of user mode, or the kernel, that these keys forbid. */
void tlb_banks_check_keys(TlbBanks *self, bool user, TlbKeys keys);

void tlb_banks_forget_visits(TlbBanks *self);

/*
 * These three drop entries on every vCPU, under the BQL.  When the vCPU of
 * @self next runs a guest instruction, every access through them has finished.
 */
typedef void TlbLocate(const TlbSegment *segment, const void *opaque,
                       vaddr *start, vaddr *last);

/* For each segment with this @id, drop the range that @locate gives. */
void tlb_banks_invalidate(TlbBanks *self, uint64_t id, TlbLocate *locate,
                          const void *opaque);
void tlb_banks_revoke(TlbBanks *self, uint32_t context, vaddr start,
                      vaddr last);
void tlb_banks_invalidate_all(TlbBanks *self);

/* Start afresh, while no vCPU runs. */
void tlb_banks_reset_all(void);

/* Totals over all vCPUs */
void tlb_banks_counters(uint64_t *fills, uint64_t *flushes);

#endif
