/*
 * What else a process has set up that bears on its memory calls
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/tracking/calls.h"
#include "mapping.h"

#define LINUX_PR_GET_SECCOMP 21
#define LINUX_PR_SET_SECCOMP 22
#define LINUX_PR_SET_MDWE 65
#define LINUX_PR_GET_MDWE 66
#define LINUX_PR_MDWE_NO_INHERIT 2
#define LINUX_READ_IMPLIES_EXEC 0x400000
#define LINUX_PTRACE_SYSCALL 24
#define LINUX_PTRACE_SYSEMU 29

static void set_rule(Call *call, uint32_t rule, bool on)
{
    call->space->rules = (call->space->rules & ~rule) | (on ? rule : 0);
}

static ROUTINE(learn_rules, NoVariables)
{
    BEGIN;
    if (!(call->flags & CALL_INSIDE)) {
        RETURN(0);
    }
    AWAIT(rules_seccomp_known,
          call_kernel(call, NR_prctl, LINUX_PR_GET_SECCOMP));

    /* A filter is a thread's, so another thread's answer takes none away. */
    call->space->rules |= call->result > 0 ? RULE_SECCOMP : 0;
    AWAIT(rules_mdwe_known, call_kernel(call, NR_prctl, LINUX_PR_GET_MDWE));
    set_rule(call, RULE_MDWE, call->result > 0);
    set_rule(call, RULE_MDWE_NO_INHERIT,
             call->result > 0 && call->result & LINUX_PR_MDWE_NO_INHERIT);
    AWAIT(rules_personality_known,
          call_kernel(call, NR_personality, UINT32_MAX));
    set_rule(call, RULE_READ_IMPLIES_EXEC,
             call->result > 0 && call->result & LINUX_READ_IMPLIES_EXEC);
    RETURN(0);
}

void mapping_learn_rules(Call *call)
{
    call_routine(call, &learn_rules);
}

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

int mapping_implied_prot(Call *call, int prot)
{
    return prot | (call->space->rules & RULE_READ_IMPLIES_EXEC &&
                   prot & LINUX_PROT_READ ? LINUX_PROT_EXEC : 0);
}

bool mapping_mdwe_forbids(Call *call, int old_prot, int prot)
{
    return call->space->rules & RULE_MDWE && prot & LINUX_PROT_EXEC &&
           (prot & LINUX_PROT_WRITE || !(old_prot & LINUX_PROT_EXEC));
}

bool mapping_kernel_must_see(Space *space)
{
    return guest_has_tracer ||
           space->rules & (RULE_SECCOMP | RULE_MDWE | RULE_READ_IMPLIES_EXEC);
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

ROUTINE(note_transfers, NoVariables)
{
    call->space->threaded = true;
    call->space->rules |= RULE_PINS;
    if (is_audited(&call->made, call->space)) {
        TAIL(call_routine(call, &observe_call));
    }
    return call_pass(call);
}

bool is_first_transfer(const Syscall *made, Space *space)
{
    return !space || !(space->rules & RULE_PINS);
}
