/*
 * --suite: run many tests, on each kernel and CPU
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#ifndef SUBPROT_SUITE_H
#define SUBPROT_SUITE_H

#include "audit/audit.h"

typedef struct SuiteOptions {
    char **paths;               /* NULL without --suite; empty for KUnit */
    char **kunit_modules;
    char **kernels, **cpus;     /* at least one of each */
    char *tap, *junit;
    unsigned shard, shards;
    double timeout;             /* negative if none was given */
    gboolean read_tap, compare, kunit;
} SuiteOptions;

/*
 * @machine and @job hold the settings that all guests and all tests share.
 * Returns the exit status.  If a signal has cut the suite short, *@interruption
 * gets its number.
 */
int suite_run(const SuiteOptions *options, const Machine *machine, Root *root,
              const Job *job, Audit *audit, int *interruption, GError **error);

#endif
