/*
 * Make a denied access look like the fault that a kernel would have taken
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DENIAL_H
#define SUBPROT_DENIAL_H

#include "subprot/target-ppc/hooks.h"

/* How many accesses the layers have denied; under the BQL */
extern uint64_t denial_count;

/* The CPU's "denied" hook */
void denial_begin(PowerPCCPU *cpu, const SubprotAccess *access);

/*
 * The CPU's "diverted" hook: the fill has raised @access's fault at @address
 * instead.  If that leads to a signal, put the access's own address in it.
 */
void denial_divert(PowerPCCPU *cpu, const SubprotAccess *access, vaddr address);

#endif
