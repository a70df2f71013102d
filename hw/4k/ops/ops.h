/*
 * Operations on ranges of 4K mappings, which several system calls share
 *
 * state.h explains plain functions and subroutines, and the locks.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_4K_OPS_H
#define SUBPROT_4K_OPS_H

#include "subprot/hw/4k/backing/backing.h"

/* place.c */

/*
 * Subroutine: as mmap, for a request that is valid and aligned; returns the
 * address.  It needs the range lock on the request's address, if it has one.
 */
void mapping_map(Call *call, MapRequest request);

/* unmap.c */

/* Subroutine, with the range lock: as munmap */
void mapping_unmap(Call *call, vaddr start, vaddr end);

/* discard.c */

/*
 * Subroutine, with the range lock: as madvise with MADV_DONTNEED,
 * MADV_DONTNEED_LOCKED, MADV_FREE or MADV_REMOVE
 */
void mapping_discard(Call *call, vaddr start, vaddr end, int advice);

/*
 * Plain, for loading a migration stream.  In the streams of earlier releases, a
 * nested mapping_discard() overwrote the @variables of the outer one's @frame.
 * Recompute them; false if that cannot be done.
 */
bool discard_mend(const Call *call, const Frame *frame, void *variables);

/* guard.c */

/*
 * Subroutine, which takes the range lock itself: as madvise with
 * MADV_GUARD_INSTALL or MADV_GUARD_REMOVE
 */
void mapping_guard(Call *call, const Walk *range, int advice);

#endif
