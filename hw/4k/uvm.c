/*
 * What uvm_map(9) has and Linux's calls lack: checkprot, and entry flags
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "mapping.h"

#define FLAG_NO_MERGE 1
#define FLAG_NO_SPLIT 2

static bool all_have(Call *call, uint32_t bits)
{
    const MappingCall *c = call_vars(call, MappingCall);

    return mapping_all_have(call, c->start, c->end, bits);
}

static CALL_STEP(checkprot_adopted)
{
    if (!call_failed(call)) {
        call_return(call, all_have(call, MAPPING_MAPPED | call->made.args[4]));
    }
}

static CALL_STEP(checkprot_locked)
{
    const MappingCall *c = call_vars(call, MappingCall);

    mapping_adopt(call, &checkprot_adopted, c->start, c->end, true);
}

static void begin(Call *call, uint64_t valid, const CallStep *locked)
{
    const MappingCall *c = call_vars(call, MappingCall);

    if (!mapping_take_range(call, LINUX_ENOMEM)) {
        return;
    }
    if (call->made.args[4] & ~valid || c->start == c->end) {
        call_return(call, -LINUX_EINVAL);
    } else {
        mapping_begin(call, locked, false);
    }
}

CALL_STEP(mapping_checkprot)
{
    begin(call, LINUX_PROT_RWX, &checkprot_locked);
}

static CALL_STEP(set_flags_adopted)
{
    const MappingCall *c = call_vars(call, MappingCall);
    uint64_t flags = call->made.args[4];

    if (call_failed(call)) {
        return;
    }
    if (!all_have(call, MAPPING_MAPPED)) {
        call_return(call, -LINUX_ENOMEM);
    } else if (mapping_splits(call, c->start, c->end)) {
        call_return(call, -LINUX_EINVAL);
    } else {
        mapping_update(call, c->start, c->end,
                       MAPPING_NO_MERGE | MAPPING_NO_SPLIT | MAPPING_FIRST,
                       (flags & FLAG_NO_MERGE ? MAPPING_NO_MERGE : 0) |
                       (flags & FLAG_NO_SPLIT ? MAPPING_NO_SPLIT : 0));
        mapping_update(call, c->start, c->start + SUBPAGE, 0,
                       flags ? MAPPING_FIRST : 0);
        call_return(call, 0);
    }
}

static CALL_STEP(set_flags_locked)
{
    const MappingCall *c = call_vars(call, MappingCall);

    mapping_adopt(call, &set_flags_adopted, c->start, c->end, true);
}

CALL_STEP(mapping_set_flags)
{
    begin(call, FLAG_NO_MERGE | FLAG_NO_SPLIT, &set_flags_locked);
}
