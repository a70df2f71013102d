/*
 * Entering 4K mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "syscalls.h"

ROUTINE(enable_4k_mode, NoVariables)
{
    Space *space = call->space;
    vaddr heap_end;

    BEGIN;
    AWAIT(enable_locked, mapping_begin(call, NULL, false));
    if (space->mode_4k) {
        RETURN(0);
    }
    space->mode_4k = space->may_share = true;
    AWAIT(enable_rules_learned, mapping_learn_rules(call));
    AWAIT(enable_advice_learned, mapping_learn_advice(call));

    /* What it has started by now, threads or transfers, is not known. */
    space->threaded = true;

    /* The heap now ends with its last 4K, not with its last 64K. */
    AWAIT(enable_heap_found, call_kernel(call, NR_brk, 0));
    heap_end = subpage_ceil(call->result);
    TAIL(mapping_unmap(call, heap_end, page_ceil(heap_end)));
}
