/*
 * mremap piece by piece, where the kernel cannot move the mapping's pages
 *
 * Each piece moves in one step.  So another thread reads either the target's
 * old bytes or the moved ones, and each of its stores ends up at the source or
 * at the target.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "remap.h"

#define PAGES_PER_TURN 64

/* An anonymous subpage with none of these has nothing to move. */
#define MOVED_BITS (MAPPING_ANY_BYTES | MAPPING_ALIASED | MAPPING_GUARD)

typedef struct Pieces {
    Remap r;
    uint64_t at, to;        /* the current piece, as offsets in the mapping */
    uint64_t was_occupied;  /* something was mapped at the target */
} Pieces;

/* Unless something is mapped at the target, reserve it with no access. */
static void reserve_target(Call *call, Pieces *v, uint64_t skew)
{
    const Remap *r = &v->r;
    bool fixed = r->flags & LINUX_MREMAP_FIXED;

    call->result = r->target;
    v->was_occupied =
        fixed &&
        mapping_has(call, r->target, r->target + r->length, MAPPING_MAPPED);
    if (!v->was_occupied) {
        mapping_map(call, (MapRequest) {
            r->target, skew + r->length, 0,
            LINUX_MAP_PRIVATE | LINUX_MAP_ANONYMOUS |
            (fixed ? LINUX_MAP_FIXED : 0), -1
        });
    }
}

static uint32_t guard_at(Call *call, vaddr address)
{
    return mapping_at(call, address) & MAPPING_GUARD;
}

/* Graft the next piece.  It crosses no page boundary at source or target. */
static void graft_piece(Call *call, Pieces *v)
{
    const Remap *r = &v->r;
    vaddr source = r->old.start + v->at, target = r->target + v->at;
    vaddr end = MIN(r->old.end, page_ceil(source + 1));

    end = MIN(end, source + (page_ceil(target + 1) - target));
    end = alias_run(call->space, source,
                    mapping_run(call, source, end, MAPPING_GUARD));
    v->to = end - r->old.start;
    mapping_graft(call, (Graft) {
        target, r->target + v->to, entry_bits(r) | guard_at(call, source),
        source, r->flags & LINUX_MREMAP_DONTUNMAP
    });
}

/*
 * The offset at which the run of whole, plain anonymous pages from v->at ends;
 * v->at if there is none
 */
static uint64_t whole_pages_end(Call *call, const Pieces *v)
{
    const uint32_t bars = MAPPING_ALIASED | MAPPING_GUARD |
                          MAPPING_BACKING_FILE | MAPPING_BACKING_SHARED;
    const Remap *r = &v->r;
    vaddr source = r->old.start + v->at;

    return source % GUEST_PAGE || mapping_at(call, source) & bars ? v->at :
           page_floor(mapping_run(call, source, r->old.end,
                                  MAPPING_OF_PAGE | bars)) - r->old.start;
}

/*
 * Block or unblock access to the source, from @start to the end of the piece.
 * With MREMAP_DONTUNMAP the source stays accessible.
 */
static void block_source(Call *call, const Pieces *v, vaddr start, bool blocked)
{
    if (!(v->r.flags & LINUX_MREMAP_DONTUNMAP)) {
        mapping_update(call, start, v->r.old.start + v->to, MAPPING_GUARD,
                       blocked ? MAPPING_GUARD : 0);
    }
}

/*
 * Have the kernel move whole pages from v->at on, and return their size, which
 * may be 0.  Access to the source is blocked first, so that no store is left
 * behind.  Its addresses stay reserved, by MREMAP_DONTUNMAP.
 */
static ROUTINE(move_whole_pages, Pieces)
{
    const Remap *r = &v->r;
    vaddr source = r->old.start + v->at, target = r->target + v->at;

    BEGIN;
    if (target % GUEST_PAGE) {
        RETURN(0);
    }
    for (v->to = whole_pages_end(call, v); v->to > v->at + GUEST_PAGE;
         v->to = v->at + page_floor((v->to - v->at) / 2)) {
        AWAIT(whole_pages_bounded,
              mapping_ask_if_one_vma(call, source, r->old.start + v->to));
        if (call->result != -LINUX_EFAULT) {
            break;
        }
    }
    if (v->to <= v->at) {
        RETURN(0);
    }
    block_source(call, v, source, true);
    AWAIT(whole_pages_moved,
          call_kernel(call, NR_mremap, source, v->to - v->at, v->to - v->at,
                      LINUX_MREMAP_MAYMOVE | LINUX_MREMAP_FIXED |
                      LINUX_MREMAP_DONTUNMAP, target));
    if (linux_failed(call->result)) {
        /* Reserve the target again: the failed mremap may have unmapped it. */
        block_source(call, v, source, false);
        TAIL(mapping_cover(call, target, r->target + v->to, LINUX_MAP_FIXED));
    }
    mapping_enter(call, target, r->target + v->to, entry_bits(r) |
                  (mapping_at(call, source) & MAPPING_OF_PAGE) |
                  MAPPING_TOUCHED);
    RETURN(v->to - v->at);
}

/*
 * Map fresh zeros at a part of the target.  Use MAP_NORESERVE, since it is not
 * known whether the source counted against the overcommit limit.
 */
static void map_empty_part(Call *call, const Remap *r, uint64_t from,
                           uint64_t to)
{
    mapping_map(call, anonymous_like(r, r->target + from, to - from,
                                     LINUX_MAP_FIXED | LINUX_MAP_NORESERVE));
}

/*
 * Skip the pages from v->at on that have never been used and so need no
 * copying: map fresh zeros at the target, and return their size.
 */
static ROUTINE(pass_unused_pages, Pieces)
{
    const Remap *r = &v->r;
    vaddr source = r->old.start + v->at;
    uint64_t size;

    BEGIN;
    v->to = whole_pages_end(call, v);
    if (v->to <= v->at) {
        RETURN(0);
    }
    AWAIT(unused_pages_found,
          mapping_measure_unused(call, source, r->old.start + v->to));
    if (!call->result) {
        RETURN(0);
    }
    v->to = v->at + call->result;

    /*
     * Block access, then check residency again: another thread may have written
     * since the first check.
     */
    block_source(call, v, source, true);
    AWAIT(unused_pages_closed,
          mapping_measure_unused(call, source, r->old.start + v->to));
    size = call->result;
    block_source(call, v, source + size, false);
    v->to = v->at + size;
    if (size) {
        AWAIT(unused_pages_mapped, map_empty_part(call, r, v->at, v->to));
    }
    if (linux_failed(call->result)) {
        block_source(call, v, source, false);
        RETURN(call->result);
    }
    RETURN(v->to - v->at);
}

static void yield_now_and_then(Call *call, uint64_t from, uint64_t to)
{
    if ((from ^ to) / (PAGES_PER_TURN * GUEST_PAGE)) {
        call_yield(call);
    }
}

static ROUTINE(graft_pieces, Pieces)
{
    Remap *r = &v->r;

    BEGIN;
    if (r->length > old_length(r)) {
        TRY(grafts_grown, map_empty_part(call, r, old_length(r), r->length));
    }
    for (; v->at < old_length(r); v->at = v->to) {
        vaddr source = r->old.start + v->at;
        vaddr used = mapping_find(call, source, r->old.end, MOVED_BITS);

        if (used > source) {
            v->to = used - r->old.start;
            TRY(grafts_gap_mapped, map_empty_part(call, r, v->at, v->to));
            continue;
        }
        TRY(grafts_pages_moved, call_subroutine(call, &move_whole_pages, v));
        if (!call->result) {
            TRY(grafts_pages_passed,
                call_subroutine(call, &pass_unused_pages, v));
        }
        if (call->result) {
            v->to = v->at + call->result;
            AWAIT(grafts_pages_yielded, yield_now_and_then(call, v->at, v->to));
            continue;
        }
        TRY(grafts_page_learned,
            mapping_adopt_all(call, r->target + v->at,
                              r->target + v->at + SUBPAGE));
        if (!mapping_at(call, r->target + v->at)) {
            TRY(grafts_page_covered,
                mapping_cover(call, r->target + v->at,
                              r->target + v->at + SUBPAGE, LINUX_MAP_FIXED));
        }
        TRY(grafts_piece_moved, graft_piece(call, v));
        AWAIT(grafts_yielded, yield_now_and_then(call, v->at, v->to));
    }
    RETURN(0);
}
COLLECTED(graft_pieces)

/*
 * After a failure, move the pieces below v->at back to the source, whose pages
 * are still mapped, and unmap the target.
 */
static ROUTINE(return_grafts, Pieces)
{
    Remap *r = &v->r;
    vaddr end = r->old.start + MIN(v->at, old_length(r));

    BEGIN;
    for (r->old.cursor = r->old.start;
         (r->old.cursor = mapping_find(call, r->old.cursor, end, MOVED_BITS)) <
         end; r->old.cursor += SUBPAGE) {
        vaddr target = r->target + (r->old.cursor - r->old.start);

        TRY(grafts_returned, mapping_graft(call, (Graft) {
            r->old.cursor, r->old.cursor + SUBPAGE,
            entry_bits(r) | guard_at(call, target), target
        }));
        AWAIT(grafts_return_yielded,
              yield_now_and_then(call, r->old.cursor, r->old.cursor + SUBPAGE));
    }
    TAIL(mapping_unmap(call, r->target, r->target + r->length));
}

static ROUTINE(move_by_grafts, Pieces)
{
    Remap *r = &v->r;

    /*
     * If the target is not fixed, give it the source's offset in the page, so
     * that the kernel can move whole pages with no copying.
     */
    uint64_t skew = r->flags & LINUX_MREMAP_FIXED ||
                    page_ceil(r->old.start) >= page_floor(r->old.end) ? 0 :
                    r->old.start % GUEST_PAGE;

    BEGIN;

    /*
     * Check the growth against RLIMIT_DATA with a trial mapping.  The kernel
     * does not check memory that replaces a reservation.
     */
    if (r->length > old_length(r) && r->value & LINUX_PROT_WRITE) {
        TRY(grafts_growth_tried,
            mapping_hide_anonymous(call, r->length - old_length(r),
                                   LINUX_PROT_RW));
        AWAIT(grafts_trial_swept, mapping_sweep(call));
    }
    TRY(grafts_reserved, reserve_target(call, v, skew));
    r->target = call->result + skew;
    mapping_update(call, r->target - skew, r->target, MAPPING_OF_ENTRY, 0);
    AWAIT(grafts_moved, call_subroutine(call, &graft_pieces, v));
    if (!linux_failed(call->result)) {
        RETURN(r->target);
    }
    call_collect(call, &graft_pieces, v);
    r->old.error = call->result;
    AWAIT(grafts_undone, call_subroutine(call, &return_grafts, v));
    RETURN(r->old.error);
}

void remap_by_grafts(Call *call, const Remap *r)
{
    call_subroutine(call, &move_by_grafts, &(Pieces) { *r });
}

typedef struct Extension {
    Remap r;
    uint64_t twin, skipped;     /* skipped: the new part's offset in the twin */
    uint64_t room;
} Extension;

/*
 * Map the part of the file that follows the old range, and return its hidden
 * address.  There is no descriptor, so make a twin of the last page and grow
 * it.
 */
static ROUTINE(map_sequel, Extension)
{
    const Remap *r = &v->r;
    vaddr last = mapping_backing(call, MAX(r->old.start + SUBPAGE, r->old.end) -
                                       SUBPAGE);
    uint64_t length = page_ceil(v->skipped + r->length - old_length(r));

    BEGIN;
    v->skipped = last % GUEST_PAGE + (old_length(r) ? SUBPAGE : 0);
    TRY(sequel_twinned, mapping_twin(call, last, last));
    v->twin = call->result;
    TRY(sequel_cleaned, mapping_drop_pages(call, v->twin, GUEST_PAGE));
    TRY(sequel_reserved, mapping_hide_anonymous(call, length, 0));
    v->room = call->result;
    TRY(sequel_grown, call_kernel(call, NR_mremap, v->twin, GUEST_PAGE, length,
                                  LINUX_MREMAP_MAYMOVE | LINUX_MREMAP_FIXED,
                                  v->room));
    mapping_update(call, v->room, v->room + length, MAPPING_OF_PAGE,
                   mapping_at(call, v->twin) & MAPPING_OF_PAGE);
    mapping_forget_hidden(call, v->twin, v->twin + GUEST_PAGE);
    RETURN(v->room + v->skipped);
}

static void link_part(Call *call, const Remap *r, uint64_t from, uint64_t to,
                      vaddr backing, uint32_t more)
{
    mapping_link(call, r->target + from, r->target + to, backing,
                 MAPPING_OF_ENTRY, entry_bits(r) | more);
}

static bool needs_no_twin(Call *call, const Pieces *v)
{
    return !(v->r.flags & LINUX_MREMAP_DONTUNMAP) &&
           mapping_at(call, v->r.old.start + v->at) & MAPPING_ALIASED;
}

/*
 * Set the end of the piece at v->at, and return the hidden page that is to back
 * it: a new twin, or the page that it is already an alias of.
 */
static void twin_piece(Call *call, Pieces *v, uint64_t most)
{
    vaddr source = v->r.old.start + v->at;
    vaddr backing = mapping_backing(call, source);
    vaddr end = mapping_run(call, source, v->r.old.end, MAPPING_GUARD);

    end = backing + MIN(alias_run(call->space, source, end) - source, most);
    call->result = page_floor(backing);
    if (!needs_no_twin(call, v)) {
        end = mapping_twin_end(call, backing, end);
        mapping_twin(call, backing, end);
    }
    v->to = v->at + (end - backing);
}

static void link_piece(Call *call, const Pieces *v, vaddr page)
{
    vaddr source = v->r.old.start + v->at, end = v->r.old.start + v->to;
    vaddr backing = page + mapping_backing(call, source) % GUEST_PAGE;
    uint32_t guard = guard_at(call, source);

    if (v->r.flags & LINUX_MREMAP_DONTUNMAP) {
        mapping_update(call, source, end, MAPPING_GUARD, 0);
    } else {
        mapping_update(call, source, end, MAPPING_OF_ALIAS | MAPPING_PROT,
                       MAPPING_GUARD);
    }
    link_part(call, &v->r, v->at, v->to, backing, guard);
}

/*
 * After a failure, link the moved pieces back to the source.  Then unmap the
 * target, as Linux does.
 */
static void undo_pieces(Call *call, const Pieces *v)
{
    const Remap *r = &v->r;

    /*
     * Each run takes room in the maps.  Only the ranges of a forged call, which
     * can overlap or wrap around, make more.
     */
    size_t runs = space_size(call->space);

    for (uint64_t at = 0, to; at < v->at && runs--; at = to) {
        vaddr target = r->target + at, backing = mapping_backing(call, target);
        uint32_t guard = guard_at(call, target);

        to = mapping_run(call, target, r->target + v->at, MAPPING_GUARD);
        to = alias_run(call->space, target, to) - r->target;
        mapping_update(call, target, r->target + to, MAPPING_OF_ALIAS |
                       MAPPING_PROT, 0);
        mapping_link(call, r->old.start + at, r->old.start + to, backing,
                     MAPPING_OF_ENTRY, entry_bits(r) | guard);
    }
    mapping_unmap(call, r->target, r->target + r->length);
}

static ROUTINE(move_by_aliases, Pieces)
{
    Remap *r = &v->r;

    BEGIN;
    TRY(aliases_reserved, reserve_target(call, v, 0));
    r->target = call->result;
    if (r->length > old_length(r)) {
        AWAIT(aliases_grown,
              call_subroutine(call, &map_sequel, &(Extension) { *r }));
        if (!linux_failed(call->result)) {
            link_part(call, r, old_length(r), r->length, call->result, 0);
        }
    }
    while (v->at < old_length(r) && !linux_failed(call->result)) {
        AWAIT(aliases_twinned, twin_piece(call, v, UINT64_MAX));
        if (call->result == -LINUX_EFAULT) {
            /* The piece spans several VMAs, so retry with a single subpage. */
            AWAIT(aliases_page_twinned, twin_piece(call, v, SUBPAGE));
        }
        if (!linux_failed(call->result)) {
            link_piece(call, v, call->result);
            v->at = v->to;
        }
    }
    if (linux_failed(call->result)) {
        r->old.error = call->result;
        AWAIT(aliases_undone, undo_pieces(call, v));
        RETURN(r->old.error);
    }
    if (v->was_occupied) {
        AWAIT(aliases_covered, mapping_cover(call, r->target,
                                             r->target + r->length,
                                             LINUX_MAP_FIXED));
        AWAIT(aliases_released,
              mapping_release_ends(call, r->target, r->target + r->length));
    }
    RETURN(r->target);
}

void remap_by_aliases(Call *call, const Remap *r)
{
    call_subroutine(call, &move_by_aliases, &(Pieces) { *r });
}

static ROUTINE(extend, Remap)
{
    vaddr end = v->old.start + v->length;

    BEGIN;
    TRY(extension_adopted, mapping_adopt_ends(call, v->old.end, end));
    if (mapping_has(call, v->old.end, end, MAPPING_MAPPED | MAPPING_HIDDEN)) {
        RETURN(-LINUX_ENOMEM);
    }
    TRY(extension_mapped,
        call_subroutine(call, &map_sequel, &(Extension) { *v }));
    v->old.cursor = call->result;
    TRY(extension_covered,
        mapping_cover(call, v->old.end, end, LINUX_MAP_FIXED_NOREPLACE));
    link_part(call, v, old_length(v), v->length, v->old.cursor, 0);
    RETURN(0);
}

void remap_extend(Call *call, const Remap *r)
{
    call_subroutine(call, &extend, r);
}
