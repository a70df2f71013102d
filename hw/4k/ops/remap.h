/*
 * What the files of mremap share
 *
 * The remap_*() functions are subroutines.  The caller holds the range lock on
 * the source, and on the target if that is fixed.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_REMAP_H
#define SUBPROT_4K_REMAP_H

#include "ops.h"

typedef struct Remap {
    Walk old;
    uint64_t length;    /* of the new range */
    uint64_t flags;
    uint64_t target;
    uint64_t value;     /* MAPPING_* bits of the old range's last subpage */
} Remap;

static inline bool is_shared(const Remap *r)
{
    return mapping_is_shared(r->value);
}

static inline bool is_anonymous(const Remap *r)
{
    return mapping_is_private_anonymous(r->value);
}

static inline uint64_t old_length(const Remap *r)
{
    return r->old.end - r->old.start;
}

static inline uint32_t entry_bits(const Remap *r)
{
    return (r->value & MAPPING_OF_VMA) | mapping_prot_bits(r->value);
}

static inline MapRequest anonymous_like(const Remap *r, vaddr start,
                                        uint64_t length, int flags)
{
    return (MapRequest) {
        start, length, r->value & MAPPING_PROT,
        LINUX_MAP_PRIVATE | LINUX_MAP_ANONYMOUS | flags, -1,
        .entry = entry_bits(r)
    };
}

/*
 * remap-pages.c: grow or move a source that is known to be one valid mapping.
 * Returns the new address.
 */
void remap_start(Call *call, const Remap *r);

/* remap-pieces.c: for what the kernel cannot move or grow */

/* Move anonymous memory.  Returns the target; the caller unmaps the source. */
void remap_by_grafts(Call *call, const Remap *r);

/* Like remap_by_grafts(), for a file or shared memory */
void remap_by_aliases(Call *call, const Remap *r);

/* Grow a file's mapping, or shared memory, in place.  Returns 0 or an error. */
void remap_extend(Call *call, const Remap *r);

#endif
