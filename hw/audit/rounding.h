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
 * A subroutine to run before the call: look for data in its slack, the bytes
 * that rounding to 64K adds.  Pass the result to rounding_follow(), or pass 0
 * if this has not run.
 */
void rounding_probe(Call *call);

/*
 * After a call has succeeded: put its event in the history.  If its slack held
 * data, this may set the event's complaint, or trap later accesses there.
 */
void rounding_follow(Call *call, uint64_t probed);

/*
 * Call this when a mapping of unknown size has been made at @start.  It drops
 * the consecutive PROT_UNMAPPED stretches from there on, which may be mapped
 * now.
 */
void rounding_forget_hole(Call *call, vaddr start);

/* Record in the history that the call, a shmat, has mapped this range. */
void rounding_follow_shmat(Call *call, vaddr start, uint64_t length);

/* With the BQL: record a fault, and report it if rounding caused it. */
void rounding_faulted(Space *space, const SubprotAccess *access);

/*
 * In the TLB fill, with no lock held: if a user load or store hits a trap,
 * report and remove it.  Keep the rights of the page's other traps out of the
 * TLB.  A kernel access only removes the page's TRAP_LOST flags.
 */
void rounding_check_traps(Space *space, SubprotAccess *access);

#endif
