/*
 * mremap in 4K mode: growing and moving one mapping
 *
 * The kernel moves pages that the mapping has to itself, and duplicates shared
 * ones.  A loader's segment that was copied into place is copied again.
 * Anything else moves in pieces (remap-pieces.c).  Each routine here ends by
 * handing the same variables to the next:
 *
 *     mremap_4k -> grow_in_place ------------------> finish_pages
 *         |             |                              ^    |
 *         '-------------'--> move -> move_by_kernel ---'    v
 *                              |           '-> move_in_pieces -> release_source
 *                              '-------------> move_by_copy ------^
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/cutils.h"
#include "subprot/hw/tracking/tracking.h"
#include "remap.h"

#define SUBPAGES_PER_TURN 1024

/* In Remap.flags: move this shared mapping, instead of duplicating it. */
#define MOVES_WHOLE BIT_ULL(32)

static bool is_duplicated(const Remap *r)
{
    return is_shared(r) && !(r->flags & MOVES_WHOLE);
}

/*
 * A growing mapping first fills the holes after its old end, in the same page.
 * Return where that part ends: at the page's end, or at the mapping's new end
 * if that is sooner.  @start is the mapping's start, before or after a move.
 */
static vaddr slack_end(const Remap *r, vaddr start)
{
    return MIN(page_ceil(start + old_length(r)), start + r->length);
}

/*
 * Whether growing the kernel's VMA would give the new part the right bytes and
 * the right mlock state
 */
static bool kernel_can_grow(Call *call, const Remap *r)
{
    return !(r->value & (MAPPING_COPIED | MAPPING_ALIASED)) &&
           (r->value & MAPPING_WIRED ||
            !mapping_has(call, page_floor(r->old.end - 1),
                         page_ceil(r->old.end), MAPPING_WIRED)) &&
           (!is_anonymous(r) || !(r->value & MAPPING_BACKING_FILE)) &&
           (is_anonymous(r) || is_shared(r) ||
            slack_end(r, r->old.start) == r->old.end ||
            !mapping_has(call, page_floor(r->old.end), page_ceil(r->old.end),
                         MAPPING_OF_BYTES));
}

static bool owns_pages(Call *call, vaddr start, vaddr end)
{
    vaddr first, after;

    mapping_own_pages(call, start, end, &first, &after);
    return first <= start && after >= end && first < after;
}

static void move_guards(Call *call, const Remap *r)
{
    vaddr at = r->old.start, end = r->old.end, shift = r->target - at;

    while ((at = mapping_find(call, at, end, MAPPING_GUARD)) < end) {
        vaddr after = mapping_run(call, at, end, MAPPING_GUARD);

        mapping_update(call, at + shift, after + shift, 0, MAPPING_GUARD);
        mapping_update(call, at, after, MAPPING_GUARD, 0);
        at = after;
    }
}

/* Record the finished move or growth, and return the call's result. */
static vaddr record_success(Call *call, const Remap *r)
{
    if (r->value & (MAPPING_NO_SPLIT | MAPPING_NO_MERGE)) {
        mapping_update(call, r->target, r->target + SUBPAGE, 0, MAPPING_FIRST);
    }
    mapping_expect_copies(call, r->target, r->target + r->length);
    tracking_remapped(call, r->old.start, r->old.end, r->target,
                      r->target + r->length, r->flags & LINUX_MREMAP_DONTUNMAP);
    return r->target;
}

static ROUTINE(release_source, Remap)
{
    BEGIN;
    TRY(remap_done, v->flags & LINUX_MREMAP_DONTUNMAP ?
        mapping_discard(call, v->old.start, v->old.end,
                        LINUX_MADV_DONTNEED_LOCKED) :
        mapping_unmap(call, v->old.start, v->old.end));
    AWAIT(remap_released,
          mapping_release_ends(call, v->old.start, v->old.end));
    RETURN(record_success(call, v));
}

static void map_target(Call *call, const Remap *r)
{
    bool fixed = r->flags & LINUX_MREMAP_FIXED;
    MapRequest request = anonymous_like(r, fixed ? r->target : 0, r->length,
                                        fixed ? LINUX_MAP_FIXED : 0);

    request.prot |= LINUX_PROT_RW;
    request.entry = 0;
    mapping_map(call, request);
}

static bool copy_subpage(Call *call, const Remap *r)
{
    uint8_t bytes[SUBPAGE];

    return call_read(call, r->old.cursor, bytes, SUBPAGE) &&
           (buffer_is_zero(bytes, SUBPAGE) ||
            call_write(call, r->target + (r->old.cursor - r->old.start), bytes,
                       SUBPAGE));
}

static ROUTINE(move_by_copy, Remap)
{
    Walk *old = &v->old;

    BEGIN;
    if (v->length > old_length(v)) {
        return call_refuse(call, LINUX_ENOMEM,
                           "growing a loader's segment that is a copy");
    }
    TRY(remap_copy_mapped, map_target(call, v));
    v->target = call->result;

    old->cursor = old->start;
    while ((old->cursor = mapping_find(call, old->cursor, old->end,
                                       MAPPING_OF_BYTES |
                                       MAPPING_BACKING_FILE)) < old->end) {
        TRY(remap_copy_subpage,
            mapping_widen(call, old->cursor, LINUX_PROT_READ));
        COPY(copy_subpage(call, v));
        old->cursor += SUBPAGE;
        if (!((old->cursor >> SUBPAGE_BITS) % SUBPAGES_PER_TURN)) {
            AWAIT(remap_copy, call_yield(call));
        }
    }

    mapping_update(call, v->target, v->target + v->length, MAPPING_OF_ENTRY,
                   entry_bits(v) | (is_anonymous(v) ? 0 : MAPPING_COPIED));
    if (!is_anonymous(v) &&
        !mapping_has(call, old->start, old->end, MAPPING_TOUCHED)) {
        mapping_update(call, v->target, v->target + v->length, MAPPING_TOUCHED,
                       0);
    }
    move_guards(call, v);
    TAIL(call_subroutine(call, &release_source, v));
}

static ROUTINE(move_in_pieces, Remap)
{
    BEGIN;
    TRY(remap_pieces_moved, is_anonymous(v) ? remap_by_grafts(call, v) :
                                              remap_by_aliases(call, v));
    v->target = call->result;
    if (v->flags & LINUX_MREMAP_DONTUNMAP) {
        mapping_update(call, v->old.start, v->old.end, MAPPING_GUARD, 0);
        RETURN(record_success(call, v));
    }
    TAIL(call_subroutine(call, &release_source, v));
}

/*
 * The kernel has moved or grown the pages.  Extend the mapping over the holes
 * in its old last page, and give up the source.
 */
static ROUTINE(finish_pages, Remap)
{
    vaddr old_end = v->target + old_length(v), end = slack_end(v, v->target);

    BEGIN;
    if (is_anonymous(v)) {
        TRY(remap_slack_cleared, mapping_zero(call, old_end, end));
    }
    mapping_update(call, old_end, end, MAPPING_OF_ENTRY, entry_bits(v));
    if (v->target != v->old.start && is_duplicated(v)) {
        TAIL(call_subroutine(call, &release_source, v));
    }
    if (v->target != v->old.start && !(v->flags & LINUX_MREMAP_DONTUNMAP)) {
        mapping_forget(call, page_floor(v->old.start), page_ceil(v->old.end));
    }
    RETURN(record_success(call, v));
}

/*
 * Request mremap of the whole pages.  With an old length of 0, the kernel
 * duplicates a shared mapping and keeps the source.
 */
static void remap_pages(Call *call, const Remap *r)
{
    vaddr first = page_floor(r->old.start);

    call_kernel(call, NR_mremap, first,
                is_duplicated(r) ? 0 : page_ceil(r->old.end) - first,
                page_ceil(r->old.start + r->length) - first,
                (uint32_t)r->flags &
                    ~(is_shared(r) ? LINUX_MREMAP_DONTUNMAP : 0),
                r->flags & LINUX_MREMAP_FIXED ? page_floor(r->target) : 0);
}

static void enter_target(Call *call, const Remap *r)
{
    vaddr first = page_floor(r->old.start), after = page_ceil(r->old.end);
    bool has_bytes = mapping_has(call, first, after, MAPPING_OF_BYTES) ||
                     tracking_find_claim(call, first, after) < after;

    mapping_enter(call, r->target, r->target + r->length, entry_bits(r) |
                  (r->value & MAPPING_OF_PAGE & ~MAPPING_BACKING_PROT) |
                  mapping_backing_bits(r->value));
    mapping_update(call, page_floor(r->target),
                   page_ceil(r->target + old_length(r)), 0,
                   has_bytes ? MAPPING_TOUCHED : 0);
    move_guards(call, r);

    /* No lock covers a target that the kernel chose, so claim it at once. */
    tracking_claim(call, r->target, r->target + r->length);
}

static void protect_pages(Call *call, vaddr start, vaddr end, uint32_t value)
{
    call_kernel(call, NR_mprotect, page_floor(start),
                page_ceil(end) - page_floor(start), value & MAPPING_PROT);
}

static ROUTINE(move_by_kernel, Remap)
{
    const Walk *old = &v->old;

    BEGIN;
    if (is_shared(v) && old_length(v) && !(v->flags & LINUX_MREMAP_DONTUNMAP) &&
        owns_pages(call, old->start, old->end)) {
        v->flags |= MOVES_WHOLE;
    }
    if (is_duplicated(v) && old_length(v)) {
        AWAIT(remap_bounds_known,
              mapping_ask_if_one_vma(call, old->start, old->end));
        if (call->result == -LINUX_EFAULT) {
            TAIL(call_subroutine(call, &move_in_pieces, v));
        }
    }
    if (!is_duplicated(v)) {
        /*
         * Give all the pages one protection, so that the kernel merges their
         * VMAs: mremap needs a single one.
         */
        TRY(remap_move_pages,
            protect_pages(call, old->start, old->end, v->value));
        mapping_update(call, page_floor(old->start), page_ceil(old->end),
                       MAPPING_BACKING_PROT, mapping_backing_bits(v->value));
    }

    if (v->flags & LINUX_MREMAP_FIXED) {
        mapping_fence(call, v->target, v->target + v->length);
    }
    AWAIT(remap_moved, remap_pages(call, v));
    if (v->flags & LINUX_MREMAP_FIXED && linux_failed(call->result)) {
        mapping_unfence(call, v->target, v->target + v->length);
    }
    if (call->result == -LINUX_EFAULT) {
        /* This one 4K mapping spans several of the kernel's VMAs. */
        TAIL(call_subroutine(call, &move_in_pieces, v));
    }
    if (linux_failed(call->result)) {
        RETURN(call->result);
    }
    v->target = call->result + old->start % GUEST_PAGE;
    enter_target(call, v);

    TRY(remap_clear_slack,
        protect_pages(call, v->target, v->target + v->length, v->value));
    TAIL(call_subroutine(call, &finish_pages, v));
}

static bool kernel_can_move(Call *call, const Remap *r)
{
    if (r->flags & LINUX_MREMAP_FIXED &&
        ((r->target - r->old.start) % GUEST_PAGE ||
         !owns_pages(call, r->target, r->target + r->length))) {
        return false;
    }
    if (r->value & MAPPING_ALIASED ||
        mapping_has(call, r->old.start, r->old.end, MAPPING_ALIASED)) {
        return false;
    }
    return is_shared(r) ||
           (owns_pages(call, r->old.start, r->old.end) &&
            !mapping_has(call, r->old.start, r->old.end, MAPPING_COPIED) &&
            kernel_can_grow(call, r));
}

static ROUTINE(move, Remap)
{
    const Routine *way;

    if (!(v->flags & LINUX_MREMAP_MAYMOVE)) {
        RETURN(-LINUX_ENOMEM);
    }
    way = kernel_can_move(call, v) ? &move_by_kernel :
          !is_anonymous(v) && mapping_has(call, v->old.start, v->old.end,
                                          MAPPING_COPIED) ? &move_by_copy :
                                                            &move_in_pieces;
    TAIL(call_subroutine(call, way, v));
}

static ROUTINE(grow_in_place, Remap)
{
    vaddr last = page_floor(v->old.end - 1), end = v->old.start + v->length;

    BEGIN;
    v->target = v->old.start;
    if (!old_length(v) || end > call_task_size(call) ||
        mapping_has(call, v->old.end, end, MAPPING_MAPPED | MAPPING_HIDDEN)) {
        TAIL(call_subroutine(call, &move, v));
    }

    AWAIT(remap_growth_adopted, mapping_adopt_ends(call, v->old.end, end));
    if (!call->result && kernel_can_grow(call, v)) {
        mapping_fence(call, v->old.end, end);
        AWAIT(remap_grown, call_kernel(call, NR_mremap, last, GUEST_PAGE,
                                       page_ceil(end) - last, 0));
        if (!linux_failed(call->result)) {
            if (last + GUEST_PAGE < end) {
                mapping_enter(call, last + GUEST_PAGE, end,
                              entry_bits(v) | (v->value & MAPPING_OF_PAGE));
            }
            TAIL(call_subroutine(call, &finish_pages, v));
        }
        mapping_unfence(call, v->old.end, end);
    }

    /* Otherwise try to add a second mapping of the same kind after it. */
    if (is_anonymous(v) || !(v->value & MAPPING_COPIED)) {
        AWAIT(remap_grafted, !is_anonymous(v) ? remap_extend(call, v) :
              mapping_map(call, anonymous_like(v, v->old.end, end - v->old.end,
                                               LINUX_MAP_FIXED_NOREPLACE)));
        if (!linux_failed(call->result)) {
            RETURN(record_success(call, v));
        }
    }
    TAIL(call_subroutine(call, &move, v));
}

void remap_start(Call *call, const Remap *r)
{
    bool moves = r->flags & (LINUX_MREMAP_FIXED | LINUX_MREMAP_DONTUNMAP);

    call_subroutine(call, moves ? &move : &grow_in_place, r);
}
