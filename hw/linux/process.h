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
 * The same as the kernel accesses user memory, which for a child of fork can be
 * before any register shows its ticket.  This needs no BQL.
 */
void process_claim_space_early(PowerPCCPU *cpu, uint32_t context);

/*
 * The call that the kernel is working for, as it accesses user memory or runs a
 * system call.  At other times the SLB can be that of another process.
 */
Call *process_current_call(PowerPCCPU *cpu);

/* Whether the kernel is running a thread that has never been in user mode */
bool process_is_kernels_own(PowerPCCPU *cpu);

#endif
