/*
 * mremap in 4K mode: its arguments, and what is mapped at them
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/tracking/tracking.h"
#include "subprot/hw/4k/ops/remap.h"
#include "syscalls.h"

/* In Remap.flags: this is one of several mappings that the call moves. */
#define IS_PART BIT_ULL(33)

#define KIND_BITS (MAPPING_OF_VMA | MAPPING_KNOWN | MAPPING_BACKING_SHARED | \
                   MAPPING_OF_ALIAS)

/* Whether the known subpages of the old range are in more than one mapping */
static bool spans_mappings(Call *call, const Remap *r, vaddr end)
{
    uint32_t value = mapping_at(call, r->old.start);

    for (vaddr at = r->old.start; at < end;
         at = mapping_run(call, at, end, KIND_BITS)) {
        uint32_t here = mapping_at(call, at);

        if (here && ((here ^ value) & MAPPING_OF_VMA ||
                     mapping_is_shared(here) != mapping_is_shared(value))) {
            return true;
        }
    }
    return mapping_has(call, r->old.start + SUBPAGE, end, MAPPING_FIRST);
}

/*
 * Whether to unmap the target first, as Linux does.  That shows only if the
 * call is going to fail.  Otherwise the target stays mapped until the moved
 * bytes replace it, so that other threads never find a gap.
 */
static bool must_unmap_target(Call *call, const Remap *r)
{
    vaddr end = r->target + r->length;

    return spans_mappings(call, r, MIN(r->old.end, r->old.start + r->length)) ||
           mapping_splits(call, r->target, end) ||
           mapping_has(call, r->target, end, MAPPING_SEALED);
}

/*
 * Check that the old range, which is known to be mapped, is one mapping, and
 * set r->value.  Its unknown pages get the value of its first subpage.
 */
static int learn_source(Call *call, Remap *r)
{
    uint32_t value = mapping_at(call, r->old.start);

    if (spans_mappings(call, r, r->old.end)) {
        return -LINUX_EFAULT;
    }
    for (vaddr at = r->old.start, to; at < r->old.end; at = to) {
        to = mapping_run(call, at, r->old.end, MAPPING_KNOWN);
        if (!mapping_at(call, at)) {
            mapping_update(call, at, to, 0,
                           value & ~(MAPPING_FIRST | MAPPING_GUARD |
                                     MAPPING_OF_ALIAS));
        }
    }
    r->value = old_length(r) ? mapping_at(call, r->old.end - SUBPAGE) : value;
    return !(value & MAPPING_MAPPED) ? -LINUX_EFAULT :
           !old_length(r) && !is_shared(r) ? -LINUX_EINVAL : 0;
}

static int check_places(Call *call, const Remap *r)
{
    uint32_t value = mapping_at(call, r->old.start);

    if (!(value & MAPPING_MAPPED) ||
        mapping_has(call, r->old.start, MAX(r->old.end, r->old.start + SUBPAGE),
                    MAPPING_HIDDEN)) {
        return -LINUX_EFAULT;
    }
    if (value & MAPPING_SEALED) {
        return -LINUX_EPERM;
    }
    return mapping_splits(call, r->old.start, r->old.end) ||
           (r->flags & LINUX_MREMAP_FIXED &&
            (r->target % SUBPAGE ||
             r->target > call_task_size(call) - r->length ||
             mapping_has(call, r->target, r->target + r->length,
                         MAPPING_HIDDEN) ||
             (r->old.end > r->target &&
              r->target + r->length > r->old.start))) ? -LINUX_EINVAL : 0;
}

static int take_arguments(Call *call, Remap *r)
{
    const uint64_t *args = call->made.args;
    uint64_t flags = args[3];

    if (flags & ~(LINUX_MREMAP_MAYMOVE | LINUX_MREMAP_FIXED |
                  LINUX_MREMAP_DONTUNMAP) ||
        (flags && !(flags & LINUX_MREMAP_MAYMOVE)) ||
        (flags & LINUX_MREMAP_DONTUNMAP && args[1] != args[2]) ||
        !subpage_ceil(args[2])) {
        return -LINUX_EINVAL;
    }
    if (args[0] >= call_task_size(call)) {
        return args[0] % SUBPAGE ? -LINUX_EINVAL : -LINUX_EFAULT;
    }
    if (args[2] > call_task_size(call)) {
        return flags & LINUX_MREMAP_FIXED ? -LINUX_EINVAL : -LINUX_ENOMEM;
    }
    r->length = subpage_ceil(args[2]);
    r->flags = flags;
    r->target = flags & LINUX_MREMAP_FIXED ? args[4] : 0;
    return mapping_take_range(call, &r->old, LINUX_EINVAL);
}

static bool may_span_mappings(Call *call, const Remap *r)
{
    return spans_mappings(call, r, r->old.end) ||
           !mapping_all_have(call, r->old.start, r->old.end, MAPPING_KNOWN);
}

typedef struct Trial {
    uint64_t pages;
} Trial;

/* Whether the kernel moves several mappings in one call, as since Linux 6.17 */
static ROUTINE(moves_several, Trial)
{
    BEGIN;
    TRY(trial_mapped, mapping_hide_anonymous(call, 4 * GUEST_PAGE, 0));
    v->pages = call->result;
    TRY(trial_split, call_kernel(call, NR_mprotect, v->pages, GUEST_PAGE,
                                 LINUX_PROT_READ));
    AWAIT(trial_moved, call_kernel(call, NR_mremap, v->pages, 2 * GUEST_PAGE,
                                   2 * GUEST_PAGE,
                                   LINUX_MREMAP_MAYMOVE | LINUX_MREMAP_FIXED,
                                   v->pages + 2 * GUEST_PAGE));
    RETURN(!linux_failed(call->result));
}

static void move_part(Call *call, const Remap *v, vaddr from, vaddr to)
{
    Remap part = {
        .old = { from, to },
        .length = to - from,
        .flags = v->flags | IS_PART,
        .target = v->target + (from - v->old.start),
    };

    call_subroutine(call, &mremap_4k, &part);
}

/*
 * Move each mapping of the old range in turn.  Where the source has a gap, the
 * target keeps what it has.
 */
static ROUTINE(move_several, Remap)
{
    Walk *old = &v->old;
    vaddr from;

    BEGIN;
    for (old->cursor = old->start; old->cursor < old->end;) {
        TRY(several_adopted,
            mapping_adopt_all(call, old->cursor, old->cursor + SUBPAGE));
        from = old->cursor;
        if (!mapping_at(call, from)) {
            AWAIT(several_gap_passed, proc_find_vma(call, old->cursor));
            old->cursor = call->result <= 0 ? old->end :
                          MAX(page_floor(proc_found_vma(call).start),
                              page_floor(old->cursor) + GUEST_PAGE);
            continue;
        }
        old->cursor = mapping_find(call, from + SUBPAGE,
                                   mapping_run(call, from, old->end, KIND_BITS),
                                   MAPPING_FIRST);
        if (mapping_at(call, from) & MAPPING_MAPPED) {
            TRY(several_moved, move_part(call, v, from, old->cursor));
        }
    }
    RETURN(v->target);
}

/*
 * Lock a range that spans the source, its growth and a fixed target.  A target
 * that the kernel picks needs no lock.
 */
static void lock_places(Call *call, const Remap *r)
{
    Walk hull = { r->old.start, MAX(r->old.end, r->old.start + r->length) };

    if (r->flags & LINUX_MREMAP_FIXED && r->target < SUBPROT_USER_END) {
        hull.start = MIN(hull.start, r->target);
        hull.end = MAX(hull.end, r->target + r->length);
    }
    if (mapping_has(call, hull.start, hull.end, MAPPING_HIDDEN)) {
        mapping_begin(call, NULL, false);
    } else {
        mapping_begin(call, &hull, false);
    }
}

ROUTINE(mremap_4k, Remap)
{
    bool moves = v->flags & (LINUX_MREMAP_FIXED | LINUX_MREMAP_DONTUNMAP);
    Walk *old = &v->old;
    int error;

    BEGIN;
    error = v->length ? 0 : take_arguments(call, v);
    if (error) {
        RETURN(error);
    }

    /* 1. Learn what is at the old address.  Leave hugetlb to the kernel. */
    AWAIT(remap_locked, lock_places(call, v));
    AWAIT(remap_source_found,
          mapping_adopt_all(call, old->start, old->start + SUBPAGE));
    if (call->result == -LINUX_EINVAL) {
        TRY(remap_huge_done, call_request(call, &call->made));
        mapping_update(call, call->result, call->result + page_ceil(v->length),
                       UINT32_MAX, 0);
        tracking_remapped(call, old->start, old->end, call->result,
                          call->result + v->length, false);
        RETURN(call->result);
    }
    error = call->result ?: check_places(call, v);
    if (error) {
        RETURN(error);
    }

    if (v->flags & LINUX_MREMAP_FIXED && v->length == old_length(v) &&
        !(v->flags & IS_PART) && may_span_mappings(call, v)) {
        AWAIT(remap_several_offered, call_routine(call, &moves_several));
        if (call->result == true) {
            TAIL(call_subroutine(call, &move_several, v));
        }
    }

    /*
     * 2. Unmap a fixed target, and the part that shrinking cuts off.  Linux
     * does so even if the call then fails.
     */
    if (v->flags & LINUX_MREMAP_FIXED) {
        TRY(remap_target_found,
            mapping_adopt_ends(call, v->target, v->target + v->length));
        if (must_unmap_target(call, v)) {
            TRY(remap_shrink,
                mapping_unmap(call, v->target, v->target + v->length));
        }
    }
    TRY(remap_shrunk, mapping_unmap(call, old->start + v->length, old->end));
    if (v->length <= old_length(v) && !moves) {
        RETURN(old->start);
    }
    old->end = MIN(old->end, old->start + v->length);

    /* 3. Check what is left, and grow or move it. */
    TRY(remap_check_source, mapping_adopt_ends(call, old->start, old->end));
    AWAIT(remap_source_mapped,
          mapping_ask_if_mapped(call, old->start, old->end));
    error = linux_failed(call->result) && old_length(v) ? -LINUX_EFAULT :
                                                          learn_source(call, v);
    if (error) {
        RETURN(error);
    }
    if (is_shared(v) && v->length > old_length(v)) {
        AWAIT(remap_end_watched, mapping_watch_file_ends(call));
    }
    TAIL(remap_start(call, v));
}

/* Recompute the old range from the call's arguments. */
bool mremap_4k_mend(const Call *call, const Frame *frame, void *variables)
{
    const uint64_t *args = call->made.args;
    Remap *r = variables;

    if (r->flags & IS_PART) {
        r->old.start = args[0] + (r->target - args[4]);
        r->old.end = r->old.start + r->length;
    } else {
        r->old.start = args[0];
        r->old.end = args[0] + subpage_ceil(args[1]);
    }
    return true;
}
