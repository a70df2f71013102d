/*
 * Running a call's steps, and resuming it when the kernel has done a request
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "subprot/hw/trace.h"
#include "kernel.h"
#include "lock.h"
#include "run.h"
#include "signal-frame.h"

/* The summary overflow bit of CR0, in which sc reports an error */
#define CCR_SO_BIT 28

/* After this many steps with no request, drop the BQL and take interrupts. */
#define STEPS_PER_TURN 1024

/* The same for a call that is not inside, where it costs a system call */
#define STEPS_PER_TURN_OUTSIDE 32768

/* Only a forged call goes on for so long with no point where it can stop. */
#define MAX_STEPS_PER_TURN (2 * STEPS_PER_TURN_OUTSIDE)

static const Routine *sweeper;
static void (*checker)(Call *call), (*final_checker)(Call *call);

void call_set_sweeper(const Routine *routine)
{
    sweeper = routine;
}

void call_set_checker(void (*function)(Call *call))
{
    checker = function;
}

void call_set_final_checker(void (*function)(Call *call))
{
    final_checker = function;
}

/* Whether migration now would keep all that the call's next step may read */
static bool can_stop(Call *call)
{
    return call->frame_count && call_top(call)->point &&
           !(call->returned && call->returned->is_collected);
}

static void give_ticket(Call *call)
{
    call->tar = call->cpu->env.spr[SPR_TAR];
    call->cpu->env.spr[SPR_TAR] = call->ticket;
}

void call_mark(Call *call)
{
    if (call->flags & CALL_INSIDE) {
        call->r31 = subprot_swap_user_r31(call->cpu, call->ticket);
    } else {
        call->r31 = call->cpu->env.gpr[31];
        call->cpu->env.gpr[31] = call->ticket;
    }
    call->flags |= CALL_MARKED;
}

/* Compare only the low half of r31: a 32-bit signal frame keeps no more. */
static bool has_mark(const Call *call, const CPUPPCState *env)
{
    return call->flags & CALL_MARKED &&
           (uint32_t)env->gpr[31] == (uint32_t)call->ticket;
}

/*
 * Replace the ticket in r31 with the program's value, in each signal frame.
 * The kernel has stacked a frame for each pending signal, and the oldest one
 * interrupted the call itself.  False if the walk did not reach that one.
 */
static bool unmark_signal_frames(Call *call)
{
    uint64_t sp = call->cpu->env.gpr[1], r31, nip;

    while (signal_frame_get(call, sp, PT_R31, &r31) && r31 == call->ticket &&
           signal_frame_set(call, sp, PT_R31, call->r31) &&
           signal_frame_get(call, sp, PT_NIP, &nip) &&
           signal_frame_get(call, sp, PT_R1, &sp)) {
        if (nip - call->nip <= INSTRUCTION_SIZE) {
            return true;
        }
    }
    return false;
}

static int64_t syscall_result(const Call *call)
{
    const CPUPPCState *env = &call->cpu->env;
    uint64_t value = call->flags & CALL_32_BIT ? (uint32_t)env->gpr[3] :
                                                 env->gpr[3];

    return !(call->flags & CALL_SCV) && env->crf[0] & CRF_SO ? -value : value;
}

static bool flags_error(const Call *call, int64_t result)
{
    return linux_failed(result) && !(call->flags & CALL_SCV);
}

static void trace_result(const Call *call, int64_t result)
{
    if (trace_event_get_state_backends(TRACE_SUBPROT_CALL)) {
        trace_subprot_call(call->space->context, call->nip, call->made.number,
                           call->made.args[0], call->made.args[1],
                           call->made.args[2], result, call_name(call));
    }
}

static void return_to_program(Call *call, int64_t result)
{
    CPUPPCState *env = &call->cpu->env;
    bool flag_error = flags_error(call, result);

    trace_result(call, result);
    call->ended = true;
    if (call->flags & CALL_INSIDE) {
        subprot_step_out(call->cpu, result);
        call->action.kind = SUBPROT_JUMP;
        return;
    }
    env->nip = call->nip + INSTRUCTION_SIZE;
    env->gpr[3] = flag_error ? -result : result;
    env->crf[0] = (env->crf[0] & ~CRF_SO) | (flag_error ? CRF_SO : 0);
}

/*
 * Write the call's result into the signal frame that interrupted it, so that
 * the call can be freed.  Signals that the lock had blocked are delivered as
 * the call restores the mask.  Their handlers must see the call's own result,
 * and may never return.  False if there is no such frame.
 */
static bool return_to_signal_frame(Call *call, int64_t result)
{
    HandlerEntry entry = handler_entry(call), below;
    bool flag_error = flags_error(call, result);
    uint64_t nip, ccr;

    for (int i = 0; i < MAX_SIGNAL_FRAMES && is_handler_entry(call, &entry) &&
                    signal_frame_interrupted(call, entry.sp, &below); i++) {
        if (below.sp != call->sp) {
            entry = below;
            continue;
        }
        return signal_frame_get(call, entry.sp, PT_NIP, &nip) &&
               nip == call->nip + INSTRUCTION_SIZE &&
               signal_frame_get(call, entry.sp, PT_CCR, &ccr) &&
               signal_frame_set(call, entry.sp, PT_CCR,
                                deposit64(ccr, CCR_SO_BIT, 1, flag_error)) &&
               signal_frame_set(call, entry.sp, PT_R3,
                                flag_error ? -result : result);
    }
    return false;
}

typedef struct Break {
    int64_t result;     /* the caller's call->result, to be restored */
} Break;

static ROUTINE(take_break, Break)
{
    BEGIN;
    AWAIT(break_taken, call_yield(call));
    RETURN(v->result);
}

SubprotAction call_run(Call *call)
{
    Space *space = call->space;
    SubprotAction action;

    call->action.kind = SUBPROT_RESUME;
    call->waiting = false;
    for (unsigned steps = 0; !call->waiting && !call->ended; steps++) {
        call->flags &= ~(CALL_WINDOW_OPEN | CALL_RESTARTS | CALL_MARKED |
                         CALL_ENTERING);
        if (checker && can_stop(call)) {
            checker(call);
        }
        if (steps >= STEPS_PER_TURN && call->flags & CALL_INSIDE &&
            can_stop(call)) {
            call_pause(call, SUBPROT_JUMP);
        } else if (steps >= STEPS_PER_TURN_OUTSIDE && can_stop(call)) {
            call_subroutine(call, &take_break, &(Break) { call->result });
        } else if (steps && !(steps % MAX_STEPS_PER_TURN)) {
            call_give_up(call, "it makes no progress");
        } else if (call->frame_count) {
            call_step(call);
        } else if (!page_map_is_empty(&call->loose)) {
            call_routine(call, sweeper);
        } else if (call->flags & CALL_SIGNALS_BLOCKED) {
            call_unlock(call, call->result);
        } else {
            return_to_program(call, call->result);
        }
    }
    action = call->action;
    if (call->ended) {
        if (final_checker) {
            final_checker(call);
        }
        call_free(call);
        space_collect(space);
    } else {
        if (checker) {
            checker(call);
        }
        give_ticket(call);
    }
    return action;
}

/* Whether user mode is at the call's instruction, or just after it */
static bool is_at_call(const Call *call, const CPUPPCState *env)
{
    uint32_t number = env->gpr[0], first_argument = env->gpr[3];

    if (call->flags & CALL_IN_CHILD ? !has_mark(call, env) :
                                      env->gpr[1] != call->sp) {
        return false;
    }
    if (env->nip == call->nip) {
        /*
         * A handler may have left a parked call by longjmp, and this may be a
         * new call at the same place.  So compare the registers too.
         */
        return !(call->flags & CALL_PARKED) ||
               (number == (uint32_t)call->request.number &&
                first_argument == (uint32_t)call->request.args[0]);
    }
    return env->nip == call->nip + INSTRUCTION_SIZE;
}

static Call *find_parked(Space *space, const CPUPPCState *env)
{
    Call *call;

    QTAILQ_FOREACH_REVERSE(call, &space->calls, link) {
        if (call->flags & CALL_PARKED && is_at_call(call, env)) {
            return call;
        }
    }
    return NULL;
}

void call_drop_parked(Space *space, const CPUPPCState *env)
{
    Call *call, *next;

    QTAILQ_FOREACH_SAFE(call, &space->calls, link, next) {
        if (call->flags & CALL_PARKED &&
            (space->parked_count > SPACE_MAX_PARKED ||
             (call->nip == env->nip && call->sp == env->gpr[1]))) {
            call_free(call);
        }
    }
}

SubprotAction call_start(PowerPCCPU *cpu, Space *space, const Syscall *made,
                         bool scv, const Routine *routine)
{
    Call *call = call_new(cpu, space);

    if (!call) {
        Call refused = { .space = space, .cpu = cpu, .made = *made,
                         .nip = cpu->env.nip, .flags = scv ? CALL_SCV : 0 };

        return_to_program(&refused, -LINUX_ENOMEM);
        space_collect(space);
        return refused.action;
    }
    call->made = *made;
    call->flags |= scv ? CALL_SCV : 0;
    call_routine(call, routine);
    return call_run(call);
}

/* Give the program its registers back.  False if it is in a signal handler. */
static bool take_ticket(Call *call)
{
    CPUPPCState *env = &call->cpu->env;
    bool arrived = call->flags & CALL_ANY_RETURN || is_at_call(call, env);

    if (!(call->flags & CALL_PARKED)) {
        env->spr[SPR_TAR] = call->tar;
    }
    if (call->flags & (CALL_WINDOW_OPEN | CALL_PRIVILEGED)) {
        subprot_forget_visits(call->cpu);
    }
    if (has_mark(call, env)) {
        env->gpr[31] = call->r31;

        /*
         * In a signal handler, fix r31 in the frames too.  A fork's child needs
         * no more than that, so its call need not be parked.
         */
        if (!arrived && unmark_signal_frames(call)) {
            arrived = call->flags & CALL_IN_CHILD;
        }
    }
    call_set_parked(call, !arrived);
    return arrived;
}

SubprotAction call_dispatched(PowerPCCPU *cpu, Call *call)
{
    SubprotEntry entry = {
        call->made.number, call->flags & CALL_32_BIT, call->sp,
        call->nip + INSTRUCTION_SIZE
    };

    if (!(call->flags & CALL_ENTERING) || !subprot_step_in(cpu, &entry)) {
        if (entry.is_lost) {
            kernel_note(SUBPROT_KERNEL_CALL_TABLE, false);
            kernel_must_have(SUBPROT_KERNEL_CALL_TABLE);
        }
        return (SubprotAction) { SUBPROT_RESUME };
    }
    memcpy(call->made.args, entry.args, sizeof(entry.args));
    call->flags |= CALL_INSIDE;
    cpu->env.gpr[3] = 0;
    return call_function_returned(cpu, call);
}

SubprotAction call_function_returned(PowerPCCPU *cpu, Call *call)
{
    call->cpu = cpu;
    call->result = cpu->env.gpr[3];
    cpu->env.spr[SPR_TAR] = call->tar;
    subprot_forget_visits(cpu);
    if (call->flags & CALL_MARKED) {
        subprot_swap_user_r31(cpu, call->r31);
    }
    return call_run(call);
}

SubprotAction call_resume(PowerPCCPU *cpu, Space *space)
{
    CPUPPCState *env = &cpu->env;
    Call *call = NULL;
    int64_t result;

    if (space) {
        call = call_find(space, env->spr[SPR_TAR]);
        if (!call && is_ticket(env->gpr[31])) {
            call = call_find(space, env->gpr[31]);
        }
        call = call ?: find_parked(space, env);
    }
    if (!call) {
        if (is_ticket(env->spr[SPR_TAR])) {
            env->spr[SPR_TAR] = 0;
        }
        return (SubprotAction) { SUBPROT_RESUME };
    }

    /* The call was to run inside, but seccomp or a tracer has answered it. */
    if (call->flags & (CALL_ENTERING | CALL_INSIDE)) {
        env->spr[SPR_TAR] = call->tar;
        call_free(call);
        return (SubprotAction) { SUBPROT_RESUME };
    }

    call->cpu = cpu;
    if (!take_ticket(call)) {
        if (call_is_unlocked(call, &result) &&
            return_to_signal_frame(call, result)) {
            trace_result(call, result);
            call_free(call);
        }
        call_drop_parked(space, env);
        return (SubprotAction) { SUBPROT_RESUME };
    }
    call->ticket = new_ticket();
    if (call->flags & (CALL_ANY_RETURN | CALL_IN_CHILD)) {
        return call_run(call);
    }
    if (env->nip != call->nip) {
        call->result = syscall_result(call);
    } else if (call->flags & CALL_RESTARTS) {
        call_top(call)->point = call->restart;
    } else {
        /* The kernel asks for a restart: repeat the request as it was. */
        call_load_syscall(call, &call->request);
        give_ticket(call);
        return call->action;
    }
    return call_run(call);
}
