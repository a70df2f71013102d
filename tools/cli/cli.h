/*
 * subprot-run's command line
 *
 * Only this folder has global settings, or ends the process.
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_CLI_H
#define SUBPROT_CLI_H

#include "suite/suite.h"

typedef struct Options {
    Machine machine;
    Root root;
    Job job;
    SuiteOptions suite;     /* without --suite, only the kernel and CPU apply */
    AuditOptions audit;

    GPtrArray *assignments;
    gboolean clear_environment, shell, abort_on_error, list_spares, stop_spares;
} Options;

extern Options options;

bool options_parse(int argc, char **argv, GError **error);

#endif
