/*
 * Shared by the files of target-ppc/
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_TARGET_INTERNAL_H
#define SUBPROT_TARGET_INTERNAL_H

#include "hooks.h"
#include "subprot/accel/tlb-banks.h"
#include "target/ppc/mmu-hash64.h"

/* Linux's MAX_EA_BITS_PER_CONTEXT */
#define CONTEXT_EA_BITS 49

#define LINUX_PAGE_OFFSET 0xc000000000000000ULL

extern const SubprotHooks *subprot_hooks;

/* No translation may outlive its SLB entry for longer than on pseries. */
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

/* The log2 of the size of the segment with this SLB or HPTE doubleword */
static inline unsigned segment_bits(uint64_t dword)
{
    return dword & SLB_VSID_B ? SEGMENT_SHIFT_1T : SEGMENT_SHIFT_256M;
}

static inline uint64_t segment_vsid(uint64_t dword)
{
    return (dword & SLB_VSID_VSID) >>
           (dword & SLB_VSID_B ? SLB_VSID_SHIFT_1T : SLB_VSID_SHIFT);
}

/* Its B and VSID fields, in place */
static inline uint64_t segment_id(uint64_t dword)
{
    return dword & (dword & SLB_VSID_B ? -BIT_ULL(SLB_VSID_SHIFT_1T) :
                                         -BIT_ULL(SLB_VSID_SHIFT));
}

/* A TlbSegment's details are the VSID doubleword that slbmte accepted. */
static inline const PPCHash64SegmentPageSizes *
segment_sizes(PowerPCCPU *cpu, const TlbSegment *segment)
{
    const PPCHash64SegmentPageSizes *sps = cpu->hash64_opts->sps;

    while (sps->slb_enc != (segment->details & SLB_VSID_LLP_MASK)) {
        sps++;
    }
    return sps;
}

/* linux-vsid.c */

/*
 * The context that Linux would have made this doubleword's VSID from,
 * and the address of the segment within that context's 512 TB.
 */
uint32_t linux_vsid_context(uint64_t dword, vaddr *base);

/* The context of an SLB entry, if its VSID and its ESID agree */
uint32_t linux_slb_context(const ppc_slb_t *slb);

/* Whether the guest is Linux, going by its bolted segment */
bool linux_is_running(PowerPCCPU *cpu);

/* Whether @address is in that segment, the start of its linear mapping */
bool linux_is_fixed_text(PowerPCCPU *cpu, vaddr address);

/* linux-memory.c */

bool linux_is_linear(vaddr address);
bool linux_is_little_endian(PowerPCCPU *cpu);

/* An aligned word of the linear mapping; false or ignored if it is not RAM */
bool linux_load(vaddr address, bool little, uint64_t *word);
void linux_store(vaddr address, bool little, uint64_t word);

/* Word @index of what is at @base there; 0 if it is not RAM */
uint64_t linux_word(PowerPCCPU *cpu, vaddr base, int64_t index);

/* linux-exports.c */

/* The kernel's image in RAM, and whatever follows it */
typedef struct LinuxImage {
    const uint8_t *bytes;
    size_t size;
    vaddr base;
    bool little;
} LinuxImage;

/* @from is an offset in the read-only data.  0 if @name is not exported */
vaddr linux_find_export(const LinuxImage *image, size_t from, const char *name);

/* linux-calls.c */

/* Whether a system call's function, or fixup_user_fault, begins at @address */
bool subprot_intercepts(PowerPCCPU *cpu, vaddr address);
bool subprot_is_at_fault_fixup(PowerPCCPU *cpu);

/* Whether subprot_call_function() has led to the one at NIP, or back to it */
bool subprot_is_our_call(PowerPCCPU *cpu);
bool subprot_has_returned(PowerPCCPU *cpu);

/* chains.c */

/* Drop the translations of the code in a range of real addresses. */
void subprot_invalidate_code(hwaddr real, hwaddr size);

/* Call this before the TLB lets only a part of @real's page be executed. */
void subprot_split_page(hwaddr real);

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
