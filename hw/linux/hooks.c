/*
 * The machine's side of the CPU's hooks
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/main-loop.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/call/run.h"
#include "access.h"
#include "calls.h"
#include "denial.h"
#include "hooks.h"
#include "process.h"

static const SubprotAction RESUME = { SUBPROT_RESUME };

/*
 * The context is known only from a user segment in the SLB.  If there is none,
 * take the fault of a load from address 0, which makes Linux load one.
 */
static const SubprotAction FIND_CONTEXT = { SUBPROT_LOAD, 0 };

uint64_t linux_call_count;

static SubprotAction system_call(PowerPCCPU *cpu, bool scv)
{
    const CPUPPCState *env = &cpu->env;
    uint64_t mask = env->msr & BIT_ULL(MSR_SF) ? UINT64_MAX : UINT32_MAX;
    uint32_t context = subprot_cpu_context(cpu);
    Space *space = space_find(context);
    Syscall made = { env->gpr[0] };
    const Routine *routine;

    if (context == SUBPROT_NO_CONTEXT) {
        return FIND_CONTEXT;
    }
    for (int i = 0; i < ARRAY_SIZE(made.args); i++) {
        made.args[i] = env->gpr[3 + i] & mask;
    }
    if (space && space->parked_count) {
        call_drop_parked(space, env);
    }
    routine = linux_call_routine(&made, space);
    if (!routine) {
        return (SubprotAction) { scv ? SUBPROT_SCV : SUBPROT_SC };
    }
    linux_call_count++;
    return call_start(cpu, space_get(context), &made, scv, routine);
}

static SubprotAction user_return(PowerPCCPU *cpu)
{
    uint32_t context = subprot_cpu_context(cpu);
    Space *space = space_find(context);

    if (context == SUBPROT_NO_CONTEXT) {
        return FIND_CONTEXT;
    }
    if (likely(!is_ticket(cpu->env.spr[SPR_TAR]) &&
               !is_ticket(cpu->env.gpr[31])) &&
        (!space || !(qatomic_read(&space->dormant) ||
                     qatomic_read(&space->exiting) ||
                     qatomic_read(&space->parked_count)))) {
        return RESUME;
    }

    BQL_LOCK_GUARD();
    process_claim_space(cpu, context);
    space = space_find(context);
    if (space) {
        space = space_wake(cpu, space, call_find(space, cpu->env.spr[SPR_TAR]));
    }
    return call_resume(cpu, space);
}

static SubprotAction dispatch(PowerPCCPU *cpu)
{
    Call *call;

    if (likely(!is_ticket(cpu->env.spr[SPR_TAR]))) {
        return RESUME;
    }
    if (subprot_cpu_context(cpu) == SUBPROT_NO_CONTEXT) {
        return FIND_CONTEXT;
    }

    BQL_LOCK_GUARD();
    call = process_current_call(cpu);
    return call ? call_dispatched(cpu, call) : RESUME;
}

static SubprotAction function_return(PowerPCCPU *cpu)
{
    Call *call;

    if (subprot_cpu_context(cpu) == SUBPROT_NO_CONTEXT) {
        return FIND_CONTEXT;
    }

    BQL_LOCK_GUARD();
    call = process_current_call(cpu);
    if (call && call->flags & CALL_INSIDE) {
        return call_function_returned(cpu, call);
    }

    /*
     * The machine has dropped the call, to stay within one of its limits.
     * Return the request's result to the program.
     */
    subprot_step_out(cpu, cpu->env.gpr[3]);
    return (SubprotAction) { SUBPROT_JUMP };
}

static void *window(PowerPCCPU *cpu, vaddr address)
{
    Call *call;

    if (address - CALL_WINDOW >= CALL_WINDOW_SIZE ||
        !is_ticket(cpu->env.spr[SPR_TAR])) {
        return NULL;
    }

    BQL_LOCK_GUARD();
    call = process_current_call(cpu);
    return call && call->flags & CALL_WINDOW_OPEN ? call_buffer(call) : NULL;
}

static void context_emptied(PowerPCCPU *cpu, uint32_t context)
{
    if (space_find(context)) {
        audit_emptied(space_find(context));
    }
    space_context_emptied(cpu, context);
}

const SubprotHooks linux_hooks = {
    .window = window,
    .route = access_route,
    .check_access = access_check,
    .faulted = access_faulted,
    .denied = denial_begin,
    .diverted = denial_divert,
    .fix_up = access_fix_up,
    .page_gone = access_page_gone,
    .system_call = system_call,
    .dispatch = dispatch,
    .function_return = function_return,
    .user_return = user_return,
    .context_emptied = context_emptied,
};
