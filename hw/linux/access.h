/*
 * The machine's part in a TLB fill: redirecting an access, and checking it
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_ACCESS_H
#define SUBPROT_ACCESS_H

#include "subprot/target-ppc/hooks.h"

/* The CPU's hooks "route", "check_access", "faulted", "fix_up", "page_gone" */
void access_route(PowerPCCPU *cpu, SubprotAccess *access);
void access_check(PowerPCCPU *cpu, SubprotAccess *access);
bool access_faulted(PowerPCCPU *cpu, SubprotAccess *access);
vaddr access_fix_up(PowerPCCPU *cpu, vaddr address);
void access_page_gone(PowerPCCPU *cpu, uint32_t context, vaddr page);

#endif
