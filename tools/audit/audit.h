/*
 * --audit: collect the machine's reports, and show them to the user
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_H
#define SUBPROT_AUDIT_H

#include "report/report.h"
#include "vm/vm.h"

typedef struct AuditOptions {
    char *json, *sarif, **suppress;
    char **saved;           /* for audit_read() */
    int status;
    gboolean print_suppressions;
    bool tells_once;        /* of each place, however many jobs reach it */

    /* The command or suites, and the shard, to name reports in a directory */
    char **words;
    unsigned shard;
} AuditOptions;

typedef struct Audit Audit;

Audit *audit_begin(const AuditOptions *options, GError **error);

/* As audit_collect(), for the reports in the files of --audit-read */
bool audit_read(Audit *audit, const Root *root, Outcome *outcome,
                GError **error);

/* The other functions do nothing if @audit is NULL. */

/*
 * Print the guest's new reports, to @capture or else to stderr.  A finding can
 * fail @outcome, and a report that explains a crash is added to its message.
 */
bool audit_collect(Audit *audit, Guest *guest, Outcome *outcome,
                   GString *capture, GError **error);

/*
 * Make the machine forget the call sites that it has reported, so that the next
 * test gets its own reports.  False if QEMU does not answer.
 */
bool audit_reset(Audit *audit, Guest *guest);

/* Write the report files and, if @with_summary, print the final counts. */
bool audit_end(Audit *audit, bool with_summary, GError **error);

#endif
