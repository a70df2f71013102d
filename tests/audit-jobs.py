#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The audit has nothing to say about real programs that are right."""
from harness import tap
from harness.audit_jobs import DIRECTORY, JOBS
from harness.commands import runner

# The first use of a root builds it.
BUILDING = 1500


def is_clean(job):
    result = runner('--audit-status=99', *job.words(), cwd=DIRECTORY,
                    timeout=BUILDING)
    tap.equal(result.out, job.output)
    tap.matches('audit: 0 findings, 0 notes', result.err)


for name, job in JOBS.items():
    tap.add(name, is_clean, job)

tap.main()
