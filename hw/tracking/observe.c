/*
 * Memory calls outside 4K mode.  The kernel makes each unchanged, and the
 * machine records its effect for write tracking or the audit.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/audit/audit.h"
#include "calls.h"
#include "tracking.h"

typedef struct Observed {
    uint64_t old_break;
    uint64_t prepared;      /* the result of audit_prepare() */
} Observed;

static void track_success(Call *call, vaddr start, vaddr end, vaddr old_break)
{
    const uint64_t *args = call->made.args;
    vaddr result = call->result, old_top = page_ceil(old_break);

    switch (linux_plain_number(call->made.number, args[0])) {
    case NR_mmap:
    case NR_mmap2:
        tracking_mapped(call, result, result + page_ceil(args[1]));
        break;
    case NR_munmap:
        tracking_unmapped(call, start, end);
        break;
    case NR_mremap:
        tracking_remapped(call, start, end, result, result + page_ceil(args[2]),
                          args[3] & LINUX_MREMAP_DONTUNMAP);
        break;
    case NR_brk:
        tracking_mapped(call, old_top, page_ceil(result));
        tracking_unmapped(call, page_ceil(result), old_top);
        break;
    case NR_shmdt:
        tracking_may_be_unmapped(call,
                                 args[call->made.number == NR_ipc ? 4 : 0],
                                 SUBPROT_USER_END);
        break;
    }
}

/*
 * Whether the call counts as a write only in some kinds of mapping; if so, set
 * its range.  mlock does, since it faults private pages in as a store would.
 */
static bool depends_on_kind(Call *call, vaddr *start, vaddr *end)
{
    const uint64_t *args = call->made.args;

    switch (call->made.number) {
    case NR_madvise:
        return !(*start % GUEST_PAGE) &&
               ((uint32_t)args[2] == LINUX_MADV_DONTNEED ||
                (uint32_t)args[2] == LINUX_MADV_DONTNEED_LOCKED);
    case NR_mlock:
    case NR_mlock2:
        *start = page_floor(args[0]);
        *end = page_ceil(args[0] + args[1]);
        return !call->result &&
               (call->made.number == NR_mlock || !(uint32_t)args[2]);
    case NR_mlockall:
        *start = 0;
        *end = SUBPROT_USER_END;
        return !call->result &&
               (args[0] & (LINUX_MCL_CURRENT | LINUX_MCL_ONFAULT)) ==
                   LINUX_MCL_CURRENT;
    default:
        return false;
    }
}

ROUTINE(observe_call, Observed)
{
    uint64_t number = call->made.number, length = call->made.args[1];
    vaddr start = call->made.args[0], end = start + page_ceil(length);

    BEGIN;
    if (number == NR_brk) {
        AWAIT(observe_break_found, call_kernel(call, NR_brk, 0));
        v->old_break = call->result;
    }
    AWAIT(observe_request, audit_prepare(call));
    v->prepared = call->result;

    /*
     * Flag the range beforehand.  A signal handler can run between the munmap
     * and our next step, use PAGEMAP_SCAN, and never return.
     */
    if (number == NR_munmap) {
        tracking_may_be_unmapped(call, start, end);
    }
    AWAIT(observe_result, call_request(call, &call->made));

    /* Record a madvise even if it fails: it may have done part of the range. */
    if (depends_on_kind(call, &start, &end)) {
        AWAIT(observe_counted, tracking_count_by_kind(call, start, end));
    } else if (number == NR_madvise && !(start % GUEST_PAGE)) {
        tracking_advised(call, start, end, call->made.args[2]);
    } else if (!linux_failed(call->result)) {
        track_success(call, start, end, v->old_break);
    }
    TAIL(audit_return(call, v->prepared, call->result));
}

bool is_tracked(const Syscall *made, Space *space)
{
    return space && tracking_is_on(space);
}
