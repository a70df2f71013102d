/*
 * What uvm_map(9) has and Linux's calls lack: checkprot, and entry flags
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "syscalls.h"

#define FLAG_NO_MERGE 1
#define FLAG_NO_SPLIT 2

static int take_arguments(Call *call, Walk *range, uint64_t valid_bits)
{
    int error = mapping_take_range(call, range, LINUX_ENOMEM);

    return error ?: call->made.args[4] & ~valid_bits ||
                    range->start == range->end ? -LINUX_EINVAL : 0;
}

ROUTINE(uvm_checkprot, Walk)
{
    int error;

    BEGIN;
    error = take_arguments(call, v, LINUX_PROT_RWX);
    if (error) {
        RETURN(error);
    }
    AWAIT(checkprot_locked, mapping_begin(call, v, false));
    TRY(checkprot_adopted, mapping_adopt_all(call, v->start, v->end));
    RETURN(mapping_all_have(call, v->start, v->end,
                            MAPPING_MAPPED | call->made.args[4]));
}

ROUTINE(uvm_set_flags, Walk)
{
    uint64_t flags = call->made.args[4];
    int error;

    BEGIN;
    error = take_arguments(call, v, FLAG_NO_MERGE | FLAG_NO_SPLIT);
    if (error) {
        RETURN(error);
    }
    AWAIT(set_flags_locked, mapping_begin(call, v, false));
    TRY(set_flags_adopted, mapping_adopt_all(call, v->start, v->end));
    if (!mapping_all_have(call, v->start, v->end, MAPPING_MAPPED)) {
        RETURN(-LINUX_ENOMEM);
    }
    if (mapping_splits(call, v->start, v->end)) {
        RETURN(-LINUX_EINVAL);
    }
    mapping_update(call, v->start, v->end,
                   MAPPING_NO_MERGE | MAPPING_NO_SPLIT | MAPPING_FIRST,
                   (flags & FLAG_NO_MERGE ? MAPPING_NO_MERGE : 0) |
                   (flags & FLAG_NO_SPLIT ? MAPPING_NO_SPLIT : 0));
    mapping_update(call, v->start, v->start + SUBPAGE, 0,
                   flags ? MAPPING_FIRST : 0);
    RETURN(0);
}
