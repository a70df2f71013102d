/*
 * The machine's own call: a prctl option that Linux refuses with EINVAL
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "4k/mapping.h"
#include "syscalls.h"
#include "tracking/tracking.h"

#define PR_SUBPROT 0x53554250
#define INTERFACE_VERSION 1

static CALL_STEP(get_version)
{
    call_return(call, INTERFACE_VERSION);
}

static CALL_STEP(get_context)
{
    call_return(call, call->space->context);
}

static CALL_STEP(get_page_size)
{
    call_return(call, call->space->mode_4k ? SUBPAGE : GUEST_PAGE);
}

/* By operation number, which docs/guest-interface.rst promises to programs */
static const struct {
    const CallStep *step;
    bool needs_4k_mode;
} operations[] = {
    { &get_version },
    { &mapping_enable },
    { &get_context },
    { &get_page_size },
    { &mapping_set_max, true },
    { &mapping_checkprot, true },
    { &mapping_set_flags, true },
    { &watch_start },
    { &watch_take },
    { &watch_stop },
};

static CALL_STEP(machine_call)
{
    uint64_t operation = call->made.args[1];

    if (operation >= ARRAY_SIZE(operations)) {
        call_return(call, -LINUX_EINVAL);
    } else if (operations[operation].needs_4k_mode && !call->space->mode_4k) {
        call_return(call, -LINUX_EPERM);
    } else {
        call_goto(call, operations[operation].step);
    }
}

const CallStep *machine_call_family(const Syscall *made, Space *space)
{
    return made->number == NR_prctl && (uint32_t)made->args[0] == PR_SUBPROT ?
           &machine_call : NULL;
}
