#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The translator's fast paths give the results that unmodified QEMU gives."""
import re
import tempfile
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace

from harness import assets, random_code, tap
from harness.commands import PATIENCE, command, runner
from harness.guest import Guest, Setup
from harness.qemu import Qemu
from harness.random_code import on_peer

CODE = Setup(smp=2, programs=['code', 'in-4k-mode'])
HOT = Setup(programs=['hot-code', 'code'])
ICOUNT = 'shift=2,sleep=off'
TRACING = '/sys/kernel/debug/tracing'
# The instructions in a turn of each loop of hot-code.
TURNS = {'plain': 5, 'isync': 7, 'not-taken': 8, 'taken': 5, 'call': 8,
         'across-pages': 5}

for mode, cpu, first, count in (('le64', 'power9', 0, 4000),
                                ('be64', 'power10', 10_000, 2000),
                                ('be32', 'power9', 20_000, 2000)):
    tap.add(f'random-{mode}', random_code.compare, Setup(cpu=cpu), mode, first, count)
tap.add('random-icount', random_code.compare, Setup(flags=['-icount', ICOUNT]),
        'be64', 30_000, 500)


def code_without_subpage_prot():
    source = (assets.TOP / 'tests/guest/code.c').read_text()
    return 'code ' + ' '.join(name for name in re.findall(r'\bCASE\((\w+)', source)
                              if 'subpage_prot' not in name)


def run_code(guest, line):
    tap.forward(line.split()[0], guest.attempt(line)[1])


@tap.case
def code_changes():
    with Guest(CODE) as guest:
        run_code(guest, 'code')
        run_code(guest, f'in-4k-mode {code_without_subpage_prot()}')


@tap.case
def code_changes_on_peer():
    """The expectations are right."""
    with Guest(on_peer(replace(CODE, kernel='6.12-4k'))) as guest:
        # It can translate old bytes between its invalidation and the store.
        # Its rfebb keeps the low bits, against the ISA.
        run_code(guest, code_without_subpage_prot().replace(
            ' rewritten_while_running', '').replace(' unaligned_rfebb', ''))


@tap.case
def kprobes_and_ftrace():
    """Each sees just the calls that are made while it is on."""
    def trace(on, off):
        guest.run(f'hot-code calls 1000 && {on} && hot-code calls 123 && {off} && '
                  'hot-code calls 1000')
        tap.equal(guest.run('grep -c getppid trace; echo > trace'), '123\n')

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


@contextmanager
def debugged():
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
                         *(f'-ex={line}' for line in lines), timeout=PATIENCE).out
        tap.check('Breakpoint 1,' not in output, f'{place} was passed:\n{output}')
        return [int(pc, 16) for pc in re.findall(r'(?m)^at (\w+)', output)]

    with tempfile.TemporaryDirectory() as scratch:
        flags = ['-gdb', f'unix:{scratch}/gdb,server=on,wait=off']
        with Guest(replace(HOT, flags=flags)) as guest:
            symbol = guest.run('grep -w fdget_pos /proc/kallsyms').split()
            guest.qemu.send('hot-code debuggee')
            yield int(symbol[0], 16), stops


@tap.case
def gdb_in_user_code():
    with debugged() as (_, stops):
        for place, offsets in (('watched_middle', [0, 4, 12, 24, 28, 16, 20, 32]),
                               ('watched_start', [0, 4, 8, 12])):
            path = stops(place, 'continue', *['stepi'] * (len(offsets) - 1))
            tap.equal([pc - path[0] for pc in path], offsets)


@tap.case
def gdb_steps_under_a_timer():
    """In about one round of 60, the timer fires just as a step begins."""
    with debugged() as (_, stops):
        path = stops('watched_start', 'continue', 'disable 1',
                     *['continue', 'stepi', 'stepi', 'stepi'] * 400)[2:]
        tap.equal(Counter(pc - path[0] for pc in path),
                  {0: 400, 4: 400, 8: 400, 12: 400})


@tap.case
def gdb_in_kernel():
    """Calls from other pages are chained to this function's local entry point."""
    with debugged() as (function, stops):
        entry = function + 8
        tap.equal(stops(hex(entry), 'continue', 'stepi'), [entry, entry + 4])


def counts(guest, source):
    return {name: int(count) for name, count in
            map(str.split, guest.run(f'hot-code {source}').splitlines())}


@tap.case
def pmu_counts():
    with Guest(on_peer(HOT)) as guest:
        theirs = counts(guest, 'pmu')
    with Guest(HOT) as guest:
        ours = counts(guest, 'pmu')
    tap.equal(theirs['plain'], TURNS['plain'])
    # Unmodified QEMU leaves out a block that ends by looking up the next.
    for name, exact in TURNS.items():
        tap.check(ours[name] in (theirs[name], exact),
                  f'{name}: {ours[name]}, but {theirs[name]} on the peer')


@tap.case
def icount():
    with Guest(replace(HOT, flags=['-icount', ICOUNT])) as guest:
        tap.equal(counts(guest, 'icount'), TURNS)
        run_code(guest, 'code')


def segment_faults(setup):
    with tempfile.NamedTemporaryFile() as log, Guest(setup) as guest:
        guest.qemu.hmp(f'logfile {log.name}')
        guest.qemu.hmp('log int')
        guest.run('hot-code segments')
        return sum(b'DSEG' in line for line in log)


@tap.case
def exact_slb():
    """The counts vary a little with where the timer interrupts."""
    theirs = segment_faults(on_peer(HOT))
    exact = segment_faults(replace(HOT, machine='subprot,exact-slb=on'))
    tap.note(f'{exact} segment faults, and {theirs} on pseries')
    tap.check(theirs > 10_000 and 0.9 < exact / theirs < 1.1, 'they differ')
    tap.matches('exact-slb=on', runner('--dry-run', '--exact-slb', 'true').out)


def replays(job):
    """Times, interrupts and random numbers all come out as recorded."""
    init = f'''#!/bin/busybox sh
        /bin/busybox --install -s /bin
        mkdir /proc && mount -t proc proc /proc
        echo begin && {job} && cat /proc/stat /proc/sys/kernel/random/uuid
        echo status $?
        poweroff -f
    '''
    outputs = []
    with tempfile.TemporaryDirectory() as scratch:
        for mode in 'record', 'replay':
            guest = Guest(replace(HOT, files={'init': init.encode()}, flags=[
                '-nic', 'none', '-icount', f'{ICOUNT},rr={mode},rrfile={scratch}/log']))
            with Qemu(guest.command, monitor=False) as qemu:
                qemu.expect('begin\n', PATIENCE)
                outputs.append(qemu.expect(r'status \d+\n', PATIENCE))
                tap.equal(qemu.wait(PATIENCE)[0], 0)
    tap.matches('status 0\n', outputs[0])
    tap.equal(outputs[1], outputs[0])


tap.add('replay-code', replays, 'code')
tap.add('replay-segments', replays, 'hot-code segments')

tap.main()
