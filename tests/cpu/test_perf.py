# SPDX-License-Identifier: GPL-2.0-or-later
"""perf's counts, samples and watchpoints are right, or the user is warned."""
import pytest

from harness import assets
from harness.commands import runner
from harness.guest import Guest, Setup

WARNING = 'perf can count only cycles and instructions'


@pytest.mark.parametrize('cpu', ['power8', 'power9', 'power10'])
def test_events(cpu, tap):
    with Guest(Setup(cpu=cpu, programs=['perf-events'])) as guest:
        if cpu == 'power9':
            # Linux hides the watchpoint, because of an erratum of the real chip.
            guest.run('echo Y > /sys/kernel/debug/powerpc/dawr_enable_dangerous')
        tap.in_guest(guest, 'perf-events')


def test_each_run_is_warned_of_an_uncounted_event():
    program = assets.program('perf-events')
    for _ in range(3):
        assert runner(program, 'uncounted_event').err.count(WARNING) == 1
    assert WARNING not in runner(program, 'counts_branches', 'samples_cycles').err
