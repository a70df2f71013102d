# SPDX-License-Identifier: GPL-2.0-or-later
"""Runs that CI makes briefly, and the long tests at length."""
import time
from concurrent.futures import ThreadPoolExecutor

from . import stream, tap
from .commands import command, scratch
from .guest import Guest, Setup
from .qemu import TIMEOUT

CHECKED = 'subprot,tlb-check=on,stream-check=on,mapping-check=on'
SUITES_4K = ('accounts', 'aliases', 'atomic-4k', 'file-sizes', 'futexes', 'page-walks',
             'system-v', 'views', 'linked-4k-static', 'linked-4k-pie',
             'linked-4k-fixed', 'linked-4k-offset')


def stress(machine, seconds, processes, migrations):
    """Run for at least that long and that many; return samples of memory."""
    samples = []
    with Guest(Setup(machine=machine, smp=4, programs=['stress'])) as guest:
        guest.qemu.send(f'stress 1 {processes}')
        guest.qemu.expect('running\n')
        for _ in range(migrations):
            time.sleep(seconds / (migrations + 2))
            guest.migrate()
        end = time.monotonic() + seconds * 2 / (migrations + 2)
        while time.monotonic() < end:
            samples.append((guest.qemu.memory(),
                            guest.qemu.qmp('query-subprot')['memory']))
            time.sleep(seconds / 100)
        guest.qemu.send()
        tap.note(guest.succeed(seconds + TIMEOUT))
    return samples


def compare_with_4k_kernel(seed, steps, migrations=0):
    def run(kernel, prefix):
        setup = Setup(kernel=kernel, smp=2, programs=['random-4k', 'in-4k-mode'])
        with Guest(setup) as guest:
            guest.qemu.send(f'{prefix} random-4k {seed} {steps} > /tmp/digests')
            for _ in range(migrations if prefix else 0):
                time.sleep(0.3)
                guest.migrate()
            guest.succeed(300 + steps / 20)
            output = guest.run('cat /tmp/digests')
            tap.check('refused' not in guest.qemu.messages(), 'a refusal')
            return output.splitlines()

    with ThreadPoolExecutor() as pool:
        oracle, ours = pool.map(run, ('6.12-4k', '6.12'), ('', 'in-4k-mode'))
    tap.matches(f'step {steps}:', ours[-1])
    for expected, actual in zip(oracle, ours, strict=True):
        tap.equal(actual, expected)


def threads_setup(kernel, *flags):
    return Setup(kernel, smp=2, memory='256M', flags=flags,
                 programs=['threads-4k', 'in-4k-mode'])


def check_threads(seed, last_line):
    """A 4K kernel must give the same digest after as many rounds."""
    with Guest(threads_setup('6.12-4k')) as guest:
        output = guest.run(f'threads-4k {seed} {last_line.split()[0]}', 4 * TIMEOUT)
        tap.equal(last_line, output.splitlines()[-1])


def moves_under_threads(seed, moves):
    """Save and load the guest while its threads change mappings."""
    in_flight = waiting = 0
    with scratch() as top:
        command('qemu-img', 'create', '-f', 'qcow2', 'disk', '1M')
        drive = '-drive', f'file={top}/disk,if=none'
        with Guest(threads_setup('native', *drive)) as guest:
            guest.qemu.send(f'in-4k-mode threads-4k {seed}')
            guest.qemu.expect('running\n')
            for _ in range(moves):
                time.sleep(0.05)
                guest.qemu.qmp('stop')
                block = stream.Block(stream.saved_block(guest.qemu, top / 'devices'))
                in_flight += bool(block.calls)
                waiting += 'begin_locked' in block.points()
                tap.equal(guest.qemu.hmp('savevm s') + guest.qemu.hmp('loadvm s'), '')
                guest.qemu.qmp('cont')
            guest.qemu.send()
            ours = guest.succeed().splitlines()[-1]
            tap.check('refused' not in guest.qemu.messages(), 'a refusal')
    tap.note(f'{moves} moves, {in_flight} with calls in flight, {waiting} with one '
             f'that waits for the lock; {ours}')
    tap.check(in_flight > moves / 2 and waiting > moves / 10, 'too few were busy')
    check_threads(seed, ours)


def fuzz(seed, rounds):
    with Guest(Setup(smp=2, programs=['fuzz'])) as guest:
        tap.note(guest.run(f'fuzz {seed} {rounds}', 300 + rounds))
        for line in guest.qemu.messages().splitlines():
            tap.check('refused' in line or 'makecontext' in line, line)
