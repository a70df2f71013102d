/*
 * Attach to a vCPU, and follow it in and out of user mode
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/error-report.h"
#include "qemu/main-loop.h"
#include "exec/cpu-common.h"
#include "exec/translation-block.h"
#include "direct/direct.h"
#include "internal.h"
#include "system/replay.h"
#include "system/runstate.h"
#include "target/ppc/internal.h"

static bool checking, warned_of_event;

static bool in_user_mode(PowerPCCPU *cpu)
{
    return FIELD_EX64(cpu->env.msr, MSR, PR);
}

/*
 * Firmware calls, debuggers and hooks can set a misaligned NIP, and a block
 * could then span two subpages.  Translating it would fill the TLB while
 * holding the first subpage's lock, and deadlock in subprot_split_page().
 */
static void align_nip(PowerPCCPU *cpu)
{
    cpu->env.nip &= ~3;
}

/* Deliver the action's interrupt at once, so that no other comes first. */
static void perform(PowerPCCPU *cpu, SubprotAction action)
{
    int page_bits, prot;
    hwaddr real;

    BQL_LOCK_GUARD();
    cpu->env.error_code = 0;
    if (action.kind == SUBPROT_SC) {
        powerpc_excp(cpu, POWERPC_EXCP_SYSCALL);
    } else if (action.kind == SUBPROT_SCV) {
        powerpc_excp(cpu, POWERPC_EXCP_SYSCALL_VECTORED);
    } else if (!ppc_hash64_xlate(cpu, action.address,
                                 action.kind == SUBPROT_STORE ?
                                 MMU_DATA_STORE : MMU_DATA_LOAD,
                                 &real, &page_bits, &prot, TLB_USER_IDX,
                                 true)) {
        powerpc_excp(cpu, CPU(cpu)->exception_index);
    } else {
        /*
         * The access does not fault, but the call must still enter the kernel.
         * Raise a spurious decrementer interrupt.
         */
        powerpc_excp(cpu, POWERPC_EXCP_DECR);
    }
}

static bool system_call(PowerPCCPU *cpu, int excp)
{
    CPUPPCState *env = &cpu->env;
    vaddr nip = env->nip;
    SubprotAction action;

    /* error_code is the instruction's LEV field. */
    if (!hooks_are_on() || !in_user_mode(cpu) || env->error_code ||
        (!cpu_banks(cpu)->live->context && !linux_is_running(cpu))) {
        return false;
    }
    action = subprot_hooks->system_call(cpu, excp != POWERPC_EXCP_SYSCALL);
    align_nip(cpu);
    if (action.kind != SUBPROT_RESUME) {
        perform(cpu, action);
    } else if (env->msr & BIT_ULL(MSR_SE)) {
        /* The kernel is skipped, so end a debugger's single step for it. */
        env->spr[SPR_POWER_SIAR] = nip;
        powerpc_excp(cpu, POWERPC_EXCP_TRACE);
    }
    return true;
}

bool subprot_cpu_is_alone(PowerPCCPU *cpu)
{
    return !tcg_cflags_has(CPU(cpu), CF_PARALLEL) ||
           cpu_in_exclusive_context(CPU(cpu));
}

static bool intercept(PowerPCCPU *cpu)
{
    SubprotAction action;

    if (!hooks_are_on() || subprot_is_our_call(cpu)) {
        return false;
    }
    if (subprot_is_at_fault_fixup(cpu)) {
        /* fixup_user_fault(mm, address, fault_flags, ...) */
        if (cpu->env.gpr[5] & LINUX_FAULT_FLAG_WRITE) {
            cpu->env.gpr[4] = subprot_hooks->fix_up(cpu, cpu->env.gpr[4]);
        }
        return false;
    }
    action = subprot_has_returned(cpu) ? subprot_hooks->function_return(cpu) :
                                         subprot_hooks->dispatch(cpu);
    align_nip(cpu);
    if (action.kind == SUBPROT_ALONE) {
        cpu_loop_exit_atomic(CPU(cpu), 0);
    }
    if (action.kind == SUBPROT_LOAD) {
        perform(cpu, action);
    }
    return action.kind != SUBPROT_RESUME;
}

static void interrupt_return(PowerPCCPU *cpu)
{
    if (!in_user_mode(cpu)) {
        return;
    }
    tlb_banks_check_keys(cpu_banks(cpu), true, cpu_keys(cpu));
    if (hooks_are_on() && (subprot_cpu_context(cpu) || linux_is_running(cpu))) {
        SubprotAction action = subprot_hooks->user_return(cpu);

        align_nip(cpu);
        if (action.kind != SUBPROT_RESUME) {
            perform(cpu, action);
            return;
        }
    }
    if (unlikely(checking)) {
        subprot_check_tlb(cpu);
    }
}

static void spr_written(PowerPCCPU *cpu, int sprn)
{
    if (sprn != SPR_TAR) {
        /*
         * In the kernel, AMR and IAMR do not hold user mode's keys, so leave
         * the user's bank until the return to user mode.
         */
        tlb_banks_check_keys(cpu_banks(cpu), false, cpu_keys(cpu));
        if (in_user_mode(cpu)) {
            tlb_banks_check_keys(cpu_banks(cpu), true, cpu_keys(cpu));
        }
    } else if (!in_user_mode(cpu)) {
        /*
         * Linux is switching threads.  Drop the kernel's TLB entries for user
         * addresses: their rights depend on the thread's ticket in TAR.
         */
        subprot_forget_visits(cpu);
    }
}

static void uncounted_event(void)
{
    if (!qatomic_xchg(&warned_of_event, true)) {
        warn_report("subprot: perf can count only cycles and instructions; "
                    "other hardware events, such as branches, read as 0");
    }
}

/* A machine that has been rewound runs another job, so warn that one too. */
static void run_state_changed(void *opaque, bool running, RunState state)
{
    qatomic_set(&warned_of_event, false);
}

static const PPCMachineOps machine_ops = {
    .tlb_fill = subprot_tlb_fill,
    .slb_invalidate = subprot_slb_invalidate,
    .hpte_invalidate = subprot_hpte_invalidate,
    .spr_written = spr_written,
    .system_call = system_call,
    .interrupt_return = interrupt_return,
    .may_chain = kept_may_chain,
    .intercepts = kept_intercepts,
    .intercept = intercept,
    .uncounted_event = uncounted_event,
};

void subprot_cpus_init(const SubprotHooks *hooks, bool check_tlb,
                       bool exact_slb)
{
    subprot_hooks = hooks;
    checking = check_tlb;
    qemu_add_vm_change_state_handler(run_state_changed, NULL);

    /*
     * Record and replay need exact-slb.  Otherwise the TLB's contents decide
     * which segment faults the guest takes, and a replay does not fill the TLB
     * as the recording did.
     */
    subprot_exact_slb = exact_slb || replay_mode != REPLAY_MODE_NONE;
}

void subprot_cpu_enter(PowerPCCPU *cpu)
{
    if (unlikely(!cpu->machine_ops)) {
        soft_tlb_check_layout(CPU(cpu), 0);
        cpu->machine_ops_data = tlb_banks_attach(CPU(cpu));
        direct_attach(cpu_banks(cpu));
        cpu->machine_ops = &machine_ops;
    }
    tlb_banks_enter(cpu_banks(cpu));
    align_nip(cpu);
}

void subprot_cpu_exit(PowerPCCPU *cpu)
{
    tlb_banks_exit(cpu_banks(cpu));
}
