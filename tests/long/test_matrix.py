# SPDX-License-Identifier: GPL-2.0-or-later
"""The 4K suites on other kernels.  docs/limits.rst has the table of the results."""
import re

import pytest

from harness import assets, scenarios
from harness.guest import DISK_MODULES, Guest, Setup, empty_disk
from harness.marks import LONG, needs

pytestmark = LONG

SUITES = 'mode-4k', *scenarios.SUITES_4K

# The last three columns are lists of words:
#   lacks      a pattern for each limit that the machine must report, in its order
#   failing    exactly the cases that must fail
#   left_out   the suites and cases that are not run
KERNELS = [
    # kernel, model, lacks, failing, left_out
    ('6.1', 'vmemmap', '', '', ''),
    ('6.12', 'vmemmap', '', '', ''),
    ('unstable', 'vmemmap', '', '', ''),
    ('lockdep', 'vmemmap', '', '', ''),
    ('preempt', 'vmemmap', '', '', ''),
    ('pcrel', 'vmemmap', '', '', ''),
    ('new', 'sparse', '', '', ''),
    ('5.10', 'vmemmap', '', '', ''),
    # These two have no System V IPC, NUMA, seccomp or modules.
    ('native', 'sparse', '', '', 'system-v'),
    ('flat', 'flat', '', '', 'system-v'),
]


@pytest.mark.parametrize('kernel, model, lacks, failing, left_out', [
    pytest.param(*row, id=row[0], marks=needs(*assets.needs_of_kernel(row[0])))
    for row in KERNELS])
def test_kernel(tap, kernel, model, lacks, failing, left_out):
    failed = {}
    with Guest(Setup(kernel, cpu='power10', smp=2, modules=DISK_MODULES,
                     flags=empty_disk(), programs=['in-4k-mode', *SUITES],
                     files=assets.c_library())) as guest:
        for suite in (name for name in SUITES if name not in left_out.split()):
            names = [name for name in assets.cases_of(suite)
                     if name not in left_out.split()]
            output = guest.attempt(f'in-4k-mode {suite} {" ".join(names)}')[1]
            cases = tap.check(suite, output, may_fail=names)
            assert len(cases) == len(names)
            failed |= {case.name: case.output for case in cases
                       if case.verdict == 'not ok'}
        record = guest.qemu.qmp('query-subprot')['kernel']
        said = guest.qemu.messages()
        # Linux warns of the blank NVRAM at each boot.
        assert guest.run('dmesg | grep -E "WARNING:|BUG:" | grep -v "nvram corruption";'
                         ' true') == ''
    assert set(failed) == set(failing.split()), '\n'.join([*failed.values(),
                                                           str(record)])
    assert record['memory-model'] == model
    assert len(record['limits']) == len(lacks.split()), record['limits']
    for lack, limit in zip(lacks.split(), record['limits']):
        assert re.search(lack, limit)
        assert said.count(limit) == 1
