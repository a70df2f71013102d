/*
 * The audit: report calls that assume 4K pages
 *
 * It only informs, so none of its state is migrated.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_H
#define SUBPROT_AUDIT_H

#include "qobject/qdict.h"
#include "subprot/hw/call.h"

/* audit.c: what counts as an assumption */

bool audit_is_range_ioctl(uint32_t request);

/* A subroutine: look at what the call is about to reach past its length. */
void audit_prepare(Call *call, const CallStep *next);

/* As call_return(), after any report that is due. */
void audit_return(Call *call, int64_t result);

void audit_faulted(PowerPCCPU *cpu, const SubprotAccess *access);
void audit_fork(const Space *parent, Space *child);
void audit_free(Space *space);

/* report.c: who made a call, and the output */

#define AUDIT_MAX_FRAMES 6
#define AUDIT_ORIGIN_VARS 20

bool audit_init(const char *chardev_id, Error **errp);
bool audit_enabled(void);

/* Note the call's backtrace, before the kernel has changed any register. */
void audit_capture(Call *call);

/* The place that made the captured call, to tell its repeats by */
vaddr audit_site(Call *call);

/* A subroutine: add "pid", "program" and "frames" to @call->report. */
void audit_find_origin(Call *call, const CallStep *next);

/* Write @report, unless its call site has had one of its kind. */
void audit_emit(const QDict *report);

#endif
