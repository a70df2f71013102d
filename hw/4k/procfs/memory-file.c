/*
 * /proc/self/mem in 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "procfs.h"

typedef struct MemoryFile {
    uint64_t start, at, end;
} MemoryFile;

/*
 * Whether the call may access a subpage.  As with ptrace, rights are ignored,
 * except that a write to a shared mapping needs PROT_WRITE.
 */
static bool memory_file_reaches(Call *call, uint32_t value)
{
    return !value ||
           (!mapping_is_void(value) &&
            (transfer_fills_memory(call->made.number) ||
             value & LINUX_PROT_WRITE || !mapping_is_shared(value)));
}

static void transfer_run(Call *call, const MemoryFile *v)
{
    const uint64_t *args = call->made.args;
    vaddr first = v->at & -SUBPAGE;
    vaddr to = mapping_run(call, first, subpage_ceil(v->end),
                           MAPPING_KNOWN | MAPPING_MAPPED | MAPPING_GUARD |
                           MAPPING_BACKING_SHARED | LINUX_PROT_WRITE);

    call->result = -LINUX_EIO;
    if (memory_file_reaches(call, mapping_at(call, first))) {
        (transfer_fills_memory(call->made.number) ? call_pread : call_pwrite)(
            call, args[0], args[1] + (v->at - v->start),
            MIN(v->end, alias_run(call->space, first, to)) - v->at,
            mapping_backing(call, v->at));
    }
}

static ROUTINE(use_memory_file, MemoryFile)
{
    BEGIN;
    AWAIT(memory_file_end_found, mapping_find_file_end(call, v->at, v->end));
    v->end = MIN(v->end, call->result);
    if (!transfer_fills_memory(call->made.number)) {
        mapping_update_mapped(call, v->at & -SUBPAGE, subpage_ceil(v->end), 0,
                              MAPPING_TOUCHED);
        call->space->rules |= RULE_DIRECT;
        mapping_expect_copies(call, v->at, v->end);
    }
    call->result = -LINUX_EIO;
    for (; v->at < v->end; v->at += call->result) {
        AWAIT(memory_file_used, transfer_run(call, v));
        if (call->result <= 0) {
            break;
        }
    }
    RETURN(v->at - v->start ?: call->result);
}

void view_use_memory(Call *call, uint64_t position)
{
    call->result = call->made.args[2] ? -LINUX_EIO : 0;
    if (position < SUBPROT_USER_END && call->made.args[2]) {
        call_subroutine(call, &use_memory_file, &(MemoryFile) {
            position, position,
            MIN(position + MIN(call->made.args[2], INT32_MAX), SUBPROT_USER_END)
        });
    }
}
