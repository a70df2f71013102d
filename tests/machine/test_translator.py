# SPDX-License-Identifier: GPL-2.0-or-later
"""The translator's fast paths give the results that unmodified QEMU gives."""
import re
import tempfile
from collections import Counter
from dataclasses import replace

import pytest
from pytest import param

from harness import assets, random_code
from harness.commands import command, runner
from harness.guest import Guest, Setup
from harness.marks import needs_big_endian, needs_peer, quick
from harness.qemu import Qemu
from harness.random_code import on_peer

CODE = Setup(smp=2, programs=['code', 'in-4k-mode'])
HOT = Setup(programs=['hot-code', 'code'])
ICOUNT = 'shift=2,sleep=off'
TRACING = '/sys/kernel/debug/tracing'
# How many instructions one iteration of each of hot-code's loops has
TURNS = {'plain': 5, 'isync': 7, 'not-taken': 8, 'taken': 5, 'call': 8,
         'across-pages': 5}


@needs_peer
@pytest.mark.parametrize('setup, mode, first, count', [
    param(Setup(cpu='power9'), 'le64', 0, 4000, id='le64'),
    param(Setup(cpu='power10'), 'be64', 10_000, 2000, id='be64',
          marks=needs_big_endian),
    param(Setup(cpu='power9'), 'be32', 20_000, 2000, id='be32', marks=needs_big_endian),
    param(Setup(flags=['-icount', ICOUNT]), 'be64', 30_000, 500, id='icount',
          marks=needs_big_endian),
])
def test_random_code(setup, mode, first, count):
    random_code.compare(setup, mode, first, count)


def test_random_code_with_mended_instructions():
    random_code.compare_mended(Setup(cpu='power10'), 40_000, 600)


def code_without(*parts):
    """The command for the cases of "code" whose names contain none of these."""
    return 'code ' + ' '.join(name for name in assets.cases_of('code')
                              if not any(part in name for part in parts))


@quick
def test_code_changes(tap):
    with Guest(CODE) as guest:
        tap.in_guest(guest, 'code', f'in-4k-mode {code_without("subpage_prot")}')


@needs_peer
def test_code_changes_on_peer(tap):
    """Unmodified QEMU shows that the cases expect the right results.

    It fails some.  It can translate the old bytes between invalidating code and
    storing to it, and its rfebb keeps the target's low bits, against the ISA.
    """
    with Guest(on_peer(replace(CODE, kernel='6.12-4k'))) as guest:
        tap.in_guest(guest, code_without('subpage_prot', 'rewritten_while_running',
                                         'patch_races', 'unaligned_rfebb'))


def test_the_rounding_mode_survives_migration():
    with Guest(replace(HOT, memory='256M')) as guest:
        guest.qemu.send('hot-code rounding')
        guest.qemu.expect('hot\n')
        for _ in range(3):
            guest.migrate()
        guest.qemu.send()
        guest.succeed()


def test_kprobes_and_ftrace():
    """Each tracer records exactly the calls that are made while it is enabled."""
    def trace(on, off):
        guest.run(f'hot-code calls 1000 && {on} && hot-code calls 123 && {off} && '
                  'hot-code calls 1000')
        assert guest.run('grep -c getppid trace; echo > trace') == '123\n'

    with Guest(replace(HOT, smp=2)) as guest:
        guest.run(f'cd {TRACING}')
        # Linux patches in a call at the entry, and further on a branch or a trap.
        for optimize, offset in (1, 0), (1, 24), (0, 24):
            guest.run(f'echo {optimize} > /proc/sys/debug/kprobes-optimization && '
                      f'echo p:hot sys_getppid+{offset} > kprobe_events')
            trace('echo 1 > events/kprobes/enable && sleep 0.2',
                  'echo 0 > events/kprobes/enable')
        guest.run('echo > kprobe_events && echo sys_getppid > set_ftrace_filter')
        trace('echo function > current_tracer',
              'echo sys_getuid > set_ftrace_filter')


@pytest.fixture
def debuggee(scratch):
    """Give fdget_pos's address, and a function that lists where gdb stops."""
    def stops(place, *commands):
        guest.qemu.expect('hot\n')
        guest.qemu.qmp('stop')
        guest.qemu.send()
        lines = [f'target remote {scratch}/gdb', 'break *too_late_start',
                 f'break *{place}']
        for line in commands:
            lines += [line, r'printf "at %lx\n", $pc']
        output = command('gdb-multiarch', '-batch', '-nx', assets.program('hot-code'),
                         *(f'-ex={line}' for line in lines)).out
        assert 'Breakpoint 1,' not in output, f'{place} was passed:\n{output}'
        return [int(pc, 16) for pc in re.findall(r'(?m)^at (\w+)', output)]

    flags = ['-gdb', f'unix:{scratch}/gdb,server=on,wait=off']
    with Guest(replace(HOT, flags=flags)) as guest:
        symbol = guest.run('grep -w fdget_pos /proc/kallsyms').split()
        guest.qemu.send('hot-code debuggee')
        yield int(symbol[0], 16), stops


def test_gdb_in_user_code(debuggee):
    _, stops = debuggee
    for place, offsets in (('watched_middle', [0, 4, 12, 24, 28, 16, 20, 32]),
                           ('watched_start', [0, 4, 8, 12])):
        path = stops(place, 'continue', *['stepi'] * (len(offsets) - 1))
        assert [pc - path[0] for pc in path] == offsets


def test_gdb_steps_under_a_timer(debuggee):
    """In about one round of 60, the timer fires just as a step begins."""
    _, stops = debuggee
    path = stops('watched_start', 'continue', 'disable 1',
                 *['continue', 'stepi', 'stepi', 'stepi'] * 400)[2:]
    assert Counter(pc - path[0] for pc in path) == {0: 400, 4: 400, 8: 400, 12: 400}


def test_gdb_in_kernel(debuggee):
    """Calls from other pages are chained to this function's local entry point."""
    function, stops = debuggee
    entry = function + 8
    assert stops(hex(entry), 'continue', 'stepi') == [entry, entry + 4]


def counts(guest, source):
    return {name: int(count) for name, count in
            map(str.split, guest.run(f'hot-code {source}').splitlines())}


def test_pmu_counts():
    with Guest(HOT) as guest:
        assert counts(guest, 'pmu') == TURNS


def test_icount(tap):
    with Guest(replace(HOT, flags=['-icount', ICOUNT])) as guest:
        assert counts(guest, 'icount') == TURNS
        tap.in_guest(guest, 'code')


def segment_faults(setup):
    with tempfile.NamedTemporaryFile() as log, Guest(setup) as guest:
        guest.qemu.hmp(f'logfile {log.name}')
        guest.qemu.hmp('log int')
        guest.run('hot-code segments')
        return sum(b'DSEG' in line for line in log)


@needs_peer
def test_exact_slb():
    """The counts vary a little with where the timer interrupts."""
    theirs = segment_faults(on_peer(HOT))
    exact = segment_faults(replace(HOT, machine='subprot,exact-slb=on'))
    assert theirs > 10_000
    assert 0.9 < exact / theirs < 1.1


@quick
def test_exact_slb_has_a_flag():
    assert 'exact-slb=on' in runner('--dry-run', '--exact-slb', 'true').out


@pytest.mark.parametrize('job', ['code', 'hot-code segments'], ids=['code', 'segments'])
def test_replay(job):
    """Times, interrupts and random numbers all come out as recorded."""
    init = f'''#!/bin/busybox sh
        /bin/busybox --install -s /bin
        mkdir /proc && mount -t proc proc /proc
        echo begin && {job} && cat /proc/stat /proc/sys/kernel/random/uuid
        echo status $?
        poweroff -f
    '''
    outputs = []
    for mode in 'record', 'replay':
        guest = Guest(replace(HOT, files={'init': init.encode()}, flags=[
            '-nic', 'none', '-icount', f'{ICOUNT},rr={mode},rrfile=log']))
        with Qemu(guest.command, monitor=False) as qemu:
            qemu.expect('begin\n')
            outputs.append(qemu.expect(r'status \d+\n'))
            assert qemu.wait()[0] == 0
    assert 'status 0\n' in outputs[0]
    assert outputs[1] == outputs[0]
