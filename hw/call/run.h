/*
 * Running a call's steps, and resuming it when the kernel has done a request
 *
 * While the kernel works for a call, the thread's TAR holds a ticket that names
 * the call.  Linux switches that register with the thread and keeps it over
 * exec.  The program's own TAR is restored before the program runs again.
 *
 * A new thread starts with the TAR that was saved at its parent's last context
 * switch, which can be a stale ticket.  So a call gets a new ticket whenever it
 * resumes in user mode, and a fork puts its ticket in r31 as well.
 *
 * A call that is *inside* has taken the place of the kernel's function for it,
 * and its requests are plain function calls.  No signal, stop or filter comes
 * between them, and even a thread that is killed finishes the call.
 *
 * For any other call, each request is a system call from user mode.  If the
 * kernel returns into a signal handler instead, the call is parked.  It resumes
 * when user mode is next entered at its instruction, with its stack pointer.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_RUN_H
#define SUBPROT_RUN_H

#include "routine.h"

/*
 * Start @routine, with zeroed variables, for the sc or scv at NIP.  If there
 * are too many calls, the program gets ENOMEM instead.
 */
SubprotAction call_start(PowerPCCPU *cpu, Space *space, const Syscall *made,
                         bool scv, const Routine *routine);

/* Run @call until it waits for the kernel, or ends and is freed. */
SubprotAction call_run(Call *call);

/* On a return to user mode: resume the thread's call, if it has one. */
SubprotAction call_resume(PowerPCCPU *cpu, Space *space);

/*
 * The "dispatch" and "function_return" hooks, for the thread that has @call:
 * the kernel is about to run a system call's function, or has finished a
 * request.
 */
SubprotAction call_dispatched(PowerPCCPU *cpu, Call *call);
SubprotAction call_function_returned(PowerPCCPU *cpu, Call *call);

/*
 * Set the routine that unmaps a call's loose hidden pages as the call ends.  It
 * must return call->result unchanged.
 */
void call_set_sweeper(const Routine *routine);

/* @function, unless NULL, is called wherever a call could be migrated. */
void call_set_checker(void (*function)(Call *call));

/* @function gets each call that has ended, just before it is freed. */
void call_set_final_checker(void (*function)(Call *call));

/*
 * Free the parked calls that were made at this NIP and stack pointer: their
 * signal handlers will never return.  Beyond SPACE_MAX_PARKED, free the oldest.
 */
void call_drop_parked(Space *space, const CPUPPCState *env);

/* For a fork request: put the ticket in r31, which the child inherits. */
void call_mark(Call *call);

#endif
