/*
 * The audit: report calls that assume 4K pages
 *
 * It only informs, so none of its state is migrated.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_H
#define SUBPROT_AUDIT_H

#include "origin.h"

/* What must be noted before the kernel makes an audited call */
typedef struct AuditNotes {
    Backtrace backtrace;
    uint64_t slack_has_data;
} AuditNotes;

bool audit_init(const char *chardev_id, Error **errp);

/* Whether the audit is on, and looks at this call */
bool is_audited(const Syscall *made, Space *space);

/* A subroutine: note the backtrace, and return a value for slack_has_data. */
void audit_prepare(Call *call, AuditNotes *notes);

/* A subroutine: return @result, after any report that is due. */
void audit_return(Call *call, AuditNotes notes, int64_t result);

/* The guest's MMU faults an access, perhaps due to an earlier call. */
void audit_faulted(PowerPCCPU *cpu, const SubprotAccess *access);

void audit_fork(const Space *parent, Space *child);

#endif
