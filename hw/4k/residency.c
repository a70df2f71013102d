/*
 * mlock and its kin, msync and mincore in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "mapping.h"

#define LINUX_MCL_CURRENT 0x2000
#define LINUX_MLOCK_ONFAULT 1
#define PAGES_PER_MINCORE (SUBPAGE / SUBPAGES)

static CALL_STEP(mlock_done)
{
    const MappingCall *c = call_vars(call, MappingCall);

    /* Linux has locked the range by the time it finds a page it cannot load. */
    if (call->made.number != NR_munlock &&
        (!call->result || call->result == -LINUX_ENOMEM)) {
        mapping_update_mapped(call, c->start, c->end, 0, MAPPING_WIRED);
    }
    call_return(call, call->result ?: c->error);
}

static bool has_no_rights(Call *call, vaddr start, vaddr end)
{
    for (; start < end;
         start = mapping_run(call, start, end, MAPPING_KNOWN | MAPPING_PROT)) {
        if ((mapping_at(call, start) & (MAPPING_KNOWN | MAPPING_PROT)) ==
            MAPPING_KNOWN) {
            return true;
        }
    }
    return false;
}

static CallStep mlock_next_run;

static CALL_STEP(mlock_run_done)
{
    MappingCall *c = call_vars(call, MappingCall);

    /* An unknown page that is not mapped ends the range. */
    if (linux_failed(call->result)) {
        c->end = c->cursor;
        c->error = call->result;
    } else {
        c->cursor = mapping_run(call, c->cursor, c->end, MAPPING_KNOWN);
    }
    call_goto(call, &mlock_next_run);
}

static void mlock_apply(Call *call, MappingCall *c)
{
    vaddr first = page_floor(c->start), after = page_ceil(c->end);
    uint64_t flags = call->made.number == NR_mlock2 ? call->made.args[2] : 0;

    if (call->made.number != NR_munlock) {
        if (!flags && has_no_rights(call, c->start, c->end)) {
            c->error = -LINUX_ENOMEM;
        }
        call_kernel(call, &mlock_done, NR_mlock2, first, after - first, flags);
        return;
    }

    /* A page stays locked for as long as any of its subpages is wired. */
    mapping_update(call, c->start, c->end, MAPPING_WIRED, 0);
    if (mapping_has(call, first, first + GUEST_PAGE, MAPPING_WIRED)) {
        first += GUEST_PAGE;
    }
    if (first < after &&
        mapping_has(call, after - GUEST_PAGE, after, MAPPING_WIRED)) {
        after -= GUEST_PAGE;
    }
    call_kernel(call, &mlock_done, NR_munlock, first, after - first);
}

/* Cut the range short at its first hole. */
static CALL_STEP(mlock_next_run)
{
    MappingCall *c = call_vars(call, MappingCall);

    if (c->cursor < c->end) {
        vaddr to = mapping_run(call, c->cursor, c->end, MAPPING_KNOWN);

        if (mapping_at(call, c->cursor) & MAPPING_KNOWN) {
            call->result = 0;
            call_goto(call, &mlock_run_done);
        } else {
            call_kernel(call, &mlock_run_done, NR_msync, page_floor(c->cursor),
                        to - page_floor(c->cursor), LINUX_MS_ASYNC);
        }
    } else if (c->start < c->end) {
        mlock_apply(call, c);
    } else {
        call_return(call, c->error);
    }
}

static CALL_STEP(mlock_adopted)
{
    MappingCall *c = call_vars(call, MappingCall);
    vaddr hole = mapping_find_hole(call, c->start, c->end);

    if (mapping_splits(call, c->start, c->end)) {
        call_return(call, -LINUX_EINVAL);
        return;
    }
    c->error = hole < c->end ? -LINUX_ENOMEM : 0;
    c->end = hole;
    call_goto(call, &mlock_next_run);
}

CALL_STEP(mlock_4k)
{
    vaddr start = call->made.args[0] & -SUBPAGE;
    vaddr end = subpage_ceil(call->made.args[0] + call->made.args[1]);

    if (end < start || (call->made.number == NR_mlock2 &&
                        (uint32_t)call->made.args[2] & ~LINUX_MLOCK_ONFAULT)) {
        call_return(call, -LINUX_EINVAL);
    } else if (start == end) {
        call_return(call, 0);
    } else if (end > call_task_size(call)) {
        call_return(call, -LINUX_ENOMEM);
    } else {
        *call_vars(call, MappingCall) = (MappingCall) { start, end, start };
        mapping_begin(call, &mlock_adopted, true);
    }
}

static CALL_STEP(mlockall_done)
{
    if (call_failed(call)) {
        return;
    }
    if (call->made.number == NR_munlockall) {
        mapping_update(call, 0, SUBPROT_USER_END, MAPPING_WIRED, 0);
    } else if (call->made.args[0] & LINUX_MCL_CURRENT) {
        mapping_update_mapped(call, 0, SUBPROT_USER_END, 0, MAPPING_WIRED);
    }
    call_return(call, 0);
}

static CALL_STEP(mlockall_locked)
{
    call_request(call, &mlockall_done, &call->made);
}

CALL_STEP(mlockall_4k)
{
    mapping_begin(call, &mlockall_locked, false);
}

static CALL_STEP(msync_done)
{
    call_return(call, call->result ?: call_vars(call, MappingCall)->error);
}

CALL_STEP(msync_4k)
{
    MappingCall *c = call_vars(call, MappingCall);
    uint64_t flags = call->made.args[2];

    if (!mapping_take_range(call, LINUX_ENOMEM)) {
        return;
    }
    if (mapping_find_hole(call, c->start, c->end) < c->end) {
        c->error = -LINUX_ENOMEM;
    }

    /* All that MS_INVALIDATE does is to fail on locked memory. */
    if (mapping_has(call, c->start, c->end, MAPPING_KNOWN) &&
        !mapping_has(call, c->start, c->end, MAPPING_WIRED)) {
        flags &= ~LINUX_MS_INVALIDATE;
    }
    call_kernel(call, &msync_done, NR_msync, page_floor(c->start),
                c->start < c->end ? c->end - page_floor(c->start) : 0, flags);
}

static CallStep mincore_next;

static vaddr mincore_turn_end(const MappingCall *c)
{
    return MIN(c->end, page_floor(c->cursor) + PAGES_PER_MINCORE * GUEST_PAGE);
}

static CALL_STEP(mincore_answered)
{
    MappingCall *c = call_vars(call, MappingCall);
    const uint8_t *pages = call_buffer(call);
    size_t count = (mincore_turn_end(c) - c->cursor) >> SUBPAGE_BITS;
    uint8_t subpages[SUBPAGE];

    if (call_failed(call)) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        subpages[i] = pages[(subpage_index(c->cursor) + i) / SUBPAGES];
    }
    if (call_write(call, call->made.args[2] +
                   ((c->cursor - c->start) >> SUBPAGE_BITS), subpages, count)) {
        c->cursor = mincore_turn_end(c);
        call_goto(call, &mincore_next);
    }
}

static CALL_STEP(mincore_next)
{
    const MappingCall *c = call_vars(call, MappingCall);

    if (c->cursor == c->end) {
        call_return(call, c->error);
        return;
    }
    call_window(call);
    call_kernel(call, &mincore_answered, NR_mincore, page_floor(c->cursor),
                mincore_turn_end(c) - page_floor(c->cursor), CALL_WINDOW);
}

CALL_STEP(mincore_4k)
{
    MappingCall *c = call_vars(call, MappingCall);

    if (mapping_take_range(call, LINUX_ENOMEM)) {
        vaddr hole = mapping_find_hole(call, c->start, c->end);

        c->error = hole < c->end ? -LINUX_ENOMEM : 0;
        c->end = hole;
        call_goto(call, &mincore_next);
    }
}
