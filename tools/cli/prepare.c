/*
 * From the options to a machine that can start, and a job that can run
 *
 * SPDX-License-Identifier: GPL-2.0-or-later
 */
#include <sys/stat.h>

#include "cli.h"

bool machine_prepare(GError **error)
{
    const char *kernel = options.suite.kernels[0];

    options.machine.cpu = options.suite.cpus[0];
    return root_prepare(&options.root, kernel_is_debians(kernel), error) &&
           (options.suite.paths ||
            kernel_find(&options.machine.kernel, kernel, &options.root, error));
}

bool job_prepare(Job *job, GError **error)
{
    job->bundle = bundle_new();
    job->directory = g_get_current_dir();
    job->umask = umask(0);
    umask(job->umask);
    job->environment = environment_make(&options.root, &options.variables,
                                        error);
    return job->environment;
}
