/*
 * mseal in 4K mode
 *
 * The kernel is not told: it must stay free to change a page for the sake of
 * the subpages that are not sealed.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "mapping.h"

static CALL_STEP(seal_adopted)
{
    const MappingCall *c = call_vars(call, MappingCall);

    if (call->result == -LINUX_EINVAL) {
        /* hugetlb pages are the kernel's alone. */
        call_request(call, &return_result, &call->made);
    } else if (call_failed(call)) {
        return;
    } else if (!mapping_all_have(call, c->start, c->end, MAPPING_MAPPED)) {
        call_return(call, -LINUX_ENOMEM);
    } else if (mapping_splits(call, c->start, c->end)) {
        call_return(call, -LINUX_EINVAL);
    } else {
        mapping_update(call, c->start, c->end, 0, MAPPING_SEALED);
        call_return(call, 0);
    }
}

static CALL_STEP(seal_locked)
{
    const MappingCall *c = call_vars(call, MappingCall);

    mapping_adopt(call, &seal_adopted, c->start, c->end, true);
}

static CALL_STEP(seal_offered)
{
    const uint64_t *args = call->made.args;
    bool wraps = subpage_ceil(args[1]) < args[1] ||
                 args[0] + subpage_ceil(args[1]) < args[0];

    if (!call_failed(call) &&
        mapping_take_range(call, wraps ? LINUX_EINVAL : LINUX_ENOMEM)) {
        mapping_begin(call, &seal_locked, false);
    }
}

/* An empty range asks whether this kernel has the call, and these flags. */
CALL_STEP(mseal_4k)
{
    call_kernel(call, &seal_offered, NR_mseal, 0, 0, call->made.args[2]);
}

bool mapping_seal_forbids(uint32_t value, int advice)
{
    const uint32_t mask = MAPPING_SEALED | MAPPING_FILE |
                          MAPPING_BACKING_SHARED | LINUX_PROT_WRITE;

    return (value & mask) == MAPPING_SEALED && advice != LINUX_MADV_DOFORK &&
           advice != LINUX_MADV_KEEPONFORK;
}
