/*
 * The audit's output: a line of JSON for each call site
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_AUDIT_REPORT_H
#define SUBPROT_AUDIT_REPORT_H

#include "qobject/qdict.h"

bool report_open(const char *chardev_id, Error **errp);
bool report_is_open(void);

/* Write @report, unless its call site has had one of its kind. */
void report_emit(const QDict *report);

#endif
