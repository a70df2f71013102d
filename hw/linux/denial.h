/*
 * Make a denied access look like the fault that a kernel would have taken
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_DENIAL_H
#define SUBPROT_DENIAL_H

#include "subprot/target-ppc/hooks.h"

/* Under the BQL */
extern uint64_t denial_count;

/* The CPU's "denied" hook */
void denial_begin(PowerPCCPU *cpu, const SubprotAccess *access);

/* Its "diverted" hook: a signal must tell of the access, not of @address. */
void denial_divert(PowerPCCPU *cpu, const SubprotAccess *access, vaddr address);

#endif
