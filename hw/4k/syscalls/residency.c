/*
 * mlock and its kin, msync and mincore in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/call/kernel.h"
#include "subprot/hw/tracking/tracking.h"
#include "syscalls.h"

#define LINUX_MLOCK_ONFAULT 1
#define PAGES_PER_MINCORE (SUBPAGE / SUBPAGES)

static void cut_at_first_hole(Call *call, Walk *v)
{
    vaddr hole = mapping_find_hole(call, v->start, v->end);

    v->error = hole < v->end ? -LINUX_ENOMEM : 0;
    v->end = hole;
}

/* For write tracking: mlock faults in writable private pages as by a store. */
static void count_as_written(Call *call, vaddr at, vaddr end)
{
    for (vaddr to; at < end && tracking_is_on(call->space); at = to) {
        uint32_t value = mapping_at(call, at);

        to = mapping_run(call, at, end, MAPPING_KNOWN | LINUX_PROT_WRITE |
                         MAPPING_BACKING_SHARED | MAPPING_OF_ALIAS);
        if (!value || (value & LINUX_PROT_WRITE && !mapping_is_shared(value))) {
            tracking_written(call, at, to);
        }
    }
}

static void lock_pages(Call *call, Walk *v)
{
    uint64_t flags = call->made.number == NR_mlock2 ? call->made.args[2] : 0;

    if (!flags && mapping_lacks(call, v->start, v->end, MAPPING_PROT)) {
        v->error = -LINUX_ENOMEM;
    }
    mapping_on_backing(call, v->start, v->end, NR_mlock2, flags);
}

/* Request munlock, except for an end page that still has mlocked subpages. */
static void unlock_pages(Call *call, const Walk *v)
{
    vaddr first = page_floor(v->start), after = page_ceil(v->end);

    mapping_update(call, v->start, v->end, MAPPING_WIRED, 0);
    if (mapping_has(call, first, first + GUEST_PAGE, MAPPING_WIRED) &&
        !(mapping_at(call, v->start) & MAPPING_ALIASED)) {
        first += GUEST_PAGE;
    }
    if (first < after &&
        mapping_has(call, after - GUEST_PAGE, after, MAPPING_WIRED) &&
        !(mapping_at(call, v->end - SUBPAGE) & MAPPING_ALIASED)) {
        after -= GUEST_PAGE;
    }
    mapping_on_backing(call, MAX(first, v->start), MIN(after, v->end),
                       NR_munlock, 0);
}

ROUTINE(mlock_4k, Walk)
{
    const uint64_t *args = call->made.args;
    vaddr start = args[0] & -SUBPAGE, end = subpage_ceil(args[0] + args[1]);
    bool locks = call->made.number != NR_munlock;

    BEGIN;
    if (end < start || (call->made.number == NR_mlock2 &&
                        (uint32_t)args[2] & ~LINUX_MLOCK_ONFAULT)) {
        RETURN(-LINUX_EINVAL);
    }
    if (start == end) {
        RETURN(0);
    }
    if (end > call_task_size(call)) {
        RETURN(-LINUX_ENOMEM);
    }
    kernel_must_have(SUBPROT_KERNEL_DONTNEED_LOCKED);
    *v = (Walk) { start, end, start };
    AWAIT(mlock_adopted, mapping_begin(call, v, true));
    if (mapping_splits(call, v->start, v->end)) {
        RETURN(-LINUX_EINVAL);
    }

    /*
     * Cut the range at its first hole, or at the first run of unknown pages
     * that is not all mapped.
     */
    cut_at_first_hole(call, v);
    for (; v->cursor < v->end;
         v->cursor = mapping_run(call, v->cursor, v->end, MAPPING_KNOWN)) {
        if (mapping_at(call, v->cursor) & MAPPING_KNOWN) {
            continue;
        }
        AWAIT(mlock_run_done,
              mapping_ask_if_mapped(call, v->cursor,
                                    mapping_run(call, v->cursor, v->end,
                                                MAPPING_KNOWN)));
        if (linux_failed(call->result)) {
            v->end = v->cursor;
            v->error = call->result;
            break;
        }
    }
    if (v->start == v->end) {
        RETURN(v->error);
    }

    /*
     * Record the lock even after ENOMEM: Linux locks the range before it finds
     * a page that it cannot fault in.
     */
    AWAIT(mlock_done, locks ? lock_pages(call, v) : unlock_pages(call, v));
    mapping_expect_copies(call, v->start, v->end);
    if (locks && (!call->result || call->result == -LINUX_ENOMEM)) {
        mapping_update_mapped(call, v->start, v->end, 0, MAPPING_WIRED);
    }
    if (locks && !call->result && !v->error &&
        (call->made.number == NR_mlock || !(uint32_t)args[2])) {
        count_as_written(call, v->start, v->end);
        AWAIT(mlock_ends_checked,
              mapping_find_file_end(call, v->start, v->end));
        RETURN(call->result < v->end ? -LINUX_ENOMEM : 0);
    }
    RETURN(call->result ?: v->error);
}

ROUTINE(mlockall_4k, NoVariables)
{
    BEGIN;
    kernel_must_have(SUBPROT_KERNEL_DONTNEED_LOCKED);
    AWAIT(mlockall_locked, mapping_begin(call, NULL, false));
    TRY(mlockall_done, call_request(call, &call->made));
    mapping_expect_copies(call, 0, SUBPROT_USER_END);
    call->space->rules &= ~RULE_LOCK_FUTURE;
    if (call->made.number == NR_mlockall &&
        call->made.args[0] & LINUX_MCL_FUTURE) {
        call->space->rules |= RULE_LOCK_FUTURE;
    }
    if (call->made.number == NR_munlockall) {
        mapping_update(call, 0, SUBPROT_USER_END, MAPPING_WIRED, 0);
    } else if (call->made.args[0] & LINUX_MCL_CURRENT) {
        mapping_update_mapped(call, 0, SUBPROT_USER_END, 0, MAPPING_WIRED);
        if (!(call->made.args[0] & LINUX_MCL_ONFAULT)) {
            count_as_written(call, 0, SUBPROT_USER_END);
        }
    }
    RETURN(0);
}

ROUTINE(msync_4k, Walk)
{
    uint64_t flags = call->made.args[2];
    int error;

    BEGIN;

    /* Round first: Linux accepts a length that wraps to 0 when rounded up. */
    error = mapping_set_range(call, v, call->made.args[0],
                              subpage_ceil(call->made.args[1]), LINUX_ENOMEM);
    if (error) {
        RETURN(error);
    }
    if (mapping_find_hole(call, v->start, v->end) < v->end) {
        v->error = -LINUX_ENOMEM;
    }

    /*
     * MS_INVALIDATE only makes msync fail on mlocked memory.  Drop it unless
     * the range itself is mlocked, since a page may be so for a neighbour's
     * sake.
     */
    if (mapping_has(call, v->start, v->end, MAPPING_KNOWN) &&
        !mapping_has(call, v->start, v->end, MAPPING_WIRED)) {
        flags &= ~LINUX_MS_INVALIDATE;
    }
    AWAIT(msync_done,
          mapping_on_backing(call, v->start, v->end, NR_msync, flags));
    RETURN(call->result ?: v->error);
}

static vaddr mincore_turn_end(Call *call, const Walk *v)
{
    uint64_t skipped = mapping_backing(call, v->cursor) % GUEST_PAGE;

    return alias_run(call->space, v->cursor,
                     MIN(v->end, v->cursor - skipped +
                                 PAGES_PER_MINCORE * GUEST_PAGE));
}

static void ask_for_residency(Call *call, const Walk *v)
{
    vaddr backing = mapping_backing(call, v->cursor);

    call_window(call);
    call_kernel(call, NR_mincore, page_floor(backing), backing % GUEST_PAGE +
                (mincore_turn_end(call, v) - v->cursor), CALL_WINDOW);
}

/* Give each subpage the kernel's answer for its page. */
static bool write_residency(Call *call, const Walk *v)
{
    const uint8_t *pages = call_buffer(call);
    unsigned skipped = subpage_index(mapping_backing(call, v->cursor));
    uint8_t subpages[SUBPAGE];
    /* Clamp the count: a loaded migration stream is untrusted. */
    size_t count = MIN((mincore_turn_end(call, v) - v->cursor) >> SUBPAGE_BITS,
                       sizeof(subpages));

    for (size_t i = 0; i < count; i++) {
        subpages[i] = pages[(skipped + i) / SUBPAGES];
    }
    return call_write(call, call->made.args[2] +
                      ((v->cursor - v->start) >> SUBPAGE_BITS), subpages,
                      count);
}

ROUTINE(mincore_4k, Walk)
{
    int error;

    BEGIN;
    error = mapping_take_range(call, v, LINUX_ENOMEM);
    if (error) {
        RETURN(error);
    }
    cut_at_first_hole(call, v);
    for (; v->cursor < v->end; v->cursor = mincore_turn_end(call, v)) {
        TRY(mincore_answered, ask_for_residency(call, v));
        COPY(write_residency(call, v));
    }
    RETURN(v->error);
}
