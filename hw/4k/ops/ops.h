/*
 * Operations on ranges of 4K mappings, which several system calls share
 *
 * Each is a subroutine that returns 0 or an error, unless it says otherwise.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_OPS_H
#define SUBPROT_4K_OPS_H

#include "subprot/hw/4k/backing/backing.h"

/* As mmap, for a request that is valid and aligned; returns the address. */
void mapping_map(Call *call, MapRequest request);

void mapping_unmap(Call *call, vaddr start, vaddr end);

/* As madvise with MADV_DONTNEED, MADV_DONTNEED_LOCKED, FREE or REMOVE */
void mapping_discard(Call *call, vaddr start, vaddr end, int advice);

/* As madvise with MADV_GUARD_INSTALL or MADV_GUARD_REMOVE */
void mapping_guard(Call *call, const Walk *range, int advice);

/*
 * Recompute the variables of a frame of mapping_discard() that an inner frame
 * has overwritten in a released stream.  False if that cannot be done.
 */
bool discard_mend(const Call *call, const Frame *frame, void *variables);

#endif
