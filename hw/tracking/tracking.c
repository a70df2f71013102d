/*
 * Keep LAYER_TRACKING in step with the process's mappings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/lockable.h"
#include "tracking.h"

/* Set by tracking_claim(), in the staged map of a call that is unmapping */
#define CLAIMED 1

bool tracking_is_on(Space *space)
{
    QEMU_LOCK_GUARD(&space->lock);
    return !page_map_is_empty(&space->layers.map[LAYER_TRACKING]);
}

/*
 * Update LAYER_TRACKING after a call, when it is too late to fail.  With no
 * room for an exact update, mark a wider range as written and perhaps unmapped.
 */
static void record(Call *call, vaddr start, vaddr end, uint32_t clear,
                   uint32_t set)
{
    Space *space = call->space;
    PageMap *map = &space->layers.map[LAYER_TRACKING];
    uint64_t first, after, unused;

    end = MIN(end, SUBPROT_USER_END);
    if (start >= end ||
        !space_has(space, LAYER_TRACKING, start, end, clear | TRACK_OWNER)) {
        return;
    }
    if (space_has_room_to_shrink(space)) {
        space_update(space, LAYER_TRACKING, start, end, clear, set);
        return;
    }
    QEMU_LOCK_GUARD(&space->lock);
    page_map_block(map, start >> SUBPAGE_BITS, &first, &unused);
    page_map_block(map, (end - 1) >> SUBPAGE_BITS, &unused, &after);
    page_map_update(map, first, after, TRACK_ANY_CLEAN, TRACK_SPARSE);
}

/*
 * Whether @call may be unmapping part of the range; if so, narrow the range to
 * that part.  No lock stops another thread from mapping there before @call
 * returns.  These calls use their staged map for nothing but claims.
 */
static bool may_unmap_unseen(const Call *call, vaddr *start, vaddr *end)
{
    const uint64_t *args = call->made.args;

    if (call->made.number == NR_munmap || call->made.number == NR_mremap) {
        *start = MAX(*start, page_floor(args[0]));
        *end = MIN(*end, page_ceil(args[0] + args[1]));
        return *start < *end;
    }
    return call->made.number == NR_brk;
}

vaddr tracking_find_claim(Call *call, vaddr start, vaddr end)
{
    return page_map_span(&call->staged, start >> SUBPAGE_BITS,
                         MIN(end, SUBPROT_USER_END) >> SUBPAGE_BITS, CLAIMED,
                         0) << SUBPAGE_BITS;
}

vaddr tracking_skip_claims(Call *call, vaddr start, vaddr end)
{
    return page_map_span(&call->staged, start >> SUBPAGE_BITS,
                         MIN(end, SUBPROT_USER_END) >> SUBPAGE_BITS, CLAIMED,
                         CLAIMED) << SUBPAGE_BITS;
}

void tracking_claim(Call *call, vaddr start, vaddr end)
{
    Call *other;

    QTAILQ_FOREACH(other, &call->space->calls, link) {
        vaddr from = start, to = MIN(end, SUBPROT_USER_END);

        if (other != call && from < to && may_unmap_unseen(other, &from, &to) &&
            space_has_room_to_shrink(call->space)) {
            page_map_update(&other->staged, from >> SUBPAGE_BITS,
                            to >> SUBPAGE_BITS, 0, CLAIMED);
        }
    }
}

void tracking_drop_claims(Call *call)
{
    vaddr start = 0, end = SUBPROT_USER_END;

    if (may_unmap_unseen(call, &start, &end)) {
        page_map_clear(&call->staged);
    }
}

void tracking_mapped(Call *call, vaddr start, vaddr end)
{
    tracking_claim(call, start, end);
    record(call, start, end, UINT32_MAX, 0);
}

void tracking_unmapped(Call *call, vaddr start, vaddr end)
{
    vaddr at = start & -SUBPAGE, after = MIN(end, SUBPROT_USER_END) & -SUBPAGE;

    while (at < after) {
        vaddr claimed = tracking_find_claim(call, at, after);

        record(call, at, claimed, UINT32_MAX,
               call->space->files ? TRACK_UNMAPPED : 0);
        at = tracking_skip_claims(call, claimed, after);
    }
}

void tracking_may_be_unmapped(Call *call, vaddr start, vaddr end)
{
    record(call, page_floor(start), end, 0, TRACK_SPARSE);
}

void tracking_written(Call *call, vaddr start, vaddr end)
{
    record(call, start, end, TRACK_ANY_CLEAN, 0);
}

void tracking_advised(Call *call, vaddr start, vaddr end, uint32_t advice)
{
    bool may_discard = advice == LINUX_MADV_GUARD_INSTALL ||
                       !linux_advice_is_known(advice);

    if (advice == LINUX_MADV_DONTNEED || advice == LINUX_MADV_DONTNEED_LOCKED ||
        advice == LINUX_MADV_REMOVE || advice == LINUX_MADV_POPULATE_WRITE ||
        (may_discard && call->result != -LINUX_EINVAL)) {
        tracking_written(call, start, end);
    }
}

/* In Linux a registration grows with its mapping, but does not move with it. */
void tracking_remapped(Call *call, vaddr old_start, vaddr old_end, vaddr start,
                       vaddr end, bool old_remains)
{
    uint32_t last = space_value(call->space, LAYER_TRACKING, old_end - SUBPAGE);

    if (start != old_start) {
        if (old_remains) {
            tracking_written(call, old_start, old_end);
        } else {
            tracking_unmapped(call, old_start, old_end);
        }
        tracking_mapped(call, start, end);
    } else if (end < old_end) {
        tracking_unmapped(call, end, old_end);
    } else if (last & TRACK_OWNER && space_has_room_to_shrink(call->space)) {
        tracking_claim(call, old_end, end);
        space_update(call->space, LAYER_TRACKING, old_end, end, UINT32_MAX,
                     last & (TRACK_OWNER | TRACK_BY_PAGE));
    } else {
        tracking_mapped(call, old_end, end);
    }
}

void tracking_clean(Call *call, vaddr start, vaddr end, uint32_t bit)
{
    space_update(call->space, LAYER_TRACKING, start, end, 0, bit);
    subprot_revoke(call->cpu, call->space->context, start, end);
}
