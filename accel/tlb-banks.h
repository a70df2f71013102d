/*
 * Translations that outlive a context switch, and their exact invalidation
 *
 * A vCPU has one bank of entries for the kernel, and one for each of the
 * contexts that it ran last.  The live bank's table is the one that user mode
 * looks in; the others wait in MMU modes that the CPU does not use.  A bank
 * lists the segments that it has entries from, so that a change to the page
 * table can be traced to the addresses, and the vCPUs, that it concerns.
 *
 * Only a vCPU's own thread touches its tables.  Other vCPUs add to the bank's
 * list of stale ranges, and wait for the owner only if it is running with that
 * bank.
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
    uint64_t id;        /* names the segment in page table entries */
    uint64_t details;   /* opaque here; for the caller's use */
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
    TlbKeys needs;      /* its entries are valid while these keys are clear */
    unsigned segment_count, last_segment;
    TlbSegment segments[TLB_MAX_SEGMENTS];
    TlbRanges stale;
    struct CPUTLBFront *wide;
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

    /*
     * Protects what other vCPUs access: @running, @live, and each bank's
     * context, segments and stale ranges.
     */
    QemuSpin lock;
    bool running;
    TlbBank *live;
    TlbBank banks[TLB_BANK_COUNT];

    /* Visits: the kernel's entries for user addresses, of the live context */
    TlbRanges visits;
    TlbKeys visit_needs;

    bool waiting;       /* must wait for other vCPUs before it runs again */
    uint64_t clock;
    SoftTlbRam ram;
    size_t fills, flushes;
} TlbBanks;

/* Return empty banks for @cpu.  A later CPU of the same index reuses them. */
TlbBanks *tlb_banks_attach(CPUState *cpu);

/* Give each bank of user mode a wide TLB, made by @create the first time. */
void tlb_banks_widen(TlbBanks *self, struct CPUTLBFront *(*create)(void));

/* Call these as the vCPU enters and leaves its execution loop. */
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
    void *host;         /* if set, whole_page, real and rights are unused */
    PageRights rights;
    TlbKeys needs;
} TlbFill;

void tlb_banks_fill(TlbBanks *self, const TlbFill *fill);

/* Drop the entries of user mode, or the kernel, that these keys forbid. */
void tlb_banks_check_keys(TlbBanks *self, bool user, TlbKeys keys);

void tlb_banks_forget_visits(TlbBanks *self);

/*
 * The next three functions drop entries on every vCPU, and need the BQL.  When
 * the vCPU of @self next runs a guest instruction, every access through those
 * entries has finished.
 */
typedef void TlbLocate(const TlbSegment *segment, const void *opaque,
                       vaddr *start, vaddr *last);

/* For each segment with this @id, drop the range that @locate gives. */
void tlb_banks_invalidate(TlbBanks *self, uint64_t id, TlbLocate *locate,
                          const void *opaque);
void tlb_banks_revoke(TlbBanks *self, uint32_t context, vaddr start,
                      vaddr last);
void tlb_banks_invalidate_all(TlbBanks *self);

/* Empty the banks of every vCPU.  No vCPU may be running. */
void tlb_banks_reset_all(void);

/* Totals over all vCPUs */
void tlb_banks_counters(uint64_t *fills, uint64_t *flushes);

#endif
