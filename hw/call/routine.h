/*
 * Routines: functions that can wait for the guest kernel
 *
 *     ROUTINE(unmap, Unmap)
 *     {
 *         BEGIN;
 *         TRY(unmap_adopted, mapping_adopt_ends(call, v->start, v->end));
 *         AWAIT(unmap_done, call_kernel(call, NR_munmap, v->start, v->size));
 *         RETURN(call->result);
 *     }
 *
 * To wait, a routine returns to call_run(), which later calls it again; BEGIN
 * then jumps to the point where it stopped.  Each such run is a step, and holds
 * the BQL.  Local variables do not last from one step to the next, so a routine
 * keeps what it needs in *v, a structure of 64-bit integers.
 *
 * The names of points, and the variables, are part of the stream's format.
 * docs/devel/calls.rst has a worked example.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_ROUTINE_H
#define SUBPROT_ROUTINE_H

#include "call.h"

/*
 * A routine returns a StepEnd, which only the macros and endings below make.
 * So one that falls off its end, or returns a plain number, does not build.
 */
#pragma GCC diagnostic error "-Wreturn-type"

typedef struct StepEnd {
    char unused;
} StepEnd;

struct Routine {
    const char *name;
    size_t words;               /* the size of its variables, in 64-bit words */
    StepEnd (*run)(Call *call, void *variables);
    bool is_collected;
};

struct Point {
    const char *name;
    const char *function;       /* its routine's name, and "_body" */
    const void *label;
};

#define MAX_POINT_NAME 64

typedef struct NoVariables {
} NoVariables;

/* The body follows, and has the parameters "call" and "v". */
#define ROUTINE(id, Variables)                                          \
    Routine id = { #id, sizeof(Variables) / sizeof(uint64_t) };         \
    QEMU_BUILD_BUG_ON(sizeof(Variables) % sizeof(uint64_t));            \
    static StepEnd id##_body(Call *call, Variables *v);                 \
    static StepEnd id##_run(Call *call, void *variables)                \
    {                                                                   \
        return id##_body(call, variables);                              \
    }                                                                   \
    static void __attribute__((constructor)) id##_register(void)        \
    {                                                                   \
        id.run = id##_run;                                              \
        routine_register(&id);                                          \
    }                                                                   \
    static StepEnd id##_body(Call *call, Variables *v)

/*
 * Put this after a routine whose variables its caller reads with
 * call_collect().  The stream cannot hold a frame that has returned, so the
 * caller's next step then follows with no chance of a migration in between.
 */
#define COLLECTED(id)                                                   \
    static void __attribute__((constructor)) id##_mark(void)            \
    {                                                                   \
        id.is_collected = true;                                         \
    }

/* The first statement of a routine that has points */
#define BEGIN                                                           \
    Frame *const own_frame = call_top(call);                            \
    if (own_frame->point) {                                             \
        goto *own_frame->point->label;                                  \
    }

/* The linker gathers the points, so that a stream can name any of them. */
#define SET_POINT(id)                                                   \
    do {                                                                \
        static const Point point = { #id, __func__, &&id };             \
        static const Point *const entry                                 \
            __attribute__((section("subprot_points"), used)) = &point;  \
        QEMU_BUILD_BUG_ON(sizeof(#id) - 1 > MAX_POINT_NAME);            \
                                                                        \
        own_frame->point = &point;                                      \
    } while (0)

/* The linker defines these as the bounds of that section. */
extern const Point *const first_point[] asm("__start_subprot_points");
extern const Point *const after_points[] asm("__stop_subprot_points");

/* A place for AGAIN() and COPY() to come back to */
#define POINT(id)                                                       \
    do {                                                                \
        SET_POINT(id);                                                  \
id:     ;                                                               \
    } while (0)

/* Start a request or a subroutine, and then go on from the last point. */
#define AGAIN(action)                                                   \
    do {                                                                \
        assert(own_frame->point);                                       \
        action;                                                         \
        return (StepEnd) { };                                           \
    } while (0)

/* Start a request or subroutine; resume here with call->result set. */
#define AWAIT(id, action)                                               \
    do {                                                                \
        SET_POINT(id);                                                  \
        AGAIN(action);                                                  \
id:     ;                                                               \
    } while (0)

/* AWAIT(), but if the outcome is an error, return it. */
#define TRY(id, action)                                                 \
    do {                                                                \
        AWAIT(id, action);                                              \
        if (linux_failed(call->result)) {                               \
            RETURN(call->result);                                       \
        }                                                               \
    } while (0)

/*
 * Wrap a call_read() or call_write().  If the kernel must first fault a page
 * in, the routine resumes at its last point, with call->result unchanged.
 */
#define COPY(copying)                                                   \
    do {                                                                \
        assert(own_frame->point);                                       \
        if (!(copying)) {                                               \
            return (StepEnd) { };                                       \
        }                                                               \
    } while (0)

/* Return to the calling routine, or from the outermost one to the program. */
#define RETURN(result) return call_leave(call, result)

/* A tail call: end by starting a subroutine, whose result is this routine's. */
#define TAIL(action)                                                    \
    do {                                                                \
        call->frame_count--;                                            \
        action;                                                         \
        return (StepEnd) { };                                           \
    } while (0)

/* Actions.  Each AWAIT() has at most one. */

/* Have the kernel make a system call. */
#define call_kernel(call, number, ...) \
    call_request(call, &(Syscall) { number, { __VA_ARGS__ } })
void call_request(Call *call, const Syscall *request);

/* Let other threads and the monitor run, as a long call must now and then. */
void call_yield(Call *call);

/*
 * Deliver the program's system call, and resume inside the kernel, in place of
 * the kernel's function for it.  If seccomp or a tracer answers the call first,
 * the call ends there.  If the machine cannot step into this kernel, the
 * routine just goes on outside.
 */
void call_enter_kernel(Call *call);

/*
 * For a call that is inside: end the step with a SubprotAction of this @kind,
 * and then resume with call->result unchanged.
 */
void call_pause(Call *call, int kind);

/*
 * Within COPY(): make sure that no other thread of the process runs for the
 * rest of this step, by repeating it with the other vCPUs stopped if need be.
 * It does nothing for a call that is not inside.
 */
G_GNUC_WARN_UNUSED_RESULT bool call_is_alone(Call *call);

/* Take a SUBPROT_LOAD or SUBPROT_STORE fault that raises no signal. */
void call_fault(Call *call, SubprotAction fault);

/* Wait for the thread, which is in the kernel, to come back to user mode. */
void call_await_user_mode(Call *call);

/* Run a subroutine, whose variables start as a copy of the last argument. */
#define call_subroutine(call, routine, ...)                             \
    call_push(call, routine, (__VA_ARGS__), sizeof(*(__VA_ARGS__)))
void call_push(Call *call, const Routine *routine, const void *variables,
               size_t size);

/* Run a subroutine whose variables start as zeros. */
void call_routine(Call *call, const Routine *routine);

/* A subroutine that has the kernel make the program's own call */
void call_forward(Call *call);

/* Other ways for a routine to end, as in "return call_pass(call);" */

#define ENDING G_GNUC_WARN_UNUSED_RESULT StepEnd

ENDING call_leave(Call *call, int64_t result);

/* Return to the program, from any depth. */
ENDING call_abort(Call *call, int64_t result);

/* Log why the machine will not do this call, and return -@error. */
ENDING call_refuse(Call *call, int error, const char *reason);

/* Give the program's call to the kernel after all.  Not with the lock held. */
ENDING call_pass(Call *call);

/* End a call that has CALL_ANY_RETURN, and leave the registers alone. */
ENDING call_end(Call *call);

/* Other helpers */

/*
 * Fail a call whose state no routine produces.  That is no assertion, because
 * a loaded stream is untrusted, and can hold any frames, variables and flags.
 */
StepEnd call_give_up(Call *call, const char *fault);

/* Log as call_refuse() does, for a call that cannot return an error. */
void call_log_refusal(Call *call, const char *reason);

/* If @routine has returned just before this step, copy its variables out. */
#define call_collect(call, routine, variables)                          \
    call_copy_out(call, routine, variables, sizeof(*(variables)))
void call_copy_out(Call *call, const Routine *routine, void *variables,
                   size_t size);

/* If the kernel restarts the next request, go back to the last point. */
void call_restart_here(Call *call);

static inline Frame *call_top(Call *call)
{
    return &call->frames[call->frame_count - 1];
}

/* Add a frame with zeroed variables.  NULL if the call has no room for it. */
uint64_t *call_add_frame(Call *call, const Routine *routine);

/* Run the innermost routine until it waits, starts a subroutine or returns. */
void call_step(Call *call);

/* Set the registers as they are just before the program's sc or scv. */
void call_load_syscall(Call *call, const Syscall *syscall);

void routine_register(const Routine *routine);

/* Call this before any point_find().  Aborts if two points share a name. */
void points_init(void);

/* These give NULL for an unknown name. */
const Routine *routine_find(const char *name);
const Point *point_find(const char *name);

const Routine *point_routine(const Point *point);

#endif
