/*
 * The wide TLB: one entry for each 64K page of plain RAM
 *
 * It stands in front of an MMU mode's software TLB, and is filled from that.
 * Generated code needs fewer instructions to look in it, it takes less of the
 * host's cache, and one lookup can serve all accesses near an address.
 *
 * An entry is a run of subpages that are contiguous in host memory.  It may
 * outlast their entries in the software TLB, but not their invalidation.
 * Other threads only drop writable runs, with the TLB's lock.  So the vCPU's
 * own thread needs that lock to add a run.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_WIDE_TLB_H
#define SUBPROT_WIDE_TLB_H

#include "hw/core/cpu.h"
#include "subpages.h"

/* The index is bits 16 to 31 of the address. */
#define WIDE_TLB_SLOTS (1 << 16)

/* An access of up to this size hits if start <= address < limit. */
#define WIDE_TLB_ACCESS 16

/* The spare entries keep a slot's fields in different sets of the host's L1. */
#define WIDE_TLB_COLUMN (WIDE_TLB_SLOTS + 72)

typedef struct WideTlbRuns {
    vaddr start[WIDE_TLB_COLUMN];
    vaddr limit[WIDE_TLB_COLUMN];       /* 0 if there is no run */
    uintptr_t addend[WIDE_TLB_COLUMN];

    /* How many more misses are to pass before a fill is worth trying */
    int8_t patience[WIDE_TLB_SLOTS];
} WideTlbRuns;

typedef struct WideTlb {
    CPUTLBFront front;
    uint64_t invalidations;     /* the calls of front.forget() */
    unsigned used_count;
    WideTlbRuns runs[2];    /* readable; and both readable and writable */
    uint16_t used[WIDE_TLB_SLOTS];
    bool is_used[WIDE_TLB_SLOTS];
} WideTlb;

static inline WideTlb *wide_tlb_of(CPUState *cpu, int mmu_idx)
{
    return (WideTlb *)cpu->neg.tlb.d[mmu_idx].front;
}

/* @tlb must be all zero. */
void wide_tlb_init(WideTlb *tlb);

/* Enter the run around @address that @mmu_idx's software TLB has. */
void wide_tlb_fill(CPUState *cpu, int mmu_idx, vaddr address, bool write);

/*
 * Whether either TLB has all of [@start, @start + @size), as plain RAM with
 * this @addend
 */
bool wide_tlb_covers(CPUState *cpu, int mmu_idx, vaddr start, unsigned size,
                     bool write, uintptr_t addend);

/*
 * For checks: the subpage at @address of a used slot, which @n selects.
 * Returns its PAGE_* rights, which are 0 if the slot does not have it.
 */
int wide_tlb_peek(const WideTlb *tlb, size_t n, vaddr *address, void **host);

#endif
