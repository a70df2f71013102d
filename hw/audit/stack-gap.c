/*
 * A mapping that stops the stack's growth
 *
 * Linux lets the stack grow no nearer than 256 pages to an accessible mapping.
 * A runtime may map a guard there and then make it PROT_NONE, which is right.
 * So the call is only remembered.  It is reported at a fault in the gap, or if
 * the process ends with the mapping still accessible.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/units.h"
#include "subprot/hw/call/proc.h"
#include "subprot/hw/call/user-memory.h"
#include "checks.h"
#include "report.h"

#define GAP_PAGES 256
#define MAX_STACK GiB
#define LINUX_RLIMIT_STACK 3

bool may_guard_stack(const Syscall *made, const Audit *audit)
{
    return (made->number == NR_mmap || made->number == NR_mprotect) &&
           made->args[0] && made->args[2] & LINUX_PROT_RWX;
}

typedef struct Guard {
    uint64_t end, stack_start, stack_end;
} Guard;

/* How large the stack can grow, with such pages */
static uint64_t room(const Guard *v, uint64_t page_size, uint64_t limit)
{
    vaddr lowest = MIN(v->end + GAP_PAGES * page_size, v->stack_start);

    return MIN(v->stack_end - lowest, limit);
}

ROUTINE(check_stack_gap, Guard)
{
    Audit *audit = audit_of(call->space);
    const Event *event = call_event(call);
    uint64_t limit;

    BEGIN;
    if (!event || linux_failed(event->result) || audit->filters) {
        RETURN(0);
    }
    v->end = (event->result ?: call->made.args[0]) +
             page_ceil(call->made.args[1]);
    if (call->sp - v->end > MAX_STACK ||
        history_find(audit, v->end, call->sp)) {
        RETURN(0);
    }
    TRY(audit_stack_found, proc_find_vma(call, v->end));
    if (!call->result || strcmp(call_buffer(call), "[stack]")) {
        RETURN(0);
    }
    v->stack_start = proc_found_vma(call).start;
    v->stack_end = proc_found_vma(call).end;
    call_window(call);
    TRY(audit_stack_limit_found,
        call_kernel(call, NR_prlimit64, 0, LINUX_RLIMIT_STACK, 0, CALL_WINDOW));
    limit = call_swap64(call, ldq_he_p(call_buffer(call)));
    audit->guard = (StackGuard) {
        v->end, v->stack_end, room(v, SUBPAGE, limit),
        room(v, GUEST_PAGE, limit)
    };
    RETURN(0);
}

static void report_guard(Audit *audit)
{
    const StackGuard *guard = &audit->guard;
    const Stretch *stretch = history_find(audit, guard->end - 1, guard->end);

    if (stretch && stretch->last && stretch->real & LINUX_PROT_RWX) {
        report_emit(stretch->last, complaint_new(
            LEVEL_FINDING, "stack-gap", "the stack stays 256 pages away from "
            "an accessible mapping, so it can grow to %" PRIu64 "K, and not to "
            "%" PRIu64 "K as on 4K pages; a guard must be PROT_NONE",
            guard->room / KiB, guard->room_on_4k / KiB));
    }
}

void stack_gap_faulted(Audit *audit, vaddr address)
{
    uint64_t depth = audit->guard.stack_end - address;

    if (depth > audit->guard.room && depth <= audit->guard.room_on_4k) {
        report_guard(audit);
    }
}

/* With no fault to show for it, the loss must be a large one. */
void stack_gap_ended(Audit *audit)
{
    if (audit->guard.room < audit->guard.room_on_4k / 2) {
        report_guard(audit);
    }
}
