/*
 * The families of calls that the machine answers
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SYSCALLS_H
#define SUBPROT_SYSCALLS_H

#include "call.h"

typedef struct SubprotCounts {
    uint64_t calls, denials;
} SubprotCounts;

/* Under the BQL */
extern SubprotCounts subprot_counts;

/* syscalls.c */
extern const SubprotHooks syscall_hooks;

/*
 * Each family gives the first step of a call that it wants, or NULL.  @space
 * is NULL if the machine knows nothing of the process.
 */
typedef const CallStep *CallFamily(const Syscall *made, Space *space);

CallFamily process_family, subpage_prot_family, machine_call_family,
           futex_family, mapping_family, userfaultfd_family, pagemap_family,
           descriptor_family, rusage_family, observed_family;

/* observe.c: have the kernel make the call, and take note of what it did. */
extern CallStep observe_call;

/* process.c */

/*
 * If the thread on @cpu is the first of a new address space, give @context the
 * space that its ticket names.
 */
void process_claim_space(PowerPCCPU *cpu, uint32_t context);

/* denial.c */
void denial_begin(PowerPCCPU *cpu, const SubprotAccess *access);

#endif
