/*
 * madvise in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/kernel.h"
#include "subprot/hw/tracking/tracking.h"
#include "syscalls.h"

static int made_advice(const Call *call)
{
    return call->made.args[call->made.number == NR_process_madvise ? 3 : 2];
}

static ROUTINE(advise_discard, Walk)
{
    BEGIN;
    AWAIT(advise_discard_locked, mapping_begin(call, v, false));
    AWAIT(advise_discard, mapping_adopt_ends(call, v->start, v->end));
    if (call->result == -LINUX_EINVAL && !(v->start % GUEST_PAGE)) {
        /* The range ends inside a hugetlb page, which Linux leaves alone. */
        v->end = page_floor(v->end);
    } else if (linux_failed(call->result)) {
        RETURN(call->result);
    }
    TAIL(mapping_discard(call, v->start, v->end, made_advice(call)));
}

#define KIND_BITS (MAPPING_FILE | MAPPING_BACKING_SHARED | MAPPING_OF_ALIAS)

/* Record the advice for a run of known subpages that are alike. */
static int set_inheritance(Call *call, vaddr start, vaddr end, int advice)
{
    uint32_t value = mapping_at(call, start);
    uint32_t bit = advice <= LINUX_MADV_DOFORK ? MAPPING_DONTFORK :
                                                 MAPPING_WIPEONFORK;
    bool set = advice == LINUX_MADV_DONTFORK || advice == LINUX_MADV_WIPEONFORK;

    if (!(value & MAPPING_MAPPED)) {
        return -LINUX_ENOMEM;
    }
    if (mapping_seal_forbids(value, advice)) {
        return -LINUX_EPERM;
    }
    if (advice == LINUX_MADV_WIPEONFORK &&
        !mapping_is_private_anonymous(value)) {
        return -LINUX_EINVAL;
    }
    mapping_update(call, start, end, bit, set ? bit : 0);
    return 0;
}

/*
 * For known pages, record the advice only in the layer, since the subpages of a
 * page can differ.  fork.c tells the kernel just before a fork.
 */
static ROUTINE(advise_inheritance, Walk)
{
    int advice = made_advice(call);

    BEGIN;
    AWAIT(advise_inheritance_locked, mapping_begin(call, v, true));
    if (mapping_splits(call, v->start, v->end)) {
        RETURN(-LINUX_EINVAL);
    }
    while (v->cursor < v->end) {
        vaddr from = v->cursor;

        v->cursor = mapping_run(call, from, v->end,
                                MAPPING_KNOWN | MAPPING_MAPPED | KIND_BITS |
                                MAPPING_SEALED | LINUX_PROT_WRITE);
        if (mapping_at(call, from) & MAPPING_KNOWN) {
            call->result = set_inheritance(call, from, v->cursor, advice);
        } else {
            AWAIT(advise_inheritance,
                  call_kernel(call, NR_madvise, page_floor(from),
                              v->cursor - page_floor(from), advice));
        }

        /* Linux goes on past a hole, and reports it at the end. */
        if (call->result == -LINUX_ENOMEM) {
            v->error = call->result;
        } else if (linux_failed(call->result)) {
            RETURN(call->result);
        }
    }
    RETURN(v->error);
}

/* Pass the advice on for whole pages: a hint does the neighbours no harm. */
static ROUTINE(advise_hint, Walk)
{
    int advice = made_advice(call);
    uint32_t needed = advice == LINUX_MADV_POPULATE_READ  ? LINUX_PROT_READ :
                      advice == LINUX_MADV_POPULATE_WRITE ? LINUX_PROT_WRITE :
                                                            0;
    vaddr hole;

    BEGIN;
    hole = mapping_find_hole(call, v->start, v->end);
    if (needed && mapping_lacks(call, v->start, hole, needed)) {
        RETURN(-LINUX_EINVAL);
    }
    if (needed && mapping_has(call, v->start, hole, MAPPING_GUARD)) {
        RETURN(-LINUX_EFAULT);
    }
    v->error = hole < v->end ? -LINUX_ENOMEM : 0;
    v->end = needed ? hole : v->end;
    AWAIT(advise_hinted,
          mapping_on_backing(call, v->start, v->end, NR_madvise, advice));

    /*
     * Ignore the EINVAL that these two give for a page that is mlocked only for
     * a neighbour's sake.
     */
    if ((advice == LINUX_MADV_COLD || advice == LINUX_MADV_PAGEOUT) &&
        call->result == -LINUX_EINVAL &&
        !mapping_has(call, v->start, v->end, MAPPING_WIRED) &&
        mapping_has(call, page_floor(v->start), page_ceil(v->end),
                    MAPPING_WIRED)) {
        call->result = 0;
    }
    tracking_advised(call, v->start, v->end, advice);
    if (needed & LINUX_PROT_WRITE) {
        mapping_expect_copies(call, v->start, v->end);
    }
    if (needed && !call->result) {
        AWAIT(advise_ends_checked,
              mapping_find_file_end(call, v->start, v->end));
        call->result = call->result < v->end ? -LINUX_EFAULT : 0;
    }
    RETURN(call->result ?: v->error);
}

/*
 * Refuse advice that the machine does not know, for part of a page: it would
 * affect the neighbours too.  If the kernel does not know it either, just
 * return the kernel's error.
 */
static ROUTINE(refuse_advice, NoVariables)
{
    BEGIN;
    TRY(advise_unknown_tried,
        call_kernel(call, NR_madvise, 0, 0, made_advice(call)));
    return call_refuse(call, LINUX_EINVAL,
                       "advice with no 4K form, for part of a 64K page");
}

typedef struct Advising {
    uint64_t start, length;
} Advising;

static ROUTINE(advise, Advising)
{
    bool wraps = subpage_ceil(v->length) < v->length ||
                 v->start + v->length < v->start;
    Walk r;
    int error = mapping_set_range(call, &r, v->start, v->length,
                                  wraps ? LINUX_EINVAL : LINUX_ENOMEM);

    if (made_advice(call) == LINUX_MADV_DONTNEED_LOCKED &&
        kernel_lacks(SUBPROT_KERNEL_DONTNEED_LOCKED)) {
        RETURN(-LINUX_EINVAL);
    }
    if (error) {
        RETURN(error);
    }
    switch (r.start < r.end ? made_advice(call) : 0) {
    case LINUX_MADV_DONTNEED:
    case LINUX_MADV_DONTNEED_LOCKED:
    case LINUX_MADV_FREE:
    case LINUX_MADV_REMOVE:
        TAIL(call_subroutine(call, &advise_discard, &r));
    case LINUX_MADV_DONTFORK:
    case LINUX_MADV_DOFORK:
    case LINUX_MADV_WIPEONFORK:
    case LINUX_MADV_KEEPONFORK:
        TAIL(call_subroutine(call, &advise_inheritance, &r));
    case LINUX_MADV_GUARD_INSTALL:
    case LINUX_MADV_GUARD_REMOVE:
        TAIL(mapping_guard(call, &r, made_advice(call)));
    default:
        if (!linux_advice_is_known(made_advice(call)) && r.start < r.end &&
            (r.start | r.end) % GUEST_PAGE) {
            TAIL(call_routine(call, &refuse_advice));
        }
        TAIL(call_subroutine(call, &advise_hint, &r));
    }
}

void mapping_advise(Call *call, vaddr start, uint64_t length)
{
    call_subroutine(call, &advise, &(Advising) { start, length });
}

ROUTINE(madvise_4k, NoVariables)
{
    TAIL(mapping_advise(call, call->made.args[0], call->made.args[1]));
}
