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

/* A subroutine for before the call: returns a value for the next; 0 is safe. */
void rounding_probe(Call *call);

/* The call has succeeded: put its event in the history, and judge its slack. */
void rounding_follow(Call *call, uint64_t probed);

/* Something of unknown size has been mapped at @start. */
void rounding_forget_hole(Call *call, vaddr start);

/* The call is a shmat, and has turned out to map this range. */
void rounding_follow_shmat(Call *call, vaddr start, uint64_t length);

/* With the BQL: the guest's MMU faults this access. */
void rounding_faulted(Space *space, const SubprotAccess *access);

/* For a fill, with no lock: spring or keep the page's traps. */
void rounding_check_traps(Space *space, SubprotAccess *access);

#endif
