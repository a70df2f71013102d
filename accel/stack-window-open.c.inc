/*
 * Move a TLB's stack window (see CPUTLBDesc).  Part of accel/tcg/cputlb.c.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */

static inline bool tlb_is_plain_ram(CPUState *cpu, int mmu_idx, vaddr page,
                                    uintptr_t addend)
{
    const CPUTLBEntry *entry = tlb_entry(cpu, mmu_idx, page);

    return entry->addr_write == page && entry->addr_read == page &&
           entry->addend == addend;
}

bool tlb_open_stack(CPUState *cpu, int mmu_idx, vaddr start, unsigned size)
{
    const vaddr reach = 64 * KiB;
    CPUTLBDesc *d = &cpu->neg.tlb.d[mmu_idx];
    uintptr_t addend = tlb_entry(cpu, mmu_idx, start)->addend;
    vaddr first = start & TARGET_PAGE_MASK, end = first;

    if (start < 2 * CPU_TLB_STACK_MARGIN || start > -2 * CPU_TLB_STACK_MARGIN) {
        return false;
    }

    qemu_spin_lock(&cpu->neg.tlb.c.lock);
    while (end < start + reach && tlb_is_plain_ram(cpu, mmu_idx, end, addend)) {
        end += TARGET_PAGE_SIZE;
    }
    if (end >= start + size) {
        while (first > start - reach &&
               tlb_is_plain_ram(cpu, mmu_idx, first - TARGET_PAGE_SIZE,
                                addend)) {
            first -= TARGET_PAGE_SIZE;
        }
        d->stack_start = first;
        d->stack_end = end;
        d->stack_addend = addend;
    }
    qemu_spin_unlock(&cpu->neg.tlb.c.lock);
    return end >= start + size;
}
