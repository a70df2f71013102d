/*
 * Keep LAYER_TRACKING in step with the process's mappings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/lockable.h"
#include "tracking.h"

bool tracking_is_on(Space *space)
{
    QEMU_LOCK_GUARD(&space->lock);
    return !page_map_is_empty(&space->layers.map[LAYER_TRACKING]);
}

/*
 * The call has happened, so this cannot fail.  With no room for an exact
 * record, a wider range counts as written and perhaps unmapped.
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

void tracking_mapped(Call *call, vaddr start, vaddr end)
{
    record(call, start, end, UINT32_MAX, 0);
}

void tracking_unmapped(Call *call, vaddr start, vaddr end)
{
    record(call, start, end, UINT32_MAX,
           call->space->files ? TRACK_UNMAPPED : 0);
}

void tracking_may_be_unmapped(Call *call, vaddr start)
{
    record(call, page_floor(start), SUBPROT_USER_END, 0, TRACK_SPARSE);
}

void tracking_written(Call *call, vaddr start, vaddr end)
{
    record(call, start, end, TRACK_ANY_CLEAN, 0);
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
