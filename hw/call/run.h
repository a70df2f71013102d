/*
 * Running a call across the thread's visits to the kernel
 *
 * While the kernel works for a call, the thread's TAR holds a ticket that names
 * the call.  Linux switches that register with the thread and keeps it over
 * exec.  The program's own value is back before it runs.  A new thread starts
 * with the TAR of its parent's last switch, so no ticket is good twice, and a
 * fork puts its ticket in r31 as well.
 *
 * A call that is *inside* has taken the place of the kernel's function for it,
 * and its requests are plain function calls.  No signal, stop or filter comes
 * between them, and even a thread that is killed finishes the call.
 *
 * For any other call, each request is a system call from user mode.  If the
 * kernel returns into a signal handler instead, the call is parked, and goes on
 * when user mode is next entered at its place and stack pointer.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_RUN_H
#define SUBPROT_RUN_H

#include "routine.h"

/* Start a call for the sc or scv at NIP.  The variables start as zeros. */
SubprotAction call_start(PowerPCCPU *cpu, Space *space, const Syscall *made,
                         bool scv, const Routine *routine);

/* Run @call until it waits for the kernel, or ends and is freed. */
SubprotAction call_run(Call *call);

/* The kernel has returned to user mode, with or without a ticket. */
SubprotAction call_resume(PowerPCCPU *cpu, Space *space);

/*
 * The kernel is about to run a function, or has returned from one, for @call.
 */
SubprotAction call_dispatched(PowerPCCPU *cpu, Call *call);
SubprotAction call_function_returned(PowerPCCPU *cpu, Call *call);

/* A call that has loose pages runs @routine last; it must keep call->result. */
void call_set_sweeper(const Routine *routine);

/* @function, or NULL, gets each call wherever it could be migrated. */
void call_set_checker(void (*function)(Call *call));

/* @function gets each call that has ended, just before it is freed. */
void call_set_final_checker(void (*function)(Call *call));

/* Free the calls abandoned at NIP, and the oldest if too many are parked. */
void call_drop_parked(Space *space, const CPUPPCState *env);

/* Put the ticket where the child of the request, a fork, will have it. */
void call_mark(Call *call);

#endif
