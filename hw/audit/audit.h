/*
 * The audit: report calls that assume 4K pages
 *
 * It only informs, so its history is not migrated.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_H
#define SUBPROT_AUDIT_H

#include "subprot/hw/call/routine.h"

/* With @explain_faults, also say which call was last at a process's fault. */
bool audit_init(const char *chardev_id, bool explain_faults, Error **errp);

/* Whether the audit is on, and looks at this call */
bool is_audited(const Syscall *made, Space *space);

/* A subroutine for before the kernel's call: returns a value for the next. */
void audit_prepare(Call *call);

/* A subroutine: return @result, after any report that is due. */
void audit_return(Call *call, uint64_t prepared, int64_t result);

/* A subroutine for before an exec: look at the program's file. */
void audit_exec(Call *call);

/* For a space that fork or exec has just made */
void audit_inherit(Space *parent, Space *child);

/* A process's seccomp filters: the audit must know of these after migration. */
uint32_t audit_filters(const Space *space);
void audit_set_filters(Space *space, uint32_t filters);

/* The guest's MMU faults an access, perhaps due to an earlier call. */
void audit_faulted(PowerPCCPU *cpu, const SubprotAccess *access);

/* The fill's last step; it needs no BQL. */
void audit_check_access(Space *space, SubprotAccess *access);

/* The process has no hash entries left, and may have died. */
void audit_emptied(Space *space);

#endif
