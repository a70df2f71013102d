/*
 * Direct jumps between blocks in different subpages
 *
 * Such a jump asks no TLB, so it is right only where reaching one block proves
 * that the other is mapped too.  That holds in two places:
 *
 * - Within Linux's own text, which stays where it is.
 * - Within a page of RAM, for as long as every mapping that lets any of it be
 *   executed has all of it, in order.  The first that does not splits the page
 *   for good, and its code is translated again without these jumps.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "internal.h"
#include "subprot/accel/code.h"

enum { PAGE_WHOLE, PAGE_SPLITTING, PAGE_SPLIT };

/* For the first terabyte; the rest counts as split. */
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

    /* A breakpoint has a virtual address, but all processes share the chain. */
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
     * A translation holds the lock of its subpage from before it reads the
     * state.  So it either sees this, or ends before the invalidation.
     */
    state = &page_states[real >> GUEST_PAGE_BITS];
    qatomic_cmpxchg(state, PAGE_WHOLE, PAGE_SPLITTING);
    subprot_invalidate_code(page_floor(real), GUEST_PAGE);
    qatomic_store_release(state, PAGE_SPLIT);
}
