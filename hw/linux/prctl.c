/*
 * The machine's own call: a prctl option that Linux refuses with EINVAL
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/4k/syscalls/syscalls.h"
#include "subprot/hw/tracking/calls.h"
#include "calls.h"

#define PR_SUBPROT 0x53554250
#define INTERFACE_VERSION 1

static ROUTINE(get_version, NoVariables)
{
    RETURN(INTERFACE_VERSION);
}

static ROUTINE(get_context, NoVariables)
{
    RETURN(call->space->context);
}

static ROUTINE(get_page_size, NoVariables)
{
    RETURN(call->space->mode_4k ? SUBPAGE : GUEST_PAGE);
}

/* Indexed by operation number; docs/guest-interface.rst fixes the numbers. */
static const struct {
    const Routine *routine;
    bool needs_4k_mode;
} operations[] = {
    { &get_version },
    { &enable_4k_mode },
    { &get_context },
    { &get_page_size },
    { &uvm_set_maximum, true },
    { &uvm_checkprot, true },
    { &uvm_set_flags, true },
    { &watch_start },
    { &watch_take },
    { &watch_stop },
};

ROUTINE(machine_call, NoVariables)
{
    uint64_t operation = call->made.args[1];

    if (operation >= ARRAY_SIZE(operations)) {
        RETURN(-LINUX_EINVAL);
    }
    if (operations[operation].needs_4k_mode && !call->space->mode_4k) {
        RETURN(-LINUX_EPERM);
    }
    TAIL(call_routine(call, operations[operation].routine));
}

bool is_machine_call_to(const Syscall *made, const Routine *routine)
{
    return is_machine_call(made, NULL) &&
           made->args[1] < ARRAY_SIZE(operations) &&
           operations[made->args[1]].routine == routine;
}

bool is_machine_call_on_mappings(const Syscall *made, Space *space)
{
    uint64_t operation = made->args[1];

    return is_machine_call(made, space) && operation < ARRAY_SIZE(operations) &&
           (operations[operation].needs_4k_mode ||
            operations[operation].routine == &enable_4k_mode);
}

bool is_machine_call(const Syscall *made, Space *space)
{
    return (uint32_t)made->args[0] == PR_SUBPROT;
}
