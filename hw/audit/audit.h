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
 * Turn the audit on, unless @chardev_id is NULL; even then, a loaded stream can
 * hold calls that are being audited.  With @explain_faults, when a process
 * dies, also report the last call that mapped or protected the page where it
 * faulted.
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

/* A subroutine for before an exec: report ELF files laid out for 4K pages. */
void audit_exec(Call *call);

/* What this machine has, and a real POWER machine may lack */
typedef enum AuditFeature {
    FEATURE_SUBPAGE_PROT,
    FEATURE_4K_MODE,
    FEATURE_WATCH,
    FEATURE_TRACKING,
} AuditFeature;

/* Whether the audit is on, and has yet to note this process's use of it */
bool audit_awaits_feature(AuditFeature feature, const Space *space);

/* A subroutine for before the call that uses it */
void audit_note_feature(Call *call, AuditFeature feature);

/* Give @child its parent's seccomp filter count, and after fork its history. */
void audit_inherit(Space *parent, Space *child);

/* How many seccomp filters a process has; no other audit state is migrated. */
uint32_t audit_filters(const Space *space);
void audit_set_filters(Space *space, uint32_t filters);

/* Record a page fault, and report it if a call's rounding caused it. */
void audit_faulted(PowerPCCPU *cpu, const SubprotAccess *access);

/* In the TLB fill, with no BQL: rounding_check_traps() if @access is allowed */
void audit_check_access(Space *space, SubprotAccess *access);

/*
 * Call this when the process has no HPTEs left, and so may have died.  With
 * "explain_faults", it reports the calls that may explain the last faults.
 */
void audit_emptied(Space *space);

#endif
