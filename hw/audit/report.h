/*
 * The audit's output: a line of JSON for each place that assumes 4K pages
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_REPORT_H
#define SUBPROT_AUDIT_REPORT_H

#include "event.h"

typedef enum Level {
    LEVEL_FINDING,
    LEVEL_NOTE,         /* the audit cannot be sure */
    LEVEL_CONTEXT,      /* the call is correct, but may explain a crash */
} Level;

bool report_open(const char *chardev_id, Error **errp);
bool report_is_open(void);

/* Forget what has been reported. */
void report_reset(void);

/* Start a report of what is wrong with a call.  The caller may add members. */
QDict *complaint_new(Level level, const char *kind, const char *format, ...)
    G_GNUC_PRINTF(3, 4);

/* Add a guest's path.  If it is not UTF-8, also add it as "@key-escaped". */
void complaint_put_path(QDict *complaint, const char *key, const char *path);

/*
 * Write @complaint, and free it in any case.  Nothing is written past the limit
 * on reports, or if the same finding or note has been made for this backtrace
 * or ELF file.
 */
void report_emit(const Event *event, QDict *complaint);

#endif
