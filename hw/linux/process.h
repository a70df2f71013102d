/*
 * fork, exec and exit: where address spaces come from and go
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_PROCESS_H
#define SUBPROT_PROCESS_H

#include "subprot/hw/call/routine.h"

extern Routine clone_call, exec_call, exit_call;

/*
 * If the thread on @cpu is the first of a new address space, give @context the
 * space that its ticket names.
 */
void process_claim_space(PowerPCCPU *cpu, uint32_t context);

#endif
