/*
 * What a child of fork inherits in 4K mode: MADV_DONTFORK and MADV_WIPEONFORK
 *
 * Just before a fork, the kernel is given that advice for each page in which
 * all the mapped subpages have it.  In the other pages, the child unmaps or
 * clears the subpages before it runs.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "syscalls.h"

#define ADVICE_BITS (MAPPING_DONTFORK | MAPPING_WIPEONFORK)
#define BACKING_ADVICE_BITS (MAPPING_BACKING_DONTFORK | MAPPING_BACKING_WIPES)
#define MAX_FAULTS 1000

/* The BACKING_ADVICE_BITS that the page should have, going by its subpages */
static uint32_t page_advice(Call *call, vaddr page)
{
    uint32_t all = UINT32_MAX;

    for (vaddr at = page; at < page + GUEST_PAGE; at += SUBPAGE) {
        uint32_t value = mapping_at(call, at);

        all &= value & MAPPING_MAPPED ? value : UINT32_MAX;
    }
    if (all == UINT32_MAX || all & MAPPING_HIDDEN) {
        return 0;
    }
    return (all & MAPPING_DONTFORK ? MAPPING_BACKING_DONTFORK : 0) |
           (all & MAPPING_WIPEONFORK && !(all & (MAPPING_BACKING_FILE |
                                                 MAPPING_BACKING_SHARED)) ?
            MAPPING_BACKING_WIPES : 0);
}

typedef struct Preparation {
    uint64_t page, after;
    uint64_t bit;       /* the one of BACKING_ADVICE_BITS being changed */
} Preparation;

static int advice_to_flip(uint32_t value, uint32_t bit)
{
    if (bit == MAPPING_BACKING_DONTFORK) {
        return value & bit ? LINUX_MADV_DOFORK : LINUX_MADV_DONTFORK;
    }
    return value & bit ? LINUX_MADV_KEEPONFORK : LINUX_MADV_WIPEONFORK;
}

static ROUTINE(prepare_fork, Preparation)
{
    const uint32_t bits = ADVICE_BITS | BACKING_ADVICE_BITS;
    uint32_t value, wrong;

    BEGIN;
    while ((v->page = page_floor(mapping_find(call, v->page, SUBPROT_USER_END,
                                              bits))) < SUBPROT_USER_END) {
        value = mapping_at(call, v->page);
        wrong = (value & BACKING_ADVICE_BITS) ^ page_advice(call, v->page);
        v->after = MAX(v->page + GUEST_PAGE,
                       page_floor(mapping_run(call, v->page, SUBPROT_USER_END,
                                              bits | MAPPING_MAPPED |
                                              MAPPING_OF_PAGE)));
        if (wrong) {
            v->bit = wrong & -wrong;
            TRY(fork_advised, call_kernel(call, NR_madvise, v->page,
                                          v->after - v->page,
                                          advice_to_flip(value, v->bit)));
            mapping_update(call, v->page, v->after, v->bit,
                           ~mapping_at(call, v->page) & v->bit);
            continue;
        }

        /*
         * Make a page writable now if the child must clear a part of it: the
         * child can make no request.
         */
        if (!(value & BACKING_ADVICE_BITS) &&
            mapping_has(call, v->page, v->page + GUEST_PAGE,
                        MAPPING_WIPEONFORK)) {
            v->after = v->page + GUEST_PAGE;
            TRY(fork_widened, mapping_widen(call, v->page, LINUX_PROT_RW));
        }
        v->page = v->after;
    }
    RETURN(0);
}

void mapping_prepare_fork(Call *call)
{
    call_routine(call, &prepare_fork);
}

typedef struct Inheritance {
    uint64_t cursor;
} Inheritance;

static void drop_runs(Call *call, uint32_t bit, uint32_t clear)
{
    vaddr at = 0, end;

    while ((at = mapping_find(call, at, SUBPROT_USER_END, bit)) <
           SUBPROT_USER_END) {
        end = mapping_run(call, at, SUBPROT_USER_END, bit);
        mapping_update(call, at, end, clear, 0);
        at = end;
    }
}

/*
 * In the child: drop the mlocks and the MADV_DONTFORK subpages, and clear the
 * MADV_WIPEONFORK subpages that the kernel has not.  The child has no system
 * call instruction to make requests with, so it brings pages in by faults.
 */
static ROUTINE(settle_child, Inheritance)
{
    vaddr backing;

    BEGIN;
    drop_runs(call, MAPPING_WIRED, MAPPING_WIRED);
    drop_runs(call, MAPPING_BACKING_DONTFORK, UINT32_MAX);
    drop_runs(call, MAPPING_DONTFORK, MAPPING_OF_ENTRY);
    drop_runs(call, MAPPING_WIPEONFORK, MAPPING_GUARD);
    mapping_defer_sweep(call);
    call->flags |= CALL_PRIVILEGED;

    POINT(child_wipe);
    while ((v->cursor = mapping_find(call, v->cursor, SUBPROT_USER_END,
                                     MAPPING_WIPEONFORK)) < SUBPROT_USER_END) {
        backing = mapping_backing(call, v->cursor);
        if (mapping_at(call, backing) & MAPPING_BACKING_WIPES) {
            v->cursor = mapping_run(call, v->cursor, SUBPROT_USER_END,
                                    MAPPING_BACKING_WIPES);
            continue;
        }
        if (!call_try_write(call, backing, mapping_zeros, SUBPAGE) &&
            call->tries++ < MAX_FAULTS) {
            AGAIN(call_fault(call, (SubprotAction) { SUBPROT_STORE, backing }));
        }
        call->tries = 0;
        v->cursor += SUBPAGE;
    }
    return call_end(call);
}

void mapping_settle_child(Call *call)
{
    call_routine(call, &settle_child);
}

/*
 * As settle_child, but by requests, after a fork that did not run inside the
 * kernel
 */
static ROUTINE(obey_fork_advice, Inheritance)
{
    vaddr start;

    BEGIN;
    drop_runs(call, MAPPING_WIRED, MAPPING_WIRED);

    POINT(mapping_inherit);
    start = mapping_find(call, v->cursor, SUBPROT_USER_END, ADVICE_BITS);
    if (start == SUBPROT_USER_END) {
        RETURN(0);
    }
    v->cursor = mapping_run(call, start, SUBPROT_USER_END, ADVICE_BITS);
    if (mapping_at(call, start) & MAPPING_DONTFORK) {
        mapping_update(call, start, v->cursor, MAPPING_SEALED, 0);
        AGAIN(mapping_unmap(call, start, v->cursor));
    }
    mapping_update(call, start, v->cursor, MAPPING_GUARD, 0);
    AGAIN(mapping_discard(call, start, v->cursor, LINUX_MADV_DONTNEED));
}

void mapping_inherit(Call *call)
{
    call_routine(call, &obey_fork_advice);
}
