/*
 * fork, exec and exit: where address spaces come from and go
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_PROCESS_H
#define SUBPROT_PROCESS_H

#include "subprot/hw/call/routine.h"

extern Routine clone_call, exec_call, exec_4k, exit_call;

/*
 * If the thread on @cpu is the first of a new address space, give @context the
 * space that its ticket names.
 */
void process_claim_space(PowerPCCPU *cpu, uint32_t context);

/*
 * As process_claim_space(), when the kernel accesses user memory.  For a fork's
 * child that can be before any register has the ticket, so this searches the
 * user registers saved on the kernel's stack.  It needs no BQL.
 */
void process_claim_space_early(PowerPCCPU *cpu, uint32_t context);

/*
 * The call that the kernel is working for, or NULL.  Use this only while the
 * kernel accesses user memory or runs a system call: at other times the SLB can
 * be another process's.
 */
Call *process_current_call(PowerPCCPU *cpu);

/*
 * Whether the running thread was started by the kernel, and has never been in
 * user mode.  Also true if its stack cannot be read.
 */
bool process_is_kernels_own(PowerPCCPU *cpu);

#endif
