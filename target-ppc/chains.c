/*
 * Direct jumps between blocks in different subpages
 *
 * Such a jump makes no TLB lookup, so it is right only where reaching one block
 * proves that the other is mapped too.  That holds in two places:
 *
 * - Within Linux's own text, which stays where it is.
 * - Within a 64K page of RAM, for as long as each executable mapping of it has
 *   all of its subpages, executable and in order.  The first other mapping
 *   marks the page as split for good, and the page's code is translated again
 *   without these jumps.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "internal.h"
#include "subprot/accel/code.h"

enum { PAGE_WHOLE, PAGE_SPLITTING, PAGE_SPLIT };

/* For the first terabyte of real addresses.  Higher pages count as split. */
static uint8_t page_states[BIT_ULL(40 - GUEST_PAGE_BITS)];

static int page_state(hwaddr real)
{
    real >>= GUEST_PAGE_BITS;
    return real < ARRAY_SIZE(page_states) ?
           qatomic_load_acquire(&page_states[real]) : PAGE_SPLIT;
}

bool subprot_may_chain(PowerPCCPU *cpu, vaddr from, vaddr to)
{
    hwaddr real;

    if (!FIELD_EX64(cpu->env.msr, MSR, PR) && linux_is_fixed_text(cpu, to)) {
        return true;
    }

    /*
     * Do not chain while there are breakpoints: each has a virtual address, but
     * all processes share the chained blocks.
     */
    return page_floor(from) == page_floor(to) &&
           QTAILQ_EMPTY(&CPU(cpu)->breakpoints) &&
           soft_tlb_code_address(CPU(cpu), ppc_env_mmu_index(&cpu->env, true),
                                 from, &real) &&
           page_state(real) == PAGE_WHOLE;
}

void subprot_split_page(hwaddr real)
{
    uint8_t *state;

    if (page_state(real) == PAGE_SPLIT) {
        return;
    }

    /*
     * The translator takes the subpage's lock before it reads the state.  So it
     * either sees PAGE_SPLITTING, or finishes its block before the
     * invalidation, which then removes that block.
     */
    state = &page_states[real >> GUEST_PAGE_BITS];
    qatomic_cmpxchg(state, PAGE_WHOLE, PAGE_SPLITTING);
    subprot_invalidate_code(page_floor(real), GUEST_PAGE);
    qatomic_store_release(state, PAGE_SPLIT);
}

void subprot_join_pages(hwaddr ram_size)
{
    memset(page_states, PAGE_WHOLE,
           MIN(ram_size >> GUEST_PAGE_BITS, ARRAY_SIZE(page_states)));
}
