/*
 * Calls that change Space.rules: seccomp, prctl, personality, ptrace, and the
 * set-up of asynchronous I/O
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/tracking/calls.h"
#include "syscalls.h"

#define LINUX_PR_SET_SECCOMP 22
#define LINUX_PR_SET_MDWE 65
#define LINUX_PTRACE_SYSCALL 24
#define LINUX_PTRACE_SYSEMU 29

typedef struct Setting {
    int64_t result;
} Setting;

ROUTINE(set_rules_4k, Setting)
{
    BEGIN;
    AWAIT(rules_set, call_request(call, &call->made));
    v->result = call->result;
    AWAIT(rules_learned, mapping_learn_rules(call));
    RETURN(v->result);
}

bool may_set_rules(const Syscall *made, Space *space)
{
    uint32_t option = made->args[0];

    return space && space->mode_4k &&
           (made->number != NR_prctl || option == LINUX_PR_SET_SECCOMP ||
            option == LINUX_PR_SET_MDWE);
}

ROUTINE(note_tracer, NoVariables)
{
    guest_has_tracer = true;
    return call_pass(call);
}

bool is_first_tracer(const Syscall *made, Space *space)
{
    return !guest_has_tracer && (made->args[0] == LINUX_PTRACE_SYSCALL ||
                                 made->args[0] == LINUX_PTRACE_SYSEMU);
}

/* From now on the kernel may pin and use the process's pages at any time. */
ROUTINE(note_transfers, NoVariables)
{
    call->space->threaded = true;
    call->space->rules |= RULE_PINS;
    if (is_audited(&call->made, call->space)) {
        TAIL(call_routine(call, &observe_call));
    }
    return call_pass(call);
}

/* A fork's child inherits RULE_PINS, but starts with no I/O in progress. */
bool is_first_transfer(const Syscall *made, Space *space)
{
    return !space || !(space->rules & RULE_PINS) || !space->threaded;
}
