/*
 * 4K mode: memory calls at 4K, on top of the kernel's 64K mappings
 *
 * Addresses are the kernel's own.  The kernel maps each page in which anything
 * is mapped, with at least the rights of all its subpages, and LAYER_MAPPING
 * takes the rest away.  Pages that a call has to itself are the kernel's work.
 * A mapping that must share a page is grafted on: its bytes are copied into
 * the page that is there, so that its neighbours never notice.
 *
 * Pages mapped by exec, or before 4K mode began, stay unknown until a call
 * ends inside one.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_MAPPING_H
#define SUBPROT_4K_MAPPING_H

#include "subprot/hw/call/user-memory.h"
#include "calls.h"

/* The variables of a call that works its way through a range */
typedef struct Sweep {
    uint64_t start, end;
    uint64_t cursor;
    int64_t error;      /* to return at the end, having done what it could */
} Sweep;

/* entries.c: LAYER_MAPPING, with no help from the kernel */

uint32_t mapping_at(Call *call, vaddr address);

/* Where the bits @mask first differ from those at @start; at most @end */
vaddr mapping_run(Call *call, vaddr start, vaddr end, uint32_t mask);

/* The first subpage that has any of @bits, or is a known hole; or @end */
vaddr mapping_find(Call *call, vaddr start, vaddr end, uint32_t bits);
vaddr mapping_find_hole(Call *call, vaddr start, vaddr end);

/* Whether a known subpage of the range has none of @bits */
bool mapping_lacks(Call *call, vaddr start, vaddr end, uint32_t bits);

static inline bool mapping_has(Call *call, vaddr start, vaddr end,
                               uint32_t bits)
{
    return mapping_find(call, start, end, bits) < end;
}

static inline bool mapping_all_have(Call *call, vaddr start, vaddr end,
                                    uint32_t bits)
{
    return space_span(call->space, LAYER_MAPPING, start, end, bits, bits) ==
           end;
}

void mapping_update(Call *call, vaddr start, vaddr end, uint32_t clear,
                    uint32_t set);

/* The same, passing over holes and unknown pages */
void mapping_update_mapped(Call *call, vaddr start, vaddr end, uint32_t clear,
                           uint32_t set);

/*
 * Record that the kernel has mapped the pages around [@start, @end) afresh,
 * for an entry @value and holes.
 */
void mapping_enter(Call *call, vaddr start, vaddr end, uint32_t value);

/* The pages around [@start, @end) in which nothing else is mapped */
void mapping_own_pages(Call *call, vaddr start, vaddr end, vaddr *first,
                       vaddr *after);

/* The bits for this protection, and for a backing page that has it */
uint32_t mapping_prot_bits(int prot);
uint32_t mapping_backing_bits(int prot);

/*
 * Set @range, rounding the length up.  Returns 0, -EINVAL for a misaligned
 * address, or -@overflow for a range that leaves the address space.
 */
int mapping_set_range(Call *call, Sweep *range, vaddr start, uint64_t length,
                      int overflow);

/* The same, from the call's first two arguments */
int mapping_take_range(Call *call, Sweep *range, int overflow);

/* Whether a range ends inside an entry that must not be split */
bool mapping_splits(Call *call, vaddr start, vaddr end);

/* Whether a seal rules out this advice on discarding or inheritance */
bool mapping_seal_forbids(uint32_t value, int advice);

/* Requests to the kernel */

void mapping_kernel_mmap(Call *call, vaddr address, uint64_t length, int prot,
                         int flags, int fd, uint64_t offset);

/* -ENOMEM says that a page around [@start, @end) is not mapped. */
void mapping_ask_if_mapped(Call *call, vaddr start, vaddr end);

/* Subroutines, which return 0 or an error */

/*
 * Take the lock, and see that the map has room for a change to @range, which
 * may be NULL.  With @adopt, also do mapping_adopt_ends().  If any of that
 * fails, the call does.
 */
void mapping_begin(Call *call, const Sweep *range, bool adopt);

/*
 * Learn the pages that [@start, @end) ends inside.  Those that are still
 * unknown afterwards are not mapped.  -EINVAL means a hugetlb page.
 */
void mapping_adopt_ends(Call *call, vaddr start, vaddr end);

/* Likewise learn each page of the range, up to the first that is not mapped. */
void mapping_adopt_all(Call *call, vaddr start, vaddr end);

/* Have the kernel allow at least @prot in the known page at @address. */
void mapping_widen(Call *call, vaddr address, int prot);

/* Make the bytes of a range within one known private page zero. */
void mapping_zero(Call *call, vaddr start, vaddr end);

typedef struct MapRequest {
    uint64_t start, length, prot, flags, fd, offset;
    uint64_t entry;     /* further MAPPING_* bits */
} MapRequest;

/* As mmap, for a request that is valid and aligned; returns the address. */
void mapping_map(Call *call, MapRequest request);
void mapping_unmap(Call *call, vaddr start, vaddr end);

/* As madvise with MADV_DONTNEED, MADV_DONTNEED_LOCKED, FREE or REMOVE */
void mapping_discard(Call *call, vaddr start, vaddr end, int advice);

/* As madvise with MADV_GUARD_INSTALL or MADV_GUARD_REMOVE */
void mapping_guard(Call *call, const Sweep *range, int advice);

#endif
