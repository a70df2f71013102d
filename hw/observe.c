/*
 * Memory calls outside 4K mode, which the kernel makes while the machine looks
 * on, for the sake of write tracking or of the audit
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "audit/audit.h"
#include "syscalls.h"
#include "tracking/tracking.h"

typedef struct Observed {
    uint64_t old_break;
} Observed;

static void track_advice(Call *call, vaddr start, vaddr end)
{
    switch ((uint32_t)call->made.args[2]) {
    case LINUX_MADV_DONTNEED:
    case LINUX_MADV_DONTNEED_LOCKED:
    case LINUX_MADV_REMOVE:
    case LINUX_MADV_POPULATE_WRITE:
        tracking_written(call, start, end);
        break;
    }
}

static void track_success(Call *call, vaddr start, vaddr end, vaddr result)
{
    const uint64_t *args = call->made.args;
    vaddr old_top = page_ceil(call_vars(call, Observed)->old_break);

    switch (linux_plain_number(call->made.number, args[0])) {
    case NR_mmap:
    case NR_mmap2:
        tracking_mapped(call, result, result + page_ceil(args[1]));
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
                                 args[call->made.number == NR_ipc ? 4 : 0]);
        break;
    }
}

static CALL_STEP(observe_result)
{
    vaddr start = call->made.args[0];
    vaddr end = start + page_ceil(call->made.args[1]);

    /* madvise does what it can before it fails. */
    if (call->made.number == NR_madvise && !(start % GUEST_PAGE)) {
        track_advice(call, start, end);
    } else if (!linux_failed(call->result)) {
        track_success(call, start, end, call->result);
    }
    audit_return(call, call->result);
}

static CALL_STEP(observe_request)
{
    vaddr start = call->made.args[0];

    /* By the time munmap returns, another thread can have the range. */
    if (call->made.number == NR_munmap && !(start % GUEST_PAGE) &&
        start < SUBPROT_USER_END &&
        call->made.args[1] <= SUBPROT_USER_END - start) {
        tracking_unmapped(call, start, start + page_ceil(call->made.args[1]));
    }
    call_request(call, &observe_result, &call->made);
}

CALL_STEP(observe_call)
{
    audit_prepare(call, &observe_request);
}

static CALL_STEP(observe_break_found)
{
    call_vars(call, Observed)->old_break = call->result;
    call_goto(call, &observe_request);
}

static CALL_STEP(observe_brk)
{
    call_kernel(call, &observe_break_found, NR_brk, 0);
}

const CallStep *observed_family(const Syscall *made, Space *space)
{
    bool audited = audit_enabled() && !(space && space->mode_4k);

    switch (linux_plain_number(made->number, made->args[0])) {
    case NR_mmap:
    case NR_mmap2:
    case NR_munmap:
    case NR_mremap:
    case NR_madvise:
        return audited || (space && tracking_is_on(space)) ? &observe_call :
                                                             NULL;
    case NR_shmdt:
        return space && tracking_is_on(space) ? &observe_request : NULL;
    case NR_brk:
        return space && tracking_is_on(space) ? &observe_brk : NULL;
    case NR_mprotect:
    case NR_pkey_mprotect:
    case NR_msync:
        return audited ? &observe_call : NULL;
    case NR_ioctl:
        return audited && audit_is_range_ioctl(made->args[1]) ? &observe_call :
                                                                NULL;
    default:
        return NULL;
    }
}
