/*
 * Shared by the files of target-ppc/
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_TARGET_INTERNAL_H
#define SUBPROT_TARGET_INTERNAL_H

#include "hooks.h"
#include "subprot/target-ppc/linux/linux.h"

extern const SubprotHooks *subprot_hooks;

/* If set, each SLB invalidation flushes the TLB, as on pseries. */
extern bool subprot_exact_slb;

static inline bool hooks_are_on(void)
{
    return subprot_hooks && qatomic_read(&subprot_guest_has_64k_pages);
}

static inline TlbBanks *cpu_banks(PowerPCCPU *cpu)
{
    return cpu->machine_ops_data;
}

static inline TlbKeys cpu_keys(PowerPCCPU *cpu)
{
    return (TlbKeys) { cpu->env.spr[SPR_AMR], cpu->env.spr[SPR_IAMR] };
}

/* The B and VSID fields of an SLB or HPTE doubleword, not shifted */
static inline uint64_t segment_id(uint64_t dword)
{
    return dword & (dword & SLB_VSID_B ? -BIT_ULL(SLB_VSID_SHIFT_1T) :
                                         -BIT_ULL(SLB_VSID_SHIFT));
}

/* @segment->details is a VSID doubleword that slbmte accepted as valid. */
static inline const PPCHash64SegmentPageSizes *
segment_sizes(PowerPCCPU *cpu, const TlbSegment *segment)
{
    const PPCHash64SegmentPageSizes *sps = cpu->hash64_opts->sps;

    while (sps->slb_enc != (segment->details & SLB_VSID_LLP_MASK)) {
        sps++;
    }
    return sps;
}

/* chains.c */

/*
 * Stop chaining blocks between the subpages of @real's page.  Call this before
 * a TLB entry lets only a part of that page be executed.
 */
void subprot_split_page(hwaddr real);

/* kept-code.c: these also record their answers for the code cache. */

bool kept_may_chain(PowerPCCPU *cpu, vaddr from, vaddr to);
bool kept_intercepts(PowerPCCPU *cpu, vaddr pc);

/* chains.c, mmu.c and hash-table.c: the PPCMachineOps of the same names */

bool subprot_may_chain(PowerPCCPU *cpu, vaddr from, vaddr to);
bool subprot_tlb_fill(PowerPCCPU *cpu, vaddr address, MMUAccessType type,
                      int mmu_idx, bool probe, uintptr_t retaddr);
bool subprot_slb_invalidate(PowerPCCPU *cpu);
void subprot_hpte_invalidate(PowerPCCPU *cpu, hwaddr ptex, uint64_t pte0,
                             uint64_t pte1);

/* tlb-check.c */

/* On a return to user mode, abort if a cached translation is stale. */
void subprot_check_tlb(PowerPCCPU *cpu);

#endif
