/*
 * Find arguments that must be page-aligned, but are aligned only to 4K
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_ALIGNMENT_H
#define SUBPROT_AUDIT_ALIGNMENT_H

#include "subprot/hw/call/routine.h"

/* Whether alignment_check() could find anything in this call */
bool alignment_matters(const Syscall *made);

/* A subroutine: if an argument is misaligned, set call_event()->complaint. */
void alignment_check(Call *call);

#endif
