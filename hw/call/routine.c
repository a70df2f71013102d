/*
 * Routines: their frames, their requests to the kernel, and their endings
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include "qemu/osdep.h"
#include "qemu/error-report.h"
#include "qemu/log.h"
#include "subprot/hw/trace.h"
#include "kernel.h"
#include "routine.h"

#define MAX_WARNINGS 1000

#define STEP_END ((StepEnd) { })

static GHashTable *routines, *points;

void routine_register(const Routine *routine)
{
    bool unique;

    routines = routines ?: g_hash_table_new(g_str_hash, g_str_equal);
    unique = g_hash_table_insert(routines, (char *)routine->name,
                                 (Routine *)routine);
    assert(unique);
}

const Routine *routine_find(const char *name)
{
    return g_hash_table_lookup(routines, name);
}

void points_init(void)
{
    points = g_hash_table_new(g_str_hash, g_str_equal);
    for (const Point *const *p = first_point; p != after_points; p++) {
        if (!g_hash_table_insert(points, (char *)(*p)->name, (Point *)*p)) {
            g_error("two points have the name %s", (*p)->name);
        }
    }
}

const Point *point_find(const char *name)
{
    return g_hash_table_lookup(points, name);
}

const Routine *point_routine(const Point *point)
{
    g_autofree char *name = g_strndup(point->function,
                                      strlen(point->function) -
                                      strlen("_body"));

    return routine_find(name);
}

static unsigned first_free_word(Call *call)
{
    return !call->frame_count ? 0 :
           call_top(call)->first_word + call_top(call)->routine->words;
}

uint64_t *call_add_frame(Call *call, const Routine *routine)
{
    unsigned first = first_free_word(call);

    if (call->frame_count == CALL_MAX_FRAMES ||
        first + routine->words > CALL_WORDS) {
        return NULL;
    }
    call->frames[call->frame_count++] = (Frame) { routine, NULL, first };
    call->returned = NULL;
    return memset(call->words + first, 0, routine->words * sizeof(uint64_t));
}

StepEnd call_give_up(Call *call, const char *fault)
{
    error_report_once("subprot: %s cannot go on: %s", call_name(call), fault);
    return call_abort(call, -LINUX_ENOMEM);
}

static uint64_t *start_frame(Call *call, const Routine *routine)
{
    uint64_t *words = call_add_frame(call, routine);

    assert(!call->waiting);
    if (!words) {
        call_give_up(call, "its routines nest too deeply");
    }
    return words;
}

void call_push(Call *call, const Routine *routine, const void *variables,
               size_t size)
{
    uint64_t copy[CALL_WORDS], *words;

    assert(size == routine->words * sizeof(uint64_t));

    /* Copy first: after TAIL(), the new frame can overlap @variables. */
    memcpy(copy, variables, size);
    words = start_frame(call, routine);
    if (words) {
        memcpy(words, copy, size);
    }
}

void call_routine(Call *call, const Routine *routine)
{
    start_frame(call, routine);
}

void call_copy_out(Call *call, const Routine *routine, void *variables,
                   size_t size)
{
    assert(routine->is_collected && size == routine->words * sizeof(uint64_t));
    if (call->returned == routine) {
        memcpy(variables, call->words + first_free_word(call), size);
    }
}

void call_step(Call *call)
{
    const Frame *frame = call_top(call);
    unsigned frames = call->frame_count;

    if (trace_event_get_state_backends(TRACE_SUBPROT_STEP)) {
        trace_subprot_step(call->space->context, call->nip, call_name(call),
                           frames, frame->routine->name,
                           frame->point ? frame->point->name : "its start",
                           call->result);
    }
    frame->routine->run(call, call->words + frame->first_word);
    if (call->frame_count >= frames) {
        call->returned = NULL;
    }
}

void call_load_syscall(Call *call, const Syscall *syscall)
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

void call_await_user_mode(Call *call)
{
    assert(!call->waiting);
    call->waiting = true;
}

void call_request(Call *call, const Syscall *request)
{
    const uint64_t *args = request->args;

    if (trace_event_get_state_backends(TRACE_SUBPROT_REQUEST)) {
        trace_subprot_request(call->space->context, call->nip,
                              linux_call_name(request->number), args[0],
                              args[1], args[2], args[3], args[4], args[5]);
    }
    if (!(call->flags & CALL_INSIDE)) {
        call_load_syscall(call, request);
    } else if (subprot_call_function(call->cpu, request->number,
                                     call->flags & CALL_32_BIT, args)) {
        call->request = *request;
        call->action.kind = SUBPROT_JUMP;
    } else {
        call->result = -LINUX_ENOSYS;
        return;
    }
    call_await_user_mode(call);
}

void call_enter_kernel(Call *call)
{
    if (call->flags & CALL_INSIDE) {
        return;
    }
    if (subprot_can_step_in(call->cpu, call->flags & CALL_32_BIT)) {
        call_request(call, &call->made);
        call->flags |= CALL_ENTERING;
        if (call->space->mode_4k && !subprot_knows_fault_fixup()) {
            kernel_note(SUBPROT_KERNEL_FAULT_FIXUP, false);
            kernel_must_have(SUBPROT_KERNEL_FAULT_FIXUP);
        }
    } else if (call->space->mode_4k) {
        kernel_note(SUBPROT_KERNEL_CALL_TABLE, false);
        kernel_must_have(SUBPROT_KERNEL_CALL_TABLE);
    }
}

void call_pause(Call *call, int kind)
{
    call->cpu->env.gpr[3] = call->result;
    call->action.kind = kind;
    call_await_user_mode(call);
}

bool call_is_alone(Call *call)
{
    if (!call->space->threaded || !(call->flags & CALL_INSIDE) ||
        subprot_cpu_is_alone(call->cpu)) {
        return true;
    }
    call_pause(call, SUBPROT_ALONE);
    return false;
}

void call_yield(Call *call)
{
    call_kernel(call, NR_sched_yield);
}

void call_restart_here(Call *call)
{
    call->flags |= CALL_RESTARTS;
    call->restart = call_top(call)->point;
}

void call_fault(Call *call, SubprotAction fault)
{
    trace_subprot_request_fault(call->space->context, call->nip,
                                fault.kind == SUBPROT_STORE ? "store" : "load",
                                fault.address);

    /*
     * The kernel returns from a fault to the sc itself, as it does to restart a
     * system call.  So load the call's registers, and treat it as a restart.
     */
    if (!(call->flags & CALL_ANY_RETURN)) {
        call_load_syscall(call, &call->made);
    }
    call_restart_here(call);
    call->action = fault;
    call_await_user_mode(call);
}

StepEnd call_leave(Call *call, int64_t result)
{
    call->returned = call_top(call)->routine;
    call->result = result;
    call->frame_count--;
    return STEP_END;
}

StepEnd call_abort(Call *call, int64_t result)
{
    call->result = result;
    call->frame_count = 0;
    return STEP_END;
}

void call_log_refusal(Call *call, const char *reason)
{
    static GHashTable *logged;
    char *text = g_strdup_printf("subprot: %s at 0x%" PRIx64 " refused: %s",
                                 call_name(call), call->nip, reason);
    char *site = g_strdup_printf("%" PRIx64 " %s", call->lr, text);

    /*
     * Warn once for each call site, and only so often: a guest must not be able
     * to fill the host's disk.
     */
    logged = logged ?: g_hash_table_new(g_str_hash, g_str_equal);
    if (g_hash_table_size(logged) == MAX_WARNINGS) {
        qemu_log_mask(LOG_UNIMP, "%s\n", text);
    } else if (!g_hash_table_contains(logged, site)) {
        g_hash_table_add(logged, g_steal_pointer(&site));
        warn_report("%s", text);
    }
    g_free(site);
    g_free(text);
}

StepEnd call_refuse(Call *call, int error, const char *reason)
{
    call_log_refusal(call, reason);
    return call_leave(call, -error);
}

StepEnd call_end(Call *call)
{
    call->ended = true;
    return STEP_END;
}

StepEnd call_pass(Call *call)
{
    if (call->flags & CALL_SIGNALS_BLOCKED) {
        return call_give_up(call, "it would leave signals blocked");
    }
    if (call->flags & CALL_INSIDE) {
        call->frame_count = 0;
        call_forward(call);
        return STEP_END;
    }
    call_load_syscall(call, &call->made);
    return call_end(call);
}

static ROUTINE(forward, NoVariables)
{
    BEGIN;
    AWAIT(return_result, call_request(call, &call->made));
    RETURN(call->result);
}

void call_forward(Call *call)
{
    call_routine(call, &forward);
}
