# SPDX-License-Identifier: GPL-2.0-or-later
"""The audit reports nothing on real programs that are correct."""
import pytest
from pytest import param

from harness.audit_jobs import DIRECTORY, JOBS
from harness.commands import runner
from harness.marks import LONG, needs

pytestmark = LONG


@pytest.mark.parametrize('job', [param(job, id=name, marks=needs(*job.needs()))
                                 for name, job in JOBS.items()])
def test_audit_is_clean(job):
    result = runner('--audit-status=99', *job.words(), cwd=DIRECTORY, timeout=1500)
    assert result.out == job.output
    assert 'audit: 0 findings, 0 notes' in result.err
