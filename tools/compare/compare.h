/*
 * --compare: the same job on Debian's 4K and 64K kernels
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_COMPARE_H
#define SUBPROT_COMPARE_H

#include "report/report.h"
#include "vm/vm.h"

enum { SMALL, LARGE, SIDES };

typedef struct Comparer {
    const Machine *machine;     /* all but its kernel applies to both sides */
    Root *root;
    Machine sides[SIDES];       /* zeros until the first job */
} Comparer;

/* Read stdin to its end into a memfd for Job.input; a terminal gives none. */
int compare_read_input(GError **error);

/*
 * Run @job on both kernels.  If they differ, the verdict is VERDICT_DIFFERS;
 * the same failure on both is no difference.  Lines are appended to @report,
 * each with a newline before it.
 */
bool compare_job(Comparer *comparer, const Job *job, GString *report,
                 Outcome *outcome, GError **error);

#endif
