/*
 * The parts of --compare
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_COMPARE_INTERNAL_H
#define SUBPROT_COMPARE_INTERNAL_H

#include "compare.h"

#define SIDE_NAME(side) ((side) == SMALL ? "4K" : "64K")

/* output.c */

/*
 * Append to @report how the sides' outputs differ, given two runs of each.
 * Returns whether they differ by more than what varies between runs on one
 * side.
 */
bool compare_outputs(GString *outputs[SIDES][2], GString *report);

/* calls.c: the system calls of a run that was traced */

typedef struct Calls Calls;

/* Fetch the recorded calls.  The result owns @guest, for later backtraces. */
Calls *calls_take(Guest *guest);
void calls_free(Calls *calls);

/*
 * Describe the first call that fails in all @runs of one side, where all runs
 * of the other side make the same call without that error.  NULL if there is
 * none.
 */
char *calls_first_failure(Calls *calls[SIDES][2], int runs, GError **error);

/*
 * Likewise for a call that succeeds in all runs with the same arguments, and
 * has one result on each side.  The second runs have its backtrace.
 */
char *calls_first_result(Calls *calls[SIDES][2], int runs, GError **error);

#endif
