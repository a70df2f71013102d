/*
 * munmap and brk in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/lock.h"
#include "subprot/hw/tracking/tracking.h"
#include "syscalls.h"

ROUTINE(munmap_4k, Walk)
{
    BEGIN;
    if (!call->made.args[1] || mapping_take_range(call, v, LINUX_EINVAL)) {
        RETURN(-LINUX_EINVAL);
    }
    AWAIT(munmap_locked, mapping_begin(call, v, false));
    TRY(munmap_counted, mapping_check_count(call, v->start, v->end));
    TRY(munmap_done, mapping_unmap(call, v->start, v->end));
    TAIL(mapping_release_ends(call, v->start, v->end));
}

/* The kernel stores the exact break, but maps the heap in 64K pages. */
typedef struct Heap {
    uint64_t old_end, new_end;  /* multiples of 4K */
    uint64_t brk;
} Heap;

/*
 * Whether a 4K kernel would move the break.  A growing heap needs a free
 * subpage above it, and a shrinking one must not unmap sealed memory.
 */
static bool heap_may_move(Call *call, const Heap *v)
{
    vaddr clear_to = v->new_end > v->old_end ? v->new_end + SUBPAGE :
                                               v->old_end;

    return call->made.args[0] < call_task_size(call) &&
           space_has_room_for_range(call->space) &&
           !mapping_has(call, v->old_end, clear_to, MAPPING_MAPPED) &&
           !mapping_has(call, MIN(v->new_end, v->old_end), v->old_end,
                        MAPPING_SEALED);
}

/*
 * Record the whole pages that the kernel's brk has mapped or unmapped.  Then
 * start to map or unmap the remaining part of a page.
 */
static void follow_heap(Call *call, const Heap *v)
{
    vaddr old_top = page_ceil(v->old_end), new_top = page_ceil(v->new_end);
    int prot = mapping_implied_prot(call, LINUX_PROT_RW);
    uint32_t wired = call->space->rules & RULE_LOCK_FUTURE ? MAPPING_WIRED : 0;

    if (v->new_end <= v->old_end) {
        mapping_forget(call, new_top, old_top);
        tracking_unmapped(call, v->new_end, v->old_end);
        mapping_unmap(call, v->new_end, MIN(v->old_end, new_top));
        return;
    }
    if (old_top < new_top) {
        mapping_enter(call, old_top, v->new_end,
                      mapping_prot_bits(prot) | mapping_backing_bits(prot) |
                          wired);
        tracking_mapped(call, old_top, v->new_end);
    }
    if (v->old_end < old_top) {
        mapping_map(call, (MapRequest) {
            v->old_end, MIN(v->new_end, old_top) - v->old_end, prot,
            LINUX_MAP_PRIVATE | LINUX_MAP_ANONYMOUS | LINUX_MAP_FIXED, -1,
            .entry = wired
        });
    }
}

ROUTINE(brk_4k, Heap)
{
    vaddr wanted = call->made.args[0];

    BEGIN;
    if (!wanted) {
        return call_pass(call);
    }
    AWAIT(brk_locked, call_lock(call));
    tracking_drop_claims(call);
    call->flags |= CALL_PRIVILEGED;

    AWAIT(brk_found, call_kernel(call, NR_brk, 0));
    *v = (Heap) {
        subpage_ceil(call->result), subpage_ceil(wanted), call->result
    };
    if (!heap_may_move(call, v)) {
        RETURN(v->brk);
    }

    /*
     * Refuse to shrink if the kernel would unmap the heap's last page while
     * another mapping is in it.
     */
    if (page_ceil(v->new_end) < v->old_end &&
        mapping_has(call, v->old_end, page_ceil(v->old_end), MAPPING_MAPPED)) {
        call_log_refusal(call, "shrinking a heap that shares a 64K page");
        RETURN(v->brk);
    }

    if (page_ceil(v->old_end) < v->new_end) {
        AWAIT(brk_top_adopted,
              mapping_adopt_ends(call, page_floor(v->new_end), v->new_end));
        if (call->result) {
            RETURN(v->brk);
        }
        mapping_fence(call, v->new_end, v->new_end);
    }
    AWAIT(brk_moved, call_request(call, &call->made));
    v->brk = call->result;
    if (v->brk == wanted) {
        AWAIT(brk_done, follow_heap(call, v));
    } else {
        mapping_unfence(call, v->new_end, v->new_end);
    }
    RETURN(v->brk);
}
