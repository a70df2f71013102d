#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""Today's build against the releases, which are built from the git history.

With "--record FILE", write 1.0's sections for tests/streams.py instead.
"""
import io
import json
import re
import sys
import tarfile
import time
from contextlib import contextmanager
from dataclasses import replace

from harness import assets, crossing, scenarios, stream, tap
from harness.commands import command, scratch
from harness.guest import Guest, Setup, wait_until
from harness.qemu import Qemu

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


@tap.case
def calls_from_1_0_finish():
    held = crossing.cross(old_qemu(), assets.qemu(), ALL_JOBS)
    missed = released_points() - held.keys()
    tap.check(not missed, f'no call was held at {sorted(missed)}')


@tap.case
def calls_finish_in_1_0():
    """It refuses a later release's points, and its state of 4K mode."""
    crossing.cross(assets.qemu(), old_qemu(), crossing.JOBS,
                   lacking=stream.points().keys() - released_points())


def crossing_from_the_second_release(wanted, times):
    """Its streams lack what the inner frame has written over."""
    def is_there():
        guest.qemu.qmp('cont')
        time.sleep(0.01)
        guest.qemu.qmp('stop')
        block = stream.Block(stream.saved_block(guest.qemu, guest.scratch / 'devices'))
        return any(wanted <= dict(call['frames']).keys() and
                   [name for name, _ in call['frames']].count('discard_piece_done') != 1
                   for call in block.calls)

    guest = Guest(scenarios.threads_setup('native'))
    guest.command[0] = assets.release(assets.SECOND_RELEASE) / 'qemu-system-ppc64'
    with guest:
        guest.qemu.send('in-4k-mode threads-4k 3')
        guest.qemu.expect('running\n')
        for _ in range(times):
            wait_until(f'a call is at {wanted}', is_there)
            scenarios.check_threads(
                3, crossing.finish_elsewhere(guest, assets.qemu(), ''))


tap.add('waiting-mremap', crossing_from_the_second_release,
        {'remap_locked', 'begin_locked'}, 5)
tap.add('discarding-an-alias', crossing_from_the_second_release,
        {'discard_piece_done'}, 2)


@contextmanager
def holding(*flags):
    """In 1.0: all three layers, a forked copy, and a call in flight."""
    guest = Guest(replace(crossing.SMALL, smp=2, flags=flags,
                          files=old_programs('holder')))
    guest.command[0] = old_qemu()
    with guest:
        guest.qemu.send('holder')
        guest.qemu.expect(r'holding \d+\n')
        guest.command[0] = assets.qemu()
        yield guest


@tap.case
def live_migration():
    with holding() as guest:
        before = stream.monitor_view(guest.qemu)
        guest.migrate()
        tap.equal(stream.monitor_view(guest.qemu), before)
        guest.qemu.send()
        guest.succeed()


@tap.case
def snapshot():
    with scratch() as top:
        command('qemu-img', 'create', '-f', 'qcow2', 'disk', '1M')
        with holding('-drive', f'file={top}/disk,if=none') as guest:
            tap.equal(guest.qemu.hmp('savevm held'), '')
            guest.qemu.qmp('quit')
            guest.qemu.wait()
            guest.qemu = Qemu([*guest.command, '-loadvm', 'held'])
            wait_until('it runs', lambda: guest.qemu.qmp('query-status')['running'])
            guest.qemu.send()
            guest.succeed()


@tap.case
def programs_of_1_0_pass():
    suites = 'call', 'access', 'lifetime', 'steps', 'library', 'scan', 'smp'
    files = old_programs(*suites, 'in-4k-mode', 'mode-4k') | assets.c_library()
    with Guest(Setup(smp=2, files=files)) as guest:
        source = command('git', '-C', assets.TOP, 'show',
                         f'{assets.RELEASE_1_0}:tests/guest/mode-4k.c').out
        # These two pin results that were wrong.
        kept = (set(re.findall(r'CASE\((\w+)', source)) -
                {'refusals', 'past_the_end_of_a_file'})
        for line in (*suites, 'in-4k-mode scan',
                     f'in-4k-mode mode-4k {" ".join(sorted(kept))}'):
            guest.run_tap(line)


def record(path):
    blocks = crossing.cross(old_qemu(), None, ALL_JOBS)
    files = {f'{name}.block': block for block, name in
             {block: name for name, block in sorted(blocks.items())}.items()}
    with holding() as guest:
        guest.qemu.qmp('stop')
        files['holder.json'] = json.dumps(stream.monitor_view(guest.qemu)).encode()
        files['holder.block'] = stream.saved_block(guest.qemu, guest.scratch / 'state')
    with tarfile.open(path, 'w:xz') as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))


if len(sys.argv) == 3 and sys.argv[1] == '--record':
    record(sys.argv[2])
else:
    tap.main()
