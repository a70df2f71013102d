/*
 * Who made an audited call
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_ORIGIN_H
#define SUBPROT_AUDIT_ORIGIN_H

#include "subprot/hw/call/routine.h"

#define AUDIT_MAX_FRAMES 6

typedef struct Backtrace {
    uint64_t count;
    uint64_t pcs[AUDIT_MAX_FRAMES];     /* the system call, its caller, ... */
} Backtrace;

/* Do so before the kernel has changed any register.  Only the first counts. */
void backtrace_capture(Call *call, Backtrace *backtrace);

/* A subroutine: add "pid", "program" and "frames" to @call->report. */
void origin_find(Call *call, const Backtrace *backtrace);

#endif
