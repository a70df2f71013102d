/*
 * Direct upkeep of a vCPU's software TLB
 *
 * cputlb.c fills one entry at a time, and resizes only when it flushes.  These
 * functions work on the same tables without those costs.  Call them on the
 * vCPU's own thread.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SOFT_TLB_H
#define SUBPROT_SOFT_TLB_H

#include "exec/hwaddr.h"
#include "exec/vaddr.h"
#include "exec/cpu-common.h"
#include "subpages.h"

#define SOFT_TLB_ENTRIES 1024   /* in a table that has just been cleared */

typedef struct SoftTlbSizes {
    uint32_t least, most;
} SoftTlbSizes;

/* Caches the RAM section of a vCPU's last fill.  Initialise it to zero. */
typedef struct SoftTlbRam {
    hwaddr start, size;
    uint8_t *host;
    ram_addr_t ram_addr;
    size_t flushes;
} SoftTlbRam;

/*
 * Map the subpage at @address to @real, with its part of @rights.  @whole_page
 * says that the whole 64K page is contiguous in real memory, so that its other
 * subpages may be mapped too.  The table grows as needed, within @sizes.
 */
void soft_tlb_fill(CPUState *cpu, SoftTlbRam *ram, int mmu_idx, vaddr address,
                   hwaddr real, const PageRights *rights, bool whole_page,
                   SoftTlbSizes sizes);

/*
 * Abort unless cputlb.c lays its tables out as these functions expect.  @ram is
 * the real address of a page of RAM.  This empties the TLB.
 */
void soft_tlb_check_layout(CPUState *cpu, hwaddr ram);

/* Map the subpage at @address to an aligned host buffer, for data only. */
void soft_tlb_fill_host(CPUState *cpu, int mmu_idx, vaddr address, void *host);

/* Drop the entries for [@start, @last]. */
void soft_tlb_drop(CPUState *cpu, int mmu_idx, vaddr start, vaddr last);

/* Drop every entry, and go back to the initial size. */
void soft_tlb_clear(CPUState *cpu, int mmu_idx);

/* Shrink a table that is nearly empty. */
void soft_tlb_trim(CPUState *cpu, int mmu_idx);

void soft_tlb_swap(CPUState *cpu, int mmu_idx_a, int mmu_idx_b);

/* The real address of the code at @address, if the table has it */
bool soft_tlb_code_address(CPUState *cpu, int mmu_idx, vaddr address,
                           hwaddr *real);

typedef struct SoftTlbEntry {
    vaddr address;
    hwaddr real;
    int prot;
} SoftTlbEntry;

/*
 * Read slot @slot of a table, counted modulo its size and with the victim
 * entries last.  False if it is empty, or maps a host buffer.
 */
bool soft_tlb_peek(CPUState *cpu, int mmu_idx, size_t slot,
                   SoftTlbEntry *entry);

#endif
