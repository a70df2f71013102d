/*
 * The wide TLB: one entry for each 64K page of plain RAM
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "cpu.h"
#include "accel/tcg/internal-target.h"
#include "exec/cputlb.h"
#include "exec/exec-all.h"
#include "exec/page-protection.h"
#include "wide-tlb.h"

static uint16_t slot_of(vaddr address)
{
    return address >> GUEST_PAGE_BITS;
}

static uint64_t run_size(const WideTlbRuns *runs, int slot)
{
    vaddr limit = qatomic_read(&runs->limit[slot]);

    return limit ? limit - runs->start[slot] + WIDE_TLB_ACCESS - 1 : 0;
}

static bool run_has(const WideTlbRuns *runs, vaddr address)
{
    int slot = slot_of(address);

    return address - runs->start[slot] < run_size(runs, slot);
}

/* Drop the run if it overlaps [@start, @last], once moved by @shift. */
static void drop_if_overlaps(WideTlbRuns *runs, int slot, uint64_t shift,
                             uint64_t start, uint64_t last)
{
    uint64_t first = runs->start[slot] + shift;

    if (runs->limit[slot] && first <= last &&
        first + run_size(runs, slot) - 1 >= start) {
        qatomic_set(&runs->limit[slot], 0);
        qatomic_set(&runs->patience[slot], 0);
    }
}

static void forget(CPUTLBFront *front, vaddr start, vaddr last)
{
    WideTlb *tlb = container_of(front, WideTlb, front);
    uint64_t pages = (last >> GUEST_PAGE_BITS) - (start >> GUEST_PAGE_BITS) + 1;
    bool by_page = pages < tlb->used_count;

    tlb->invalidations++;
    for (unsigned i = 0; i < MIN(pages, tlb->used_count); i++) {
        uint16_t slot = by_page ? slot_of(start) + i : tlb->used[i];

        for (int write = 0; write < 2 && tlb->is_used[slot]; write++) {
            drop_if_overlaps(&tlb->runs[write], slot, 0, start, last);
        }
    }
    while (!start && last == (vaddr)-1 && tlb->used_count) {
        tlb->is_used[tlb->used[--tlb->used_count]] = false;
    }
}

static void protect(CPUTLBFront *front, uintptr_t host, size_t size)
{
    WideTlb *tlb = container_of(front, WideTlb, front);

    for (unsigned i = 0; i < tlb->used_count; i++) {
        int slot = tlb->used[i];

        drop_if_overlaps(&tlb->runs[true], slot, tlb->runs[true].addend[slot],
                         host, host + size - 1);
    }
}

void wide_tlb_init(WideTlb *tlb)
{
    tlb->front = (CPUTLBFront) { forget, protect };
}

static bool has_subpage(CPUState *cpu, int mmu_idx, vaddr subpage, bool write,
                        uintptr_t addend)
{
    const CPUTLBEntry *entry = tlb_entry(cpu, mmu_idx, subpage);
    const WideTlbRuns *runs = &wide_tlb_of(cpu, mmu_idx)->runs[write];

    return (entry->addr_read == subpage && entry->addend == addend &&
            (!write || qatomic_read(&entry->addr_write) == subpage)) ||
           (run_has(runs, subpage) && runs->addend[slot_of(subpage)] == addend);
}

bool wide_tlb_covers(CPUState *cpu, int mmu_idx, vaddr start, unsigned size,
                     bool write, uintptr_t addend)
{
    assert(size <= SUBPAGE);
    return has_subpage(cpu, mmu_idx, start & -SUBPAGE, write, addend) &&
           has_subpage(cpu, mmu_idx, (start + size - 1) & -SUBPAGE, write,
                       addend);
}

static void enter_run(WideTlb *tlb, bool write, vaddr start, uint64_t size,
                      uintptr_t addend)
{
    int slot = slot_of(start);

    if (!tlb->is_used[slot]) {
        tlb->is_used[slot] = true;
        tlb->used[tlb->used_count++] = slot;
    }
    tlb->runs[write].addend[slot] = addend;
    tlb->runs[write].start[slot] = start;
    tlb->runs[write].limit[slot] = start + size - WIDE_TLB_ACCESS + 1;
}

void wide_tlb_fill(CPUState *cpu, int mmu_idx, vaddr address, bool write)
{
    uintptr_t addend = tlb_entry(cpu, mmu_idx, address)->addend;
    WideTlb *tlb = wide_tlb_of(cpu, mmu_idx);
    WideTlbRuns *runs = &tlb->runs[write];
    vaddr start = address & -SUBPAGE, end = start;
    int slot = slot_of(address);
    uint64_t old_size;
    bool grows;

    qemu_spin_lock(&cpu->neg.tlb.c.lock);
    while ((end == start || end % GUEST_PAGE) &&
           has_subpage(cpu, mmu_idx, end, write, addend)) {
        end += SUBPAGE;
    }
    while (end != start && start % GUEST_PAGE &&
           has_subpage(cpu, mmu_idx, start - SUBPAGE, write, addend)) {
        start -= SUBPAGE;
    }

    /* Runs that compete for a slot must not evict each other at each access. */
    old_size = run_size(runs, slot);
    grows = end - start > old_size &&
            (!old_size || runs->start[slot] - start < end - start);
    runs->patience[slot] = grows ? 0 : INT8_MAX;
    if (end != start) {
        enter_run(tlb, write, start, end - start, addend);
    }
    qemu_spin_unlock(&cpu->neg.tlb.c.lock);
}

int wide_tlb_peek(const WideTlb *tlb, size_t n, vaddr *address, void **host)
{
    bool write = n & 1;
    int slot;

    if (!tlb->used_count) {
        return 0;
    }
    slot = tlb->used[n / 2 / SUBPAGES % tlb->used_count];
    *address = page_floor(tlb->runs[write].start[slot]) +
               n / 2 % SUBPAGES * SUBPAGE;
    *host = (void *)(*address + tlb->runs[write].addend[slot]);
    return slot_of(*address) != slot || !run_has(&tlb->runs[write], *address) ?
           0 : write ? PAGE_READ | PAGE_WRITE : PAGE_READ;
}
