/*
 * Pages, subpages and their rights
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SUBPAGES_H
#define SUBPROT_SUBPAGES_H

#include "exec/mmu-access-type.h"

/* A page is the guest kernel's unit, and a subpage the software TLB's. */
#define GUEST_PAGE_BITS 16
#define GUEST_PAGE (1ULL << GUEST_PAGE_BITS)
#define SUBPAGE_BITS 12
#define SUBPAGE (1ULL << SUBPAGE_BITS)
#define SUBPAGES (1 << (GUEST_PAGE_BITS - SUBPAGE_BITS))
#define ALL_SUBPAGES 0xffff

/* For each MMUAccessType, bit i says that subpage i allows it. */
typedef struct PageRights {
    uint16_t allow[MMU_ACCESS_COUNT];
} PageRights;

#define PAGE_RIGHTS_ALL \
    ((PageRights) { { ALL_SUBPAGES, ALL_SUBPAGES, ALL_SUBPAGES } })

static inline uint64_t page_floor(uint64_t address)
{
    return address & -GUEST_PAGE;
}

static inline uint64_t page_ceil(uint64_t address)
{
    return page_floor(address + GUEST_PAGE - 1);
}

static inline uint64_t subpage_ceil(uint64_t address)
{
    return (address + SUBPAGE - 1) & -SUBPAGE;
}

static inline unsigned subpage_index(uint64_t address)
{
    return (address >> SUBPAGE_BITS) % SUBPAGES;
}

static inline bool rights_allow(const PageRights *rights, uint64_t address,
                                MMUAccessType access)
{
    return rights->allow[access] >> subpage_index(address) & 1;
}

/* The PAGE_READ, PAGE_WRITE and PAGE_EXEC of the subpage at @address */
static inline int rights_prot(const PageRights *rights, uint64_t address)
{
    int prot = 0;

    for (MMUAccessType access = 0; access < MMU_ACCESS_COUNT; access++) {
        prot |= rights_allow(rights, address, access) << access;
    }
    return prot;
}

/* Take from @subpages the rights that @prot lacks. */
static inline void rights_narrow(PageRights *rights, unsigned subpages,
                                 int prot)
{
    for (MMUAccessType access = 0; access < MMU_ACCESS_COUNT; access++) {
        if (!(prot >> access & 1)) {
            rights->allow[access] &= ~subpages;
        }
    }
}

#endif
