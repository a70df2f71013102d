/*
 * Account for all that a run has written
 *
 * With -w, each write outside the guest's scratch places either reaches the
 * host, or is named and fails the run.  A write can go to three kinds of place:
 *
 * - A share that is written through.  The file server reports its failures, and
 *   knows which files were mapped if the guest ends early.
 * - A private share, such as a root.  The file server knows what has changed.
 * - The guest's own memory.  The guest lists those files before and after the
 *   run, and keeps a journal of their names in case it crashes.
 *
 * Changes of the last two kinds are copied to the host if an argument names the
 * file.  Any other such change is reported as lost: the user has not let the
 * guest write there.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_WRITES_H
#define SUBPROT_WRITES_H

#include "report/report.h"
#include "vm/vm.h"

typedef struct Writes Writes;

/* Call this once the job's files are in the guest, before the job starts. */
Writes *writes_begin(Guest *guest, const Job *job);

/*
 * Keep what the user wants kept, add what is lost to @outcome, and free
 * @writes.  @flush_error is Exit.flush_error.
 */
void writes_settle(Writes *writes, int flush_error, Outcome *outcome);

/* List the discarded changes, at a terminal or for a named guest. */
void writes_report_discarded(Guest *guest);

#endif
