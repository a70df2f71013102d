/*
 * Guard regions in 4K mode: MADV_GUARD_INSTALL and MADV_GUARD_REMOVE
 *
 * Guards exist only in the mapping layer, even for whole pages.  If the kernel
 * guarded a page, no subpage of it could be used again without unguarding the
 * rest.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/proc.h"
#include "ops.h"

/* The range is handled in pieces, whose subpages agree in these bits. */
#define KIND_BITS (MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_WIRED |     \
                   MAPPING_SEALED | MAPPING_FILE | MAPPING_GUARD |      \
                   LINUX_PROT_WRITE)

typedef struct Guarding {
    Walk r;
    uint64_t to;        /* the end of the piece at the cursor */
} Guarding;

/* Linux goes on past a hole, and reports it at the end. */
static ROUTINE(install_guards, Guarding)
{
    Walk *r = &v->r;
    uint32_t value;

    BEGIN;
    for (; r->cursor < r->end; r->cursor = v->to) {
        /*
         * Adopt one page at a time.  Adoption faults the page in, so discard it
         * before adopting the next.
         */
        TRY(guard_adopted,
            mapping_adopt_all(call, r->cursor, r->cursor + SUBPAGE));
        value = mapping_at(call, r->cursor);
        v->to = mapping_run(call, r->cursor, r->end, KIND_BITS);
        if (!value) {
            r->error = -LINUX_ENOMEM;
            AWAIT(guard_gap_passed, proc_find_vma(call, r->cursor));
            v->to = call->result <= 0 ? r->end :
                    MAX(page_floor(proc_found_vma(call).start),
                        page_floor(r->cursor) + GUEST_PAGE);
        } else if (!(value & MAPPING_MAPPED)) {
            r->error = -LINUX_ENOMEM;
        } else if (mapping_seal_forbids(value, LINUX_MADV_GUARD_INSTALL)) {
            RETURN(-LINUX_EPERM);
        } else if (value & MAPPING_WIRED) {
            RETURN(-LINUX_EINVAL);
        } else if (!(value & MAPPING_GUARD)) {
            /*
             * Guard before discarding, so that no other thread's store survives
             * the call.
             */
            mapping_update(call, r->cursor, v->to, 0, MAPPING_GUARD);
            AWAIT(guard_emptied,
                  mapping_discard(call, r->cursor, v->to, LINUX_MADV_DONTNEED));
            if (linux_failed(call->result)) {
                mapping_update(call, r->cursor, v->to, MAPPING_GUARD, 0);
                RETURN(call->result);
            }
        }
    }
    RETURN(r->error);
}

typedef struct GuardAdvice {
    Walk r;
    uint64_t advice;
} GuardAdvice;

static ROUTINE(guard, GuardAdvice)
{
    const Walk *r = &v->r;

    BEGIN;

    /* With an empty range, test whether this kernel has guard regions. */
    TRY(guard_tried, call_kernel(call, NR_madvise, 0, 0, v->advice));
    AWAIT(guard_locked, mapping_begin(call, r, false));
    if (v->advice == LINUX_MADV_GUARD_INSTALL) {
        TAIL(call_subroutine(call, &install_guards, &(Guarding) { *r }));
    }
    mapping_update(call, r->start, r->end, MAPPING_GUARD, 0);
    TRY(guards_removed, mapping_ask_if_mapped(call, r->start, r->end));
    RETURN(mapping_find_hole(call, r->start, r->end) < r->end ? -LINUX_ENOMEM :
                                                                0);
}

void mapping_guard(Call *call, const Walk *range, int advice)
{
    call_subroutine(call, &guard, &(GuardAdvice) { *range, advice });
}
