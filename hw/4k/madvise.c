/*
 * madvise in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/tracking/tracking.h"
#include "mapping.h"

/* From here on advice destroys pages, in ways that have no 4K form. */
#define LINUX_MADV_HWPOISON 100

static int made_advice(const Call *call)
{
    return call->made.args[2];
}

/*
 * For known pages the kernel is never told what a child inherits, since parts
 * of a page can differ.  See mapping_inherit.
 */
static CALL_STEP(advise_inheritance)
{
    MappingCall *c = call_vars(call, MappingCall);
    int advice = made_advice(call);
    uint32_t bit = advice <= LINUX_MADV_DOFORK ? MAPPING_DONTFORK :
                                                 MAPPING_WIPEONFORK;
    bool set = advice == LINUX_MADV_DONTFORK || advice == LINUX_MADV_WIPEONFORK;
    const uint32_t not_anonymous = MAPPING_FILE | MAPPING_BACKING_SHARED;

    if (call->result == -LINUX_ENOMEM) {
        c->error = call->result;
    } else if (call_failed(call)) {
        return;
    }
    while (c->cursor < c->end) {
        vaddr from = c->cursor;
        uint32_t value = mapping_at(call, from);

        c->cursor = mapping_run(call, from, c->end,
                                MAPPING_KNOWN | MAPPING_MAPPED | not_anonymous |
                                MAPPING_SEALED | LINUX_PROT_WRITE);
        if (!(value & MAPPING_KNOWN)) {
            call_kernel(call, &advise_inheritance, NR_madvise, page_floor(from),
                        c->cursor - page_floor(from), advice);
            return;
        }
        if (!(value & MAPPING_MAPPED)) {
            c->error = -LINUX_ENOMEM;
        } else if (mapping_seal_forbids(value, advice)) {
            c->error = -LINUX_EPERM;
            break;
        } else if (advice == LINUX_MADV_WIPEONFORK && value & not_anonymous) {
            c->error = -LINUX_EINVAL;
            break;
        } else {
            mapping_update(call, from, c->cursor, bit, set ? bit : 0);
        }
    }
    call_return(call, c->error);
}

static CALL_STEP(advise_hinted)
{
    const MappingCall *c = call_vars(call, MappingCall);

    if (made_advice(call) == LINUX_MADV_POPULATE_WRITE) {
        tracking_written(call, c->start, c->end);
    }
    call_return(call, call->result ?: c->error);
}

/* A hint that reaches the neighbours too does them no harm. */
static void advise_hint(Call *call, MappingCall *c, int advice)
{
    vaddr hole = mapping_find_hole(call, c->start, c->end);
    uint32_t needed = advice == LINUX_MADV_POPULATE_READ  ? LINUX_PROT_READ :
                      advice == LINUX_MADV_POPULATE_WRITE ? LINUX_PROT_WRITE :
                                                            0;

    for (vaddr at = c->start; needed && at < hole;
         at = mapping_run(call, at, hole, MAPPING_KNOWN | needed)) {
        if ((mapping_at(call, at) & (MAPPING_KNOWN | needed)) ==
            MAPPING_KNOWN) {
            call_return(call, -LINUX_EINVAL);
            return;
        }
    }
    c->error = hole < c->end ? -LINUX_ENOMEM : 0;
    if (needed) {
        c->end = hole;
    }
    call_kernel(call, &advise_hinted, NR_madvise, page_floor(c->start),
                c->start < c->end ? c->end - page_floor(c->start) : 0, advice);
}

static CALL_STEP(advise_discard)
{
    MappingCall *c = call_vars(call, MappingCall);

    /* It ends in a hugetlb page, which Linux leaves alone. */
    if (call->result == -LINUX_EINVAL && !(c->start % GUEST_PAGE)) {
        c->end = page_floor(c->end);
    } else if (call_failed(call)) {
        return;
    }
    mapping_discard(call, &return_result, c->start, c->end, made_advice(call));
}

static CALL_STEP(advise_discard_locked)
{
    const MappingCall *c = call_vars(call, MappingCall);

    mapping_adopt(call, &advise_discard, c->start, c->end, false);
}

static CALL_STEP(advise_inheritance_locked)
{
    const MappingCall *c = call_vars(call, MappingCall);

    if (mapping_splits(call, c->start, c->end)) {
        call_return(call, -LINUX_EINVAL);
    } else {
        call_goto(call, &advise_inheritance);
    }
}

CALL_STEP(madvise_4k)
{
    MappingCall *c = call_vars(call, MappingCall);
    bool wraps = subpage_ceil(call->made.args[1]) < call->made.args[1] ||
                 call->made.args[0] + call->made.args[1] < call->made.args[0];

    if (!mapping_take_range(call, wraps ? LINUX_EINVAL : LINUX_ENOMEM)) {
        return;
    }
    switch (c->start < c->end ? made_advice(call) : 0) {
    case LINUX_MADV_DONTNEED:
    case LINUX_MADV_DONTNEED_LOCKED:
    case LINUX_MADV_FREE:
    case LINUX_MADV_REMOVE:
        mapping_begin(call, &advise_discard_locked, false);
        break;
    case LINUX_MADV_DONTFORK:
    case LINUX_MADV_DOFORK:
    case LINUX_MADV_WIPEONFORK:
    case LINUX_MADV_KEEPONFORK:
        mapping_begin(call, &advise_inheritance_locked, true);
        break;
    default:
        if (made_advice(call) >= LINUX_MADV_HWPOISON &&
            (c->start | c->end) % GUEST_PAGE) {
            call_return(call, -LINUX_EINVAL);
        } else {
            advise_hint(call, c, made_advice(call));
        }
        break;
    }
}
