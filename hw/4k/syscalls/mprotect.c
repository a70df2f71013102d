/*
 * mprotect and pkey_mprotect in 4K mode, and the maximum protection
 *
 * As in Linux, a call that fails has taken effect up to the address where it
 * failed.  Unlike in Linux, it has only removed rights there, and added none.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/lock.h"
#include "syscalls.h"

#define NO_KEY UINT32_MAX

typedef struct Protect {
    Walk r;
    uint64_t prot;
    uint64_t key;
    uint64_t lowered;   /* the rights to take from the maximum */
    uint64_t to;        /* the end of the piece at the cursor */
} Protect;

static uint32_t forbidden_bits(int prot)
{
    return (prot & MAPPING_PROT) << MAPPING_FORBIDDEN_SHIFT;
}

/*
 * Record the new rights in the layer, and return @error.  After an error, only
 * remove rights, and only up to the cursor.
 */
static int64_t commit(Call *call, const Protect *v, int64_t error)
{
    if (error) {
        mapping_update(call, v->r.start, v->r.cursor, ~v->prot & MAPPING_PROT,
                       0);
    } else {
        mapping_update_mapped(call, v->r.start, v->r.end, MAPPING_PROT,
                              mapping_prot_bits(v->prot) |
                              forbidden_bits(v->lowered));
    }
    if (mapping_has(call, page_floor(v->r.start), page_ceil(v->r.end),
                    MAPPING_WIRED)) {
        mapping_expect_copies(call, v->r.start, v->r.end);
    }
    return error;
}

/* The error for giving @prot to a known subpage; or 0 */
static int subpage_error(Call *call, uint32_t value, int prot)
{
    return !(value & MAPPING_MAPPED) ? -LINUX_ENOMEM :
           value & forbidden_bits(prot) ||
           mapping_mdwe_forbids(call, value, prot) ? -LINUX_EACCES :
           value & MAPPING_SEALED ? -LINUX_EPERM : 0;
}

static bool shares_a_page(Call *call, const Walk *r)
{
    vaddr first, after;

    mapping_own_pages(call, r->start, r->end, &first, &after);
    return first > r->start || after < r->end;
}

/* The end of the run from the cursor that is all aliases, or has none */
static vaddr direct_end(Call *call, const Walk *r)
{
    return mapping_run(call, r->cursor, r->end, MAPPING_ALIASED);
}

/*
 * Widen the backing page at the cursor, and set v->to past it.  For an alias,
 * skip in one go all the hidden pages that have the rights already.
 */
static void widen_piece(Call *call, Protect *v)
{
    vaddr from = v->r.cursor, backing = mapping_backing(call, from);
    uint32_t wanted = mapping_backing_bits(v->prot);
    vaddr end = page_ceil(backing + 1);

    if (backing != from && !(wanted & ~mapping_at(call, backing))) {
        end = mapping_run(call, backing, backing + (v->r.end - from), wanted);
    }
    v->to = alias_run(call->space, from, MIN(v->r.end, from + (end - backing)));
    mapping_widen(call, backing, v->prot);
}

/* Have the kernel protect the next run of pages that are alike. */
static void protect_pages(Call *call, Protect *v)
{
    vaddr from = v->r.cursor;

    if (v->key != NO_KEY) {
        v->to = mapping_run(call, from, v->r.end, MAPPING_OF_PAGE);
        call_kernel(call, NR_pkey_mprotect, page_floor(from),
                    page_ceil(v->to) - page_floor(from), v->prot, v->key);
    } else {
        v->to = mapping_run(call, from, page_floor(direct_end(call, &v->r)),
                            MAPPING_OF_PAGE);
        call_kernel(call, NR_mprotect, from, v->to - from, v->prot);
    }
}

static ROUTINE(protect, Protect)
{
    bool sets_maximum = call->made.number == NR_prctl;
    Walk *r = &v->r;

    BEGIN;

    /*
     * 1. Lock the range and adopt its ends.  To set a maximum, adopt every
     * page, because only the layer can hold a maximum.
     */
    if (sets_maximum) {
        AWAIT(set_max_locked, mapping_begin(call, r, false));
    }
    TRY(protect_adopted,
        sets_maximum ? mapping_adopt_all(call, r->start, r->end) :
                       mapping_begin(call, r, true));
    if (mapping_splits(call, r->start, r->end)) {
        RETURN(-LINUX_EINVAL);
    }
    if (call->made.number == NR_mprotect) {
        TRY(protect_counted, mapping_check_count(call, r->start, r->end));
    }
    if (v->key != NO_KEY && (shares_a_page(call, r) ||
                             mapping_has(call, r->start, r->end,
                                         MAPPING_ALIASED))) {
        return call_refuse(call, LINUX_EINVAL,
                           "a protection key for part of a 64K page");
    }

    /* 2. Find the first address at which the call must fail. */
    for (v->to = r->start; v->to < r->end;) {
        r->cursor = v->to;
        v->to = mapping_run(call, r->cursor, r->end,
                            MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_SEALED |
                            LINUX_PROT_EXEC | forbidden_bits(v->prot));
        if (mapping_at(call, r->cursor) & MAPPING_KNOWN) {
            call->result = subpage_error(call, mapping_at(call, r->cursor),
                                         v->prot);
        } else {
            AWAIT(protect_validate,
                  mapping_ask_if_mapped(call, r->cursor, v->to));
        }
        if (call->result) {
            RETURN(commit(call, v, call->result));
        }
    }

    /*
     * 3. Have the kernel give whole pages exactly the new rights.  Widen the
     * pages of aliases, and those that are only partly in the range.
     */
    for (r->cursor = r->start; r->cursor < r->end; r->cursor = v->to) {
        if (v->key == NO_KEY &&
            (r->cursor % GUEST_PAGE ||
             mapping_at(call, r->cursor) & MAPPING_ALIASED ||
             direct_end(call, r) - r->cursor < GUEST_PAGE)) {
            AWAIT(protect_piece_done, widen_piece(call, v));
        } else {
            AWAIT(protect_pages_done, protect_pages(call, v));

            /*
             * Record the pages' new rights.  After a failure record none,
             * because the kernel may have changed some of the pages.
             */
            if (mapping_at(call, r->cursor) & MAPPING_KNOWN) {
                mapping_update(call, page_floor(r->cursor), page_ceil(v->to),
                               MAPPING_BACKING_PROT,
                               linux_failed(call->result) ? 0 :
                               mapping_backing_bits(v->prot));
            }
        }
        if (linux_failed(call->result)) {
            RETURN(commit(call, v, call->result));
        }
    }
    RETURN(commit(call, v, 0));
}

/*
 * PROT_GROWSDOWN extends the range down to the start of its VMA, which only the
 * kernel knows.  So the kernel goes first, and the layer follows.
 */
static ROUTINE(protect_stack, Protect)
{
    vaddr start = page_floor(v->r.start);

    BEGIN;
    AWAIT(protect_stack, mapping_begin(call, &v->r, false));
    if (mapping_has(call, start, v->r.end, MAPPING_SEALED)) {
        RETURN(-LINUX_EPERM);
    }
    TRY(protect_stack_done,
        call_kernel(call, NR_mprotect, start, v->r.end - start, v->prot));

    /* The kernel knows of no aliases or maximums, so apply those now. */
    if (mapping_has(call, start, page_ceil(v->r.end),
                    MAPPING_ALIASED | MAPPING_FORBIDDEN)) {
        v->prot &= ~LINUX_PROT_GROWSDOWN;
        TAIL(call_subroutine(call, &protect, v));
    }
    mapping_update_mapped(call, start, page_ceil(v->r.end), MAPPING_PROT,
                          mapping_prot_bits(v->prot));
    if (mapping_at(call, start) & MAPPING_KNOWN) {
        mapping_update(call, start, start + GUEST_PAGE, MAPPING_BACKING_PROT,
                       0);
    }
    RETURN(0);
}

/*
 * Whether this mprotect can be done in the layer alone, with no request: it
 * covers no whole page, and the kernel's pages already have the rights.
 */
bool is_quick_flip(const Syscall *made, Space *space)
{
    uint64_t start = made->args[0], length = made->args[1],
             prot = made->args[2];
    uint32_t wanted = MAPPING_MAPPED | mapping_backing_bits(prot);
    vaddr end = start + subpage_ceil(length);

    return space && space->mode_4k && space->splits_left &&
           !(start % SUBPAGE) && start < SUBPROT_USER_END && length &&
           length < 2 * GUEST_PAGE && !(prot & ~LINUX_PROT_RWX) &&
           page_ceil(start) + GUEST_PAGE > end &&
           !mapping_kernel_must_see(space) &&
           !range_is_locked(space, NULL, start, end) &&
           space_span(space, LAYER_MAPPING, start, end,
                      wanted | MAPPING_NO_SPLIT | MAPPING_SEALED |
                          MAPPING_ALIASED | MAPPING_HIDDEN |
                          forbidden_bits(prot),
                      wanted) == end &&
           space_has_room_for_range(space);
}

ROUTINE(flip_4k, NoVariables)
{
    const uint64_t *args = call->made.args;

    call->space->splits_left--;
    mapping_update(call, args[0], args[0] + subpage_ceil(args[1]), MAPPING_PROT,
                   mapping_prot_bits(args[2]));
    RETURN(0);
}

ROUTINE(mprotect_4k, Protect)
{
    int error = mapping_take_range(call, &v->r, LINUX_ENOMEM);

    if (error || v->r.start == v->r.end) {
        RETURN(error);
    }
    v->prot = call->made.args[2];
    v->key = call->made.number == NR_pkey_mprotect ?
             (uint32_t)call->made.args[3] : NO_KEY;
    if (v->prot & LINUX_PROT_GROWSDOWN) {
        TAIL(call_subroutine(call, &protect_stack, v));
    }
    if (v->prot & ~(LINUX_PROT_RWX | LINUX_PROT_SEM)) {
        RETURN(-LINUX_EINVAL);
    }
    v->prot = mapping_implied_prot(call, v->prot);
    TAIL(call_subroutine(call, &protect, v));
}

ROUTINE(uvm_set_maximum, Protect)
{
    int error = mapping_take_range(call, &v->r, LINUX_ENOMEM);

    if (error) {
        RETURN(error);
    }
    v->prot = (uint8_t)call->made.args[4];
    v->lowered = ~(call->made.args[4] >> 8);
    v->key = NO_KEY;
    if ((v->prot | ~v->lowered) & ~LINUX_PROT_RWX || v->prot & v->lowered) {
        RETURN(-LINUX_EINVAL);
    }
    if (v->r.start == v->r.end) {
        RETURN(0);
    }
    TAIL(call_subroutine(call, &protect, v));
}
