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

#include "subprot/hw/call.h"

/* A call's variables: its own, then those of the subroutines at two depths */
#define MAPPING_VARS_RANGE 16
#define MAPPING_VARS_PAGE 32

/* Every call on a range begins its variables with these. */
typedef struct MappingCall {
    uint64_t start, end;
    uint64_t cursor;
    int64_t error;      /* to return at the end, having done what it could */
} MappingCall;

/* entries.c: LAYER_MAPPING, with no help from the kernel */

uint32_t mapping_at(Call *call, vaddr address);

/* Where the bits @mask first differ from those at @start; at most @end */
vaddr mapping_run(Call *call, vaddr start, vaddr end, uint32_t mask);

/* The first subpage that has any of @bits, or is a known hole; or @end */
vaddr mapping_find(Call *call, vaddr start, vaddr end, uint32_t bits);
vaddr mapping_find_hole(Call *call, vaddr start, vaddr end);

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
 * Set the call's range from its first two arguments, rounding the length up.
 * False if the call has been answered: with EINVAL for a misaligned address,
 * or with @overflow for a range that leaves the address space.
 */
bool mapping_take_range(Call *call, int overflow);

/* Whether a range ends inside an entry that must not be split */
bool mapping_splits(Call *call, vaddr start, vaddr end);

/* pages.c: subroutines, which leave with 0 or an error */

/* Take the lock; with @adopt, also learn the pages that the range ends in. */
void mapping_begin(Call *call, const CallStep *next, bool adopt);

/*
 * Learn the pages that [@start, @end) ends inside; those that are still unknown
 * afterwards are not mapped.  With @all, learn each page up to such a one.
 */
void mapping_adopt(Call *call, const CallStep *next, vaddr start, vaddr end,
                   bool all);

/* Have the kernel allow at least @prot in the known page at @address. */
void mapping_widen(Call *call, const CallStep *next, vaddr address, int prot);

/* Make the bytes of a range within one known private page zero. */
void mapping_zero(Call *call, const CallStep *next, vaddr start, vaddr end);

void mapping_kernel_mmap(Call *call, const CallStep *next, vaddr address,
                         uint64_t length, int prot, int flags, int fd,
                         uint64_t offset);

/* mmap.c and munmap.c: subroutines too */

typedef struct MapRequest {
    uint64_t start, length, prot, flags, fd, offset;
    uint64_t entry;     /* further MAPPING_* bits */
} MapRequest;

/* As mmap, for a request that is valid and aligned; leaves with the address. */
void mapping_map(Call *call, const CallStep *next, const MapRequest *request);
void mapping_unmap(Call *call, const CallStep *next, vaddr start, vaddr end);

/* discard.c */

/* As madvise with MADV_DONTNEED, MADV_DONTNEED_LOCKED, FREE or REMOVE */
void mapping_discard(Call *call, const CallStep *next, vaddr start, vaddr end,
                     int advice);

/* mseal.c: whether a seal rules out this advice on discarding or inheritance */
bool mapping_seal_forbids(uint32_t value, int advice);

/* The first steps of calls, each in the file of its name or its kin */
extern CallStep mmap_4k, munmap_4k, brk_4k, shmdt_4k, mprotect_4k, mremap_4k,
                madvise_4k, mlock_4k, mlockall_4k, msync_4k, mincore_4k,
                mseal_4k;

/* The machine's own calls, whose arguments begin with the third */
extern CallStep mapping_enable, mapping_set_max, mapping_checkprot,
                mapping_set_flags;

/* mode.c: in a child of fork, a subroutine; and in a program just executed */
extern CallStep mapping_inherit, mapping_set_page_size;

#endif
