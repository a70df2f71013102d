# SPDX-License-Identifier: GPL-2.0-or-later
"""Run each of the benchmark's workloads once.  Each checks its results; no time counts.

The benchmark fetches and builds what it needs by itself.
"""
import os
import sys

import pytest

from harness import assets
from harness.commands import command
from harness.marks import LONG

pytestmark = LONG


@pytest.mark.parametrize('group', ['hash', 'subpage', 'smp', 'scaling', '4k',
                                   'outside-4k', 'tracking', 'runner', 'jobs',
                                   'more-jobs', 'audit', 'commands'])
def test_bench(group):
    command(sys.executable, '-B', assets.TOP / 'bench/bench.py', '--only-ours',
            '--repeat=1', group, timeout=None,
            env=os.environ | {'PYTHONPATH': str(assets.TOP / 'tests')})
