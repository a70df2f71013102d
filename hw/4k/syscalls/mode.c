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

    /* Assume that the process has already started threads or transfers. */
    space->threaded = true;

    /* Unmap the rest of the heap's last page: a 4K heap ends at the next 4K. */
    AWAIT(enable_heap_found, call_kernel(call, NR_brk, 0));
    heap_end = subpage_ceil(call->result);
    TAIL(mapping_unmap(call, heap_end, page_ceil(heap_end)));
}
