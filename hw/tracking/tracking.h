/*
 * Write tracking: userfaultfd's asynchronous protection, and write watches
 *
 * A clean subpage goes into the TLB without the right to write.  The fill for
 * the first store marks it written, and the guest never sees a fault.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_TRACKING_H
#define SUBPROT_TRACKING_H

#include "subprot/hw/call/user-memory.h"

/* tracking.c: update LAYER_TRACKING for what a call has done to a range */

bool tracking_is_on(Space *space);
void tracking_mapped(Call *call, vaddr start, vaddr end);
void tracking_unmapped(Call *call, vaddr start, vaddr end);
void tracking_may_be_unmapped(Call *call, vaddr start, vaddr end);
void tracking_written(Call *call, vaddr start, vaddr end);
void tracking_advised(Call *call, vaddr start, vaddr end, uint32_t advice);
void tracking_remapped(Call *call, vaddr old_start, vaddr old_end, vaddr start,
                       vaddr end, bool old_remains);

/*
 * Claim a range that has just been mapped or registered.  Another thread's call
 * may have unmapped it earlier, and not yet returned from the kernel.  The
 * claim stops that call from erasing the new state when it does return.
 */
void tracking_claim(Call *call, vaddr start, vaddr end);

/*
 * @call has waited for its lock, and has unmapped nothing yet.  So whatever was
 * mapped meanwhile is for it to unmap, and must not be spared.
 */
void tracking_drop_claims(Call *call);

/* The first subpage that another call has claimed against @call; or @end */
vaddr tracking_find_claim(Call *call, vaddr start, vaddr end);

/* The first subpage that is not so claimed; or @end */
vaddr tracking_skip_claims(Call *call, vaddr start, vaddr end);

/* Set @bit, a TRACK_*CLEAN, and flush the TLBs so that no store is missed. */
void tracking_clean(Call *call, vaddr start, vaddr end, uint32_t bit);

/* The unit of userfaultfd and PAGEMAP_SCAN in this process */
static inline uint64_t tracking_page_size(const Call *call)
{
    return call->space->mode_4k ? SUBPAGE : GUEST_PAGE;
}

/* effects.c: subroutines */

/*
 * After MADV_DONTNEED or mlock outside 4K mode: mark the range's private VMAs
 * as written, as Linux would; for mlock, only the writable ones.  If /proc
 * cannot be read, mark them all.  It preserves call->result.
 */
void tracking_count_by_kind(Call *call, vaddr start, vaddr end);

/*
 * If @start is the low end of a stack, extend its registration over the range
 * that the stack may grow into.
 */
void tracking_follow_stack(Call *call, vaddr start);

/* descriptors.c */

/* The record of @fd, or NULL if the machine does not follow it */
const SpaceFile *descriptor_find(Space *space, uint32_t fd);

/* Start to follow @fd.  False if the space has too many such descriptors. */
bool descriptor_add(Space *space, uint32_t fd, uint32_t owner);

/*
 * Record that @fd is the /proc file @view (see SpaceFile).  This does nothing
 * for a known userfaultfd, or if the space follows too many descriptors.
 */
void descriptor_set_view(Space *space, uint32_t fd, uint32_t view);

#endif
