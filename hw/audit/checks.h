/*
 * Mistakes other than a misaligned argument or a rounded length
 *
 * Each check has a predicate that picks its calls, and a subroutine that runs
 * after such a call of a 64-bit process.  That may set the complaint of
 * call_event(), which is there at its start, and has none yet.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_CHECKS_H
#define SUBPROT_AUDIT_CHECKS_H

#include "history.h"

/* @audit is NULL if the process has made no audited call yet. */
typedef bool CheckApplies(const Syscall *made, const Audit *audit);

/* page-units.c: results that come in whole pages */
CheckApplies punches_4k_hole, drops_4k_of_cache, shrinks_pipe, seeks_4k_pagemap;
extern Routine check_hole, check_dropped_cache, check_pipe, check_pagemap;

/* huge-pages.c */
CheckApplies may_assume_huge_size;
extern Routine check_huge_pages;

/* netlink.c */
CheckApplies opens_netlink, may_read_netlink;
extern Routine note_netlink, check_netlink;

/* stack-gap.c */
CheckApplies may_guard_stack;
extern Routine check_stack_gap;

/* With the BQL, at a page fault, and when the process may have ended */
void stack_gap_faulted(Audit *audit, vaddr address);
void stack_gap_ended(Audit *audit);

#endif
