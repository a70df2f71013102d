/*
 * What the kernel's rounding of lengths to 64K does to a program
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_ROUNDING_H
#define SUBPROT_AUDIT_ROUNDING_H

#include "subprot/hw/call/routine.h"

/* Whether rounding_follow() wants this call */
bool rounding_matters(const Syscall *made);

/*
 * A subroutine to run before the call: look for data in its slack.  Pass the
 * result to rounding_follow(), or pass 0 if there is none.
 */
void rounding_probe(Call *call);

/* The call has succeeded: put its event in the history, and judge its slack. */
void rounding_follow(Call *call, uint64_t probed);

/* A mapping of unknown size now begins at @start: forget the hole there. */
void rounding_forget_hole(Call *call, vaddr start);

/* The call is a shmat, and has turned out to map this range. */
void rounding_follow_shmat(Call *call, vaddr start, uint64_t length);

/* With the BQL: record a fault, and report it if rounding caused it. */
void rounding_faulted(Space *space, const SubprotAccess *access);

/*
 * In the fill, with no lock held: report and remove a trap that this access
 * hits, and keep the rights of the page's other traps out of the TLB.
 */
void rounding_check_traps(Space *space, SubprotAccess *access);

#endif
