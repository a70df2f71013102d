/*
 * tlb-check=on: compare cached translations with fresh walks
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/error-report.h"
#include "qemu/main-loop.h"
#include "exec/page-protection.h"
#include "internal.h"
#include "subprot/accel/wide-tlb.h"

/*
 * Enough for a table of the initial size.  A larger one takes several checks.
 */
#define SLOTS_PER_CHECK (SOFT_TLB_ENTRIES + CPU_VTLB_SIZE)

/* The wide TLB has no empty slots to skip, so check fewer of them. */
#define WIDE_SHARE 8

static __thread size_t next_slot, next_wide_slot;

static bool segment_gives(PowerPCCPU *cpu, const TlbSegment *segment,
                          int mmu_idx, const SubprotAccess *access,
                          const SoftTlbEntry *entry)
{
    ppc_slb_t slb = { segment->base | SLB_ESID_V, segment->details,
                      segment_sizes(cpu, segment) };
    int lent = access->lends_execute ? PAGE_EXEC : 0, page_bits, prot;
    hwaddr real;

    if ((access->backing ^ segment->base) >> segment_bits(slb.vsid)) {
        return false;
    }

    /*
     * Never walk as a store: that would set the HPTE's changed bit, and hide a
     * writable TLB entry whose page lacks it.
     */
    return ppc_hash64_xlate_segment(cpu, &slb, access->backing,
                                    entry->prot & PAGE_READ || lent ?
                                    MMU_DATA_LOAD : MMU_INST_FETCH,
                                    &real, &page_bits, &prot, NULL, mmu_idx,
                                    false) &&
           real == entry->real && !(entry->prot & ~(prot | lent));
}

static bool hash_table_gives(PowerPCCPU *cpu, const TlbBank *bank, int mmu_idx,
                             const SubprotAccess *access,
                             const SoftTlbEntry *entry)
{
    const ppc_slb_t *slb = ppc_hash64_slb_lookup(cpu, access->backing);

    for (unsigned i = 0; i < bank->segment_count; i++) {
        if ((!slb || slb->vsid == bank->segments[i].details) &&
            segment_gives(cpu, &bank->segments[i], mmu_idx, access, entry)) {
            return true;
        }
    }
    return false;
}

static bool entry_is_fresh(PowerPCCPU *cpu, int mmu_idx,
                           const SoftTlbEntry *entry)
{
    const TlbBanks *banks = cpu_banks(cpu);
    SubprotAccess access = {
        .address = entry->address,
        .type = MMU_DATA_LOAD,
        .context = banks->live->context,
        .kernel = mmu_idx == TLB_KERNEL_IDX,
        .rights = PAGE_RIGHTS_ALL,
        .backing = entry->address,
    };

    if (access.kernel && hash_table_gives(cpu, &banks->banks[TLB_BANK_KERNEL],
                                          mmu_idx, &access, entry)) {
        return true;
    }
    if (subprot_hooks && access.context) {
        subprot_hooks->route(cpu, &access);
        subprot_hooks->check_access(cpu, &access);
    }
    return hash_table_gives(cpu, banks->live, mmu_idx, &access, entry) &&
           !(entry->prot & ~rights_prot(&access.rights, entry->address));
}

static bool peek_wide(PowerPCCPU *cpu, size_t slot, SoftTlbEntry *entry)
{
    const WideTlb *tlb = wide_tlb_of(CPU(cpu), TLB_USER_IDX);
    ram_addr_t offset;
    MemoryRegion *ram;
    void *host;

    entry->prot = tlb ? wide_tlb_peek(tlb, slot, &entry->address, &host) : 0;
    if (!entry->prot) {
        return false;
    }
    ram = memory_region_from_host(host, &offset);
    for (entry->real = offset; ram; ram = ram->container) {
        entry->real += ram->addr;
    }
    return true;
}

static void require_fresh(PowerPCCPU *cpu, int mmu_idx,
                          const SoftTlbEntry *entry)
{
    if (!entry_is_fresh(cpu, mmu_idx, entry)) {
        error_report("subprot: stale translation on CPU %d, mode %d: "
                     "0x%" VADDR_PRIx " -> 0x%" HWADDR_PRIx ", prot %d",
                     CPU(cpu)->cpu_index, mmu_idx, entry->address, entry->real,
                     entry->prot);
        abort();
    }
}

void subprot_check_tlb(PowerPCCPU *cpu)
{
    SoftTlbEntry entry;

    /*
     * Other vCPUs mark ranges stale before they release the BQL, so with the
     * BQL held, catching up leaves no invalidation pending.
     */
    BQL_LOCK_GUARD();
    tlb_banks_catch_up(cpu_banks(cpu));

    for (int i = 0; i < SLOTS_PER_CHECK; i++, next_slot++) {
        for (int idx = TLB_USER_IDX; idx <= TLB_KERNEL_IDX; idx++) {
            if (soft_tlb_peek(CPU(cpu), idx, next_slot, &entry)) {
                require_fresh(cpu, idx, &entry);
            }
        }
        if (i % WIDE_SHARE == 0 && peek_wide(cpu, next_wide_slot++, &entry)) {
            require_fresh(cpu, TLB_USER_IDX, &entry);
        }
    }
}
