/*
 * What the kernel's rounding of lengths to 64K does to a program
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_ROUNDING_H
#define SUBPROT_AUDIT_ROUNDING_H

#include "subprot/hw/call/routine.h"

/* What a call's slack was like before the call */
typedef enum Slack {
    SLACK_UNSEEN,       /* not mapped, not readable, or of no interest */
    SLACK_HAS_DATA,
    SLACK_IS_ZERO,
} Slack;

/* Whether rounding_follow() wants this call */
bool rounding_matters(const Syscall *made);

/* A subroutine for before the call: returns a Slack. */
void rounding_probe(Call *call);

/* The call has succeeded: put its event in the history, and judge its slack. */
void rounding_follow(Call *call, Slack slack);

/* With the BQL: the guest's MMU faults this access. */
void rounding_faulted(Space *space, const SubprotAccess *access);

/* For a fill in user mode, with no lock: spring or keep the page's traps. */
void rounding_check_traps(Space *space, SubprotAccess *access);

#endif
