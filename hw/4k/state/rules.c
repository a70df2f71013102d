/*
 * The settings of a process that affect its memory calls: seccomp, MDWE
 * (PR_SET_MDWE) and personality
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "state.h"

#define LINUX_PR_GET_SECCOMP 21
#define LINUX_PR_GET_MDWE 66
#define LINUX_PR_MDWE_NO_INHERIT 2
#define LINUX_READ_IMPLIES_EXEC 0x400000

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

    /*
     * Never clear RULE_SECCOMP: filters are per thread, and another thread may
     * have one.
     */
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
