/*
 * Guest calls that take several steps, with the kernel's help in between
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/error-report.h"
#include "qemu/log.h"
#include "qemu/units.h"
#include "qobject/qdict.h"
#include "call.h"
#include "trace.h"

/* The rest of a ticket is random, and no program gets to see it. */
#define TICKET_TAG 0xf5b7ULL
#define TICKET_TAG_SHIFT 48

#define INSTRUCTION_SIZE 4
#define MAX_WARNINGS 1000

static GHashTable *steps;
static size_t call_count, window_count;

void call_step_register(const CallStep *step)
{
    bool unique;

    steps = steps ?: g_hash_table_new(g_str_hash, g_str_equal);
    unique = g_hash_table_insert(steps, (char *)step->name, (CallStep *)step);
    assert(unique);
}

const CallStep *call_step_find(const char *name)
{
    return g_hash_table_lookup(steps, name);
}

bool is_ticket(uint64_t tar)
{
    return tar >> TICKET_TAG_SHIFT == TICKET_TAG;
}

static uint64_t new_ticket(void)
{
    static GRand *source;

    source = source ?: g_rand_new();
    return deposit64((uint64_t)g_rand_int(source) << 32 | g_rand_int(source),
                     TICKET_TAG_SHIFT, 64 - TICKET_TAG_SHIFT, TICKET_TAG);
}

size_t call_total_size(void)
{
    return call_count * sizeof(Call) + window_count * sizeof(CallWindow);
}

vaddr call_task_size(const Call *call)
{
    return call->flags & CALL_32_BIT ? 4 * GiB - GUEST_PAGE : SUBPROT_USER_END;
}

static void set_parked(Call *call, bool parked)
{
    Space *space = call->space;

    qatomic_set(&space->parked_count, space->parked_count + parked -
                                      !!(call->flags & CALL_PARKED));
    call->flags = (call->flags & ~CALL_PARKED) | (parked ? CALL_PARKED : 0);
}

Call *call_copy(const Call *call, Space *space)
{
    Call *copy = g_memdup2(call, sizeof(*call));

    copy->space = space;
    copy->staged = page_map_copy(&call->staged);
    copy->window = NULL;
    copy->report = NULL;
    if (call->window) {
        memcpy(call_buffer(copy), call->window->bytes, CALL_WINDOW_SIZE);
    }
    copy->flags &= ~CALL_PARKED;
    set_parked(copy, call->flags & CALL_PARKED);
    QTAILQ_INSERT_TAIL(&space->calls, copy, link);
    space->call_count++;
    call_count++;
    return copy;
}

bool call_has_room(const Space *space)
{
    return space->call_count < SPACE_MAX_CALLS && call_count < MAX_CALLS;
}

Call *call_new(PowerPCCPU *cpu, Space *space, const CallStep *first)
{
    const CPUPPCState *env = &cpu->env;

    if (!call_has_room(space)) {
        return NULL;
    }
    return call_copy(&(Call) {
        .ticket = new_ticket(),
        .flags = (env->msr & BIT_ULL(MSR_SF) ? 0 : CALL_32_BIT) |
                 (FIELD_EX64(env->msr, MSR, LE) ? CALL_LITTLE_ENDIAN : 0),
        .nip = env->nip,
        .sp = env->gpr[1],
        .next = first,
        .cpu = cpu,
    }, space);
}

void call_free(Call *call)
{
    Space *space = call->space;

    set_parked(call, false);
    QTAILQ_REMOVE(&space->calls, call, link);
    space->call_count--;
    call_count--;
    if (space->locker == call) {
        space->locker = NULL;
    }
    if (call->window) {
        /* Another vCPU's TLB can have it until that leaves its RCU section. */
        g_free_rcu(call->window, rcu);
        window_count--;
    }
    page_map_clear(&call->staged);
    qobject_unref(call->report);
    g_free(call);
}

Call *call_find(Space *space, uint64_t ticket)
{
    Call *call;

    QTAILQ_FOREACH_REVERSE(call, &space->calls, link) {
        if (call->ticket == ticket && !(call->flags & CALL_PARKED)) {
            return call;
        }
    }
    return NULL;
}

void *call_buffer(Call *call)
{
    if (!call->window) {
        call->window = g_new0(CallWindow, 1);
        window_count++;
    }
    return call->window->bytes;
}

void *call_window(Call *call)
{
    call->flags |= CALL_WINDOW_OPEN;
    return call_buffer(call);
}

void call_give_ticket(Call *call)
{
    call->tar = call->cpu->env.spr[SPR_TAR];
    call->cpu->env.spr[SPR_TAR] = call->ticket;
}

void call_mark(Call *call)
{
    call->r31 = call->cpu->env.gpr[31];
    call->cpu->env.gpr[31] = call->ticket;
    call->flags |= CALL_MARKED;
}

/* A 32-bit signal frame keeps only half of it. */
static bool has_mark(const Call *call, const CPUPPCState *env)
{
    return call->flags & CALL_MARKED &&
           (uint32_t)env->gpr[31] == (uint32_t)call->ticket;
}

/* Each pending signal has added a frame, the first of them at the call. */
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

/* Set the registers as they are just before the program's sc or scv. */
static void load_syscall(Call *call, const Syscall *syscall)
{
    CPUPPCState *env = &call->cpu->env;

    env->nip = call->nip;
    env->gpr[0] = syscall->number;
    for (int i = 0; i < ARRAY_SIZE(syscall->args); i++) {
        env->gpr[3 + i] = syscall->args[i];
    }
    call->request = *syscall;
    call->action.kind = call->flags & CALL_SCV ? SUBPROT_SCV : SUBPROT_SC;
}

static int64_t syscall_result(const Call *call)
{
    const CPUPPCState *env = &call->cpu->env;
    uint64_t value = call->flags & CALL_32_BIT ? (uint32_t)env->gpr[3] :
                                                 env->gpr[3];

    return !(call->flags & CALL_SCV) && env->crf[0] & CRF_SO ? -value : value;
}

void call_goto(Call *call, const CallStep *next)
{
    call->next = next;
}

void call_request(Call *call, const CallStep *next, const Syscall *request)
{
    load_syscall(call, request);
    call->next = next;
    call->waiting = true;
}

void call_yield(Call *call, const CallStep *next)
{
    call_kernel(call, next, NR_sched_yield);
}

void call_fault(Call *call, SubprotAction fault)
{
    if (!(call->flags & CALL_ANY_RETURN)) {
        load_syscall(call, &call->made);
    }
    call->flags |= CALL_REPEAT_STEP;
    call->action = fault;
    call->next = call->step;
    call->waiting = true;
}

void call_sub(Call *call, const CallStep *first, const CallStep *next)
{
    assert(call->depth < CALL_MAX_DEPTH);
    call->callers[call->depth++] = next;
    call->next = first;
}

void call_leave(Call *call, int64_t result)
{
    call->result = result;
    call->next = call->depth ? call->callers[--call->depth] : &return_result;
}

bool call_failed(Call *call)
{
    if (linux_failed(call->result)) {
        call_leave(call, call->result);
        return true;
    }
    return false;
}

void call_refuse(Call *call, int error, const char *reason)
{
    static unsigned logged;
    g_autofree char *text = g_strdup_printf(
        "subprot: system call %" PRIu64 " at 0x%" PRIx64 " refused: %s",
        call->made.number, call->nip, reason);

    /* A guest must not be able to fill the host's disk. */
    if (logged < MAX_WARNINGS) {
        logged++;
        warn_report("%s", text);
    } else {
        qemu_log_mask(LOG_UNIMP, "%s\n", text);
    }
    call_leave(call, -error);
}

void call_return(Call *call, int64_t result)
{
    CPUPPCState *env = &call->cpu->env;
    bool flag_error = linux_failed(result) && !(call->flags & CALL_SCV);

    if (call->flags & CALL_SIGNALS_BLOCKED) {
        call_unlock(call, result);
        return;
    }
    trace_subprot_call(call->space->context, call->nip, call->made.number,
                       call->made.args[0], call->made.args[1],
                       call->made.args[2], result);
    env->nip = call->nip + INSTRUCTION_SIZE;
    env->gpr[3] = flag_error ? -result : result;
    env->crf[0] = (env->crf[0] & ~CRF_SO) | (flag_error ? CRF_SO : 0);
    call->ended = true;
}

void call_pass(Call *call)
{
    assert(!(call->flags & CALL_SIGNALS_BLOCKED));
    load_syscall(call, &call->made);
    call->ended = true;
}

void call_end(Call *call)
{
    call->ended = true;
}

CALL_STEP(return_result)
{
    call_return(call, call->result);
}

CALL_STEP(leave_with_result)
{
    call_leave(call, call->result);
}

static SubprotAction run_steps(Call *call)
{
    Space *space = call->space;
    SubprotAction action;

    call->action.kind = SUBPROT_RESUME;
    call->waiting = false;
    while (!call->waiting && !call->ended) {
        call->flags &= ~(CALL_WINDOW_OPEN | CALL_REPEAT_STEP | CALL_MARKED);
        call->step = g_steal_pointer(&call->next);
        call->step->run(call);
    }
    action = call->action;
    if (call->ended) {
        call_free(call);
        space_collect(space);
    } else {
        call_give_ticket(call);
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
        /* A parked call may have been abandoned, and this be a new one. */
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
                         bool scv, const CallStep *first)
{
    Call *call = call_new(cpu, space, first);

    if (!call) {
        Call refused = { .space = space, .cpu = cpu, .made = *made,
                         .nip = cpu->env.nip, .flags = scv ? CALL_SCV : 0 };

        call_return(&refused, -LINUX_ENOMEM);
        space_collect(space);
        return refused.action;
    }
    call->made = *made;
    call->flags |= scv ? CALL_SCV : 0;
    return run_steps(call);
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

        /* Once that is mended, a child has nothing to wait for. */
        if (!arrived && unmark_signal_frames(call)) {
            arrived = call->flags & CALL_IN_CHILD;
        }
    }
    set_parked(call, !arrived);
    return arrived;
}

SubprotAction call_resume(PowerPCCPU *cpu, Space *space)
{
    CPUPPCState *env = &cpu->env;
    Call *call = NULL;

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

    call->cpu = cpu;
    if (!take_ticket(call)) {
        call_drop_parked(space, env);
        return (SubprotAction) { SUBPROT_RESUME };
    }
    call->ticket = new_ticket();
    if (call->flags & (CALL_ANY_RETURN | CALL_IN_CHILD)) {
        return run_steps(call);
    }
    if (env->nip != call->nip) {
        call->result = syscall_result(call);
    } else if (call->flags & CALL_REPEAT_STEP) {
        call->next = call->step;
    } else {
        load_syscall(call, &call->request);
        call_give_ticket(call);
        return call->action;
    }
    return run_steps(call);
}
