/*
 * The machine's side of the CPU's hooks
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/main-loop.h"
#include "subprot/hw/audit/audit.h"
#include "subprot/hw/call/run.h"
#include "calls.h"
#include "denial.h"
#include "hooks.h"
#include "process.h"

static const SubprotAction RESUME = { SUBPROT_RESUME };

/* Only a user segment in the SLB tells the context; this fault loads one. */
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

/*
 * The call that the kernel is working for, as it accesses user memory.  At
 * other times the SLB can be that of whichever process last had this vCPU.
 */
static Call *current_call(PowerPCCPU *cpu)
{
    uint32_t context = subprot_cpu_context(cpu);
    Space *space;

    process_claim_space(cpu, context);
    space = space_find(context);
    return space ? call_find(space, cpu->env.spr[SPR_TAR]) : NULL;
}

static void *window(PowerPCCPU *cpu, vaddr address)
{
    Call *call;

    if (address - CALL_WINDOW >= CALL_WINDOW_SIZE ||
        !is_ticket(cpu->env.spr[SPR_TAR])) {
        return NULL;
    }

    BQL_LOCK_GUARD();
    call = current_call(cpu);
    return call && call->flags & CALL_WINDOW_OPEN ? call_buffer(call) : NULL;
}

/* Whether the thread's call, not the layers, decides this kernel access */
static bool call_decides(PowerPCCPU *cpu, SubprotAccess *access)
{
    Call *call;

    BQL_LOCK_GUARD();
    call = current_call(cpu);
    if (call && call->flags & CALL_HIDE_INSTRUCTION &&
        access->address == call->nip) {
        call->flags &= ~CALL_HIDE_INSTRUCTION;
        access->rights = (PageRights) { 0 };
        return true;
    }
    return call && call->flags & CALL_PRIVILEGED;
}

static void check_access(PowerPCCPU *cpu, SubprotAccess *access)
{
    Space *space;

    if (access->kernel) {
        process_claim_space_early(cpu, access->context);
        if (is_ticket(cpu->env.spr[SPR_TAR]) && call_decides(cpu, access)) {
            return;
        }
    }

    space = space_find(access->context);
    if (!space) {
        return;
    }
    if (access->kernel) {
        /* The kernel may be starting a program of its own in this context. */
        if (qatomic_read(&space->presumed_dead) &&
            process_is_kernels_own(cpu)) {
            return;
        }
        qatomic_set(&space->visitor_stack, cpu->env.gpr[1]);
    }
    space_check(cpu, space, access->address, access->type, &access->rights);
    audit_check_access(space, access);
}

/* The kernel would bring the page in, or past a file's end raise SIGBUS. */
static bool faulted(PowerPCCPU *cpu, const SubprotAccess *access)
{
    Space *space = space_find(access->context);

    if (space) {
        audit_faulted(cpu, access);
    }
    return space && !access->kernel &&
           mapping_overrules_kernel(space_value(space, LAYER_MAPPING,
                                                access->address), access->type);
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
    .check_access = check_access,
    .faulted = faulted,
    .denied = denial_begin,
    .system_call = system_call,
    .user_return = user_return,
    .context_emptied = context_emptied,
};
