/*
 * mseal in 4K mode
 *
 * Seals exist only in the mapping layer.  The kernel must stay able to change a
 * page for the sake of its subpages that are not sealed.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "syscalls.h"

ROUTINE(mseal_4k, Walk)
{
    const uint64_t *args = call->made.args;
    bool wraps = subpage_ceil(args[1]) < args[1] ||
                 args[0] + subpage_ceil(args[1]) < args[0];
    int error;

    BEGIN;

    /* With an empty range, test whether the kernel has mseal and the flags. */
    TRY(seal_offered, call_kernel(call, NR_mseal, 0, 0, args[2]));
    error = mapping_take_range(call, v, wraps ? LINUX_EINVAL : LINUX_ENOMEM);
    if (error) {
        RETURN(error);
    }
    AWAIT(seal_locked, mapping_begin(call, v, false));
    AWAIT(seal_adopted, mapping_adopt_all(call, v->start, v->end));
    if (call->result == -LINUX_EINVAL) {
        /* Leave hugetlb pages to the kernel. */
        TAIL(call_forward(call));
    }
    if (linux_failed(call->result)) {
        RETURN(call->result);
    }
    if (!mapping_all_have(call, v->start, v->end, MAPPING_MAPPED)) {
        RETURN(-LINUX_ENOMEM);
    }
    if (mapping_splits(call, v->start, v->end)) {
        RETURN(-LINUX_EINVAL);
    }
    mapping_update(call, v->start, v->end, 0, MAPPING_SEALED);
    RETURN(0);
}
