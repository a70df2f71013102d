# SPDX-License-Identifier: GPL-2.0-or-later
"""Today's build against the releases, which are built from the git history."""
import re
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest
from pytest import param

from harness import assets, crossing, scenarios, stream
from harness.commands import command
from harness.guest import Guest, Setup, wait_until
from harness.marks import LONG, needs
from harness.qemu import Qemu

pytestmark = [*LONG, needs(f'release:{assets.RELEASE_1_0}')]

ALL_JOBS = crossing.JOBS + crossing.AUDITED_JOBS


def old_build():
    return assets.release(assets.RELEASE_1_0)


def old_qemu():
    return old_build() / 'qemu-system-ppc64'


def old_programs(*names):
    return {f'bin/{name}': old_build() / 'tests/guest' / name for name in names}


def released_points():
    return {name for block in stream.sample_blocks()
            for name in stream.Block(block).points()}


def test_calls_from_1_0_finish():
    held = crossing.cross(old_qemu(), assets.qemu(), ALL_JOBS)
    missed = released_points() - held.keys()
    assert not missed, f'no call was held at {sorted(missed)}'


def test_calls_finish_in_1_0():
    """1.0 refuses later points and later state of 4K mode, so those are left out."""
    crossing.cross(assets.qemu(), old_qemu(), crossing.JOBS,
                   lacking=stream.points().keys() - released_points())


def stop_at(guest, wanted):
    """Stop a guest of 36dd7ac with a call at these points; false if none comes soon."""
    for _ in range(100):
        time.sleep(0.01)
        guest.qemu.qmp('stop')
        block = stream.Block(stream.saved_block(guest.qemu, guest.scratch / 'devices'))
        if any(wanted <= dict(call['frames']).keys() and
               [name for name, _ in call['frames']].count('discard_piece_done') != 1
               for call in block.calls):
            return True
        guest.qemu.qmp('cont')
    return False


@needs('native-kernel', f'release:{assets.SECOND_RELEASE}')
@pytest.mark.parametrize('wanted', [
    param({'remap_locked', 'begin_locked'}, id='waiting-mremap'),
    param({'discard_piece_done'}, id='discarding-an-alias'),
])
def test_calls_from_the_second_release_finish(wanted):
    """That release's streams lack the variables that an inner frame overwrote.

    It also has races that spoil threads-4k within seconds, with no save at all.  So
    a saved guest counts only if the release itself goes on rightly from there.
    """
    def is_right(status, line):
        return not status and line == oracle.run(
            f'threads-4k 3 {line.split()[0]}').splitlines()[-1]

    def take_sample():
        guest.qemu.send('in-4k-mode threads-4k 3')
        guest.qemu.expect('running\n')
        copy = (stop_at(guest, wanted) and
                crossing.end_elsewhere(guest, assets.qemu(), ''))
        guest.qemu.qmp('cont')
        guest.qemu.send()
        status, output = guest.finish()
        if status:
            guest.finish()      # the shell got the empty line
        elif copy and is_right(status, output.splitlines()[-1]):
            samples.append(copy)
        return len(samples) == 5

    samples = []
    guest = Guest(replace(scenarios.threads_setup('native'), machine='subprot'))
    guest.command[0] = assets.release(assets.SECOND_RELEASE) / 'qemu-system-ppc64'
    with guest, Guest(scenarios.threads_setup('6.12-4k')) as oracle:
        wait_until(f'five calls are saved at {wanted}', take_sample)
        assert [sample for sample in samples if not is_right(*sample)] == []


@contextmanager
def holding(*flags):
    """A guest of 1.0 with all three layers, a forked copy and a call in flight."""
    guest = Guest(replace(crossing.SMALL, smp=2, flags=flags,
                          files=old_programs('holder')))
    guest.command[0] = old_qemu()
    with guest:
        guest.qemu.send('holder')
        guest.qemu.expect(r'holding \d+\n')
        guest.command[0] = assets.qemu()
        yield guest


def test_live_migration():
    with holding() as guest:
        before = stream.monitor_view(guest.qemu)
        guest.migrate()
        assert stream.monitor_view(guest.qemu) == before
        guest.qemu.send()
        guest.succeed()


def test_snapshot(scratch):
    command('qemu-img', 'create', '-f', 'qcow2', 'disk', '1M')
    with holding('-drive', f'file={scratch}/disk,if=none') as guest:
        assert guest.qemu.hmp('savevm held') == ''
        guest.qemu.qmp('quit')
        guest.qemu.wait()
        guest.qemu = Qemu([*guest.command, '-loadvm', 'held'])
        wait_until('it runs', lambda: guest.qemu.qmp('query-status')['running'])
        guest.qemu.send()
        guest.succeed()


def test_programs_of_1_0_pass(tap):
    suites = 'call', 'access', 'lifetime', 'steps', 'library', 'scan', 'smp'
    files = old_programs(*suites, 'in-4k-mode', 'mode-4k') | assets.c_library()
    with Guest(Setup(smp=2, files=files)) as guest:
        source = command('git', '-C', assets.TOP, 'show',
                         f'{assets.RELEASE_1_0}:tests/guest/mode-4k.c').out
        # In 1.0 these two cases expected results that were wrong.
        kept = (set(re.findall(r'CASE\((\w+)', source)) -
                {'refusals', 'past_the_end_of_a_file'})
        tap.in_guest(guest, *suites, 'in-4k-mode scan',
                     f'in-4k-mode mode-4k {" ".join(sorted(kept))}')
