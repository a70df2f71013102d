# SPDX-License-Identifier: GPL-2.0-or-later
"""Runs that CI makes briefly, and the long tests at length."""
import time
from concurrent.futures import ThreadPoolExecutor

from . import tap
from .guest import Guest, Setup
from .qemu import TIMEOUT

CHECKED = 'subprot,tlb-check=on'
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


def fuzz(seed, rounds):
    with Guest(Setup(smp=2, programs=['fuzz'])) as guest:
        tap.note(guest.run(f'fuzz {seed} {rounds}', 300 + rounds))
        for line in guest.qemu.messages().splitlines():
            tap.check('refused' in line or 'makecontext' in line, line)
