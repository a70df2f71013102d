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
 * Returns whether any of that is more than varies from run to run.
 */
bool compare_outputs(GString *outputs[SIDES][2], GString *report);

/* calls.c: the system calls of a run that was traced */

typedef struct Calls Calls;

/* It takes over @guest, for the sake of backtraces. */
Calls *calls_take(Guest *guest);
void calls_free(Calls *calls);

/*
 * Describe the first call that fails in each of the @runs of one side, at a
 * place where it is made and does not so fail in any of the other.  Or NULL.
 */
char *calls_first_difference(Calls *calls[SIDES][2], int runs, GError **error);

#endif
