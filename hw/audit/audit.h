/*
 * The audit: report calls that assume 4K pages
 *
 * The audit changes no call's result, so its history is not migrated.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_H
#define SUBPROT_AUDIT_H

#include "subprot/hw/call/routine.h"

/*
 * Turn the audit on.  With @explain_faults, when a process dies, also report
 * the last call that mapped or protected the page where it faulted.
 */
bool audit_init(const char *chardev_id, bool explain_faults, Error **errp);

/* Whether the audit is on, and looks at this call */
bool is_audited(const Syscall *made, Space *space);

/*
 * A subroutine to run before the kernel's call.  Pass its result to
 * audit_return() as @prepared.
 */
void audit_prepare(Call *call);

/* A subroutine: return @result, after any report that is due. */
void audit_return(Call *call, uint64_t prepared, int64_t result);

/* A subroutine for before an exec: look at the program's file. */
void audit_exec(Call *call);

/* Give a new space its parent's filter count and, after fork, its history. */
void audit_inherit(Space *parent, Space *child);

/* The count of a process's seccomp filters, which is all that is migrated */
uint32_t audit_filters(const Space *space);
void audit_set_filters(Space *space, uint32_t filters);

/* The guest's MMU faults an access, perhaps due to an earlier call. */
void audit_faulted(PowerPCCPU *cpu, const SubprotAccess *access);

/* In the fill: check the access against the audit's traps.  Needs no BQL. */
void audit_check_access(Space *space, SubprotAccess *access);

/* The process has no hash entries left, and may have died. */
void audit_emptied(Space *space);

#endif
