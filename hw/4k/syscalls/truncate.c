/*
 * truncate, ftruncate and fallocate, by any process.  They move the end of a
 * file that a process in 4K mode may have mapped.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/audit/audit.h"
#include "syscalls.h"

typedef struct Resizing {
    uint64_t old_size;
} Resizing;

/*
 * Make the call, then flush the TLB entries of each process that has a bus
 * page.  The kernel leaves the file's new last page mapped, so those entries
 * would still allow subpages past the end.  If the file may have shrunk, also
 * have those processes look for new tails.
 */
ROUTINE(truncate_call, Resizing)
{
    uint64_t number = call->made.number;
    bool measures = call->flags & CALL_INSIDE &&
                    (number == NR_ftruncate || number == NR_ftruncate64);
    bool has_shrunk = number != NR_fallocate;
    Space *space;

    BEGIN;
    if (measures) {
        AWAIT(old_size_known, call_stat(call, call->made.args[0], CALL_WINDOW,
                                        LINUX_AT_EMPTY_PATH));
        v->old_size = call_stat_size(call);
    }
    AWAIT(file_truncated, call_request(call, &call->made));
    if (linux_failed(call->result)) {
        TAIL(audit_return(call, 0, call->result));
    }
    if (measures) {
        AWAIT(new_size_known, call_stat(call, call->made.args[0], CALL_WINDOW,
                                        LINUX_AT_EMPTY_PATH));
        has_shrunk = call_stat_size(call) < v->old_size;
    }
    QTAILQ_FOREACH(space, &born_spaces, link) {
        if (space->bus_page) {
            subprot_revoke(call->cpu, space->context, 0, SUBPROT_USER_END);
        }
        if (space->bus_page && has_shrunk) {
            space_note_tails(space, 0, SUBPROT_USER_END);
        }
    }
    AWAIT(truncated_tails_freed, mapping_free_tails(call));
    TAIL(audit_return(call, 0, 0));
}

bool has_bus_page(const Syscall *made, Space *space)
{
    return space && space->bus_page;
}

bool kernel_sizes_are_read(const Syscall *made, Space *space)
{
    return subprot_kernel.size_word;
}
