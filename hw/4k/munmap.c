/*
 * munmap, brk and shmdt in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/tracking/tracking.h"
#include "mapping.h"

typedef struct Unmap {
    uint64_t start, end;
    uint64_t first, after;
} Unmap;

#define unmap_vars(call) call_vars_at(call, MAPPING_VARS_RANGE, Unmap)

static CALL_STEP(unmap_done)
{
    const Unmap *u = unmap_vars(call);

    if (!call_failed(call)) {
        mapping_update(call, u->first, u->after, UINT32_MAX, 0);
        mapping_update(call, u->start, u->end, MAPPING_OF_ENTRY, 0);
        tracking_unmapped(call, u->start, u->end);
        call_leave(call, 0);
    }
}

static CALL_STEP(unmap_adopted)
{
    Unmap *u = unmap_vars(call);

    if (call_failed(call)) {
        return;
    }
    mapping_own_pages(call, u->start, u->end, &u->first, &u->after);
    if (mapping_splits(call, u->start, u->end)) {
        call_leave(call, -LINUX_EINVAL);
    } else if (mapping_has(call, u->start, u->end, MAPPING_SEALED)) {
        call_leave(call, -LINUX_EPERM);
    } else if (u->first < u->after) {
        call_kernel(call, &unmap_done, NR_munmap, u->first,
                    u->after - u->first);
    } else {
        call_goto(call, &unmap_done);
    }
}

void mapping_unmap(Call *call, const CallStep *next, vaddr start, vaddr end)
{
    *unmap_vars(call) = (Unmap) { start, end };
    call_sub(call, NULL, next);
    if (start < end) {
        mapping_adopt(call, &unmap_adopted, start, end, false);
    } else {
        call_leave(call, 0);
    }
}

static CALL_STEP(munmap_locked)
{
    const MappingCall *c = call_vars(call, MappingCall);

    mapping_unmap(call, &return_result, c->start, c->end);
}

CALL_STEP(munmap_4k)
{
    if (!call->made.args[1]) {
        call_return(call, -LINUX_EINVAL);
    } else if (mapping_take_range(call, LINUX_EINVAL)) {
        mapping_begin(call, &munmap_locked, false);
    }
}

/*
 * The kernel keeps the break to the byte, and the heap to the page.  Here the
 * range is from the old end of the heap to the new, and the cursor is the
 * break to return.
 */
static CALL_STEP(brk_done)
{
    call_return(call, call_vars(call, MappingCall)->cursor);
}

static CALL_STEP(brk_moved)
{
    MappingCall *c = call_vars(call, MappingCall);
    vaddr old_top = page_ceil(c->start), new_top = page_ceil(c->end);

    c->cursor = call->result;
    if (c->cursor != call->made.args[0]) {
        call_goto(call, &brk_done);
        return;
    }
    if (c->end <= c->start) {
        mapping_update(call, new_top, old_top, UINT32_MAX, 0);
        tracking_unmapped(call, c->end, c->start);
        mapping_unmap(call, &brk_done, c->end, MIN(c->start, new_top));
        return;
    }
    if (old_top < new_top) {
        mapping_enter(call, old_top, c->end, mapping_prot_bits(LINUX_PROT_RW) |
                      mapping_backing_bits(LINUX_PROT_RW));
        tracking_mapped(call, old_top, c->end);
    }
    if (c->start == old_top) {
        call_goto(call, &brk_done);
        return;
    }
    mapping_map(call, &brk_done, &(MapRequest) {
        c->start, MIN(c->end, old_top) - c->start, LINUX_PROT_RW,
        LINUX_MAP_PRIVATE | LINUX_MAP_ANONYMOUS | LINUX_MAP_FIXED, -1
    });
}

static CALL_STEP(brk_found)
{
    MappingCall *c = call_vars(call, MappingCall);
    vaddr wanted = call->made.args[0], in_the_way;

    *c = (MappingCall) {
        subpage_ceil(call->result), subpage_ceil(wanted), call->result
    };

    /* Linux keeps a page free above the heap, and unmaps what it leaves. */
    in_the_way = c->end > c->start ? c->end + SUBPAGE :
                 page_ceil(c->end) < c->start ? page_ceil(c->start) : c->start;
    if (wanted >= call_task_size(call) ||
        !space_has_room_for_range(call->space) ||
        mapping_has(call, c->start, in_the_way, MAPPING_MAPPED) ||
        mapping_has(call, MIN(c->end, c->start), c->start, MAPPING_SEALED)) {
        call_goto(call, &brk_done);
    } else {
        call_request(call, &brk_moved, &call->made);
    }
}

static CALL_STEP(brk_locked)
{
    call->flags |= CALL_PRIVILEGED;
    call_kernel(call, &brk_found, NR_brk, 0);
}

CALL_STEP(brk_4k)
{
    if (call->made.args[0]) {
        call_lock(call, &brk_locked);
    } else {
        call_pass(call);
    }
}

/* shmdt does not say how much it unmapped, so ask of each known page. */
static CALL_STEP(shmdt_check_page)
{
    MappingCall *c = call_vars(call, MappingCall);

    if (call->result == -LINUX_ENOMEM) {
        mapping_update(call, c->start, c->cursor, UINT32_MAX, 0);
    } else if (c->cursor > c->start) {
        call_return(call, 0);
        return;
    }
    c->start = mapping_find(call, c->cursor, SUBPROT_USER_END,
                            MAPPING_BACKING_SHARED);
    c->cursor = c->start + GUEST_PAGE;
    if (c->start < SUBPROT_USER_END) {
        call_kernel(call, &shmdt_check_page, NR_msync, c->start, GUEST_PAGE,
                    LINUX_MS_ASYNC);
    } else {
        call_return(call, 0);
    }
}

static CALL_STEP(shmdt_detached)
{
    MappingCall *c = call_vars(call, MappingCall);

    if (!call_failed(call)) {
        c->start = c->cursor = call->made.args[call->made.number == NR_ipc ?
                                               4 : 0];
        tracking_may_be_unmapped(call, c->start);
        call_goto(call, &shmdt_check_page);
    }
}

static CALL_STEP(shmdt_locked)
{
    call_request(call, &shmdt_detached, &call->made);
}

CALL_STEP(shmdt_4k)
{
    call_lock(call, &shmdt_locked);
}
