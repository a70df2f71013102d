# SPDX-License-Identifier: GPL-2.0-or-later
"""Runs that CI makes briefly, and the long tests at length."""
import time
from concurrent.futures import ThreadPoolExecutor

from . import tap
from .guest import Guest, Setup

CHECKED = 'subprot,tlb-check=on'


def stress(machine, seconds, migrations):
    """Returns how many processes ran, and QEMU's memory along the way."""
    samples = []
    with Guest(Setup(machine=machine, smp=4, programs=['stress'])) as guest:
        guest.qemu.send(f'stress 1 {seconds}')
        for _ in range(migrations):
            time.sleep(seconds / (migrations + 2))
            guest.migrate()
        end = time.monotonic() + seconds * 1.5 / (migrations + 2)
        while time.monotonic() < end:
            samples.append((guest.qemu.memory(),
                            guest.qemu.qmp('query-subprot')['memory']))
            time.sleep(seconds / 100)
        output = guest.succeed(seconds + 300)
    tap.note(output)
    return int(tap.matches(r'(\d+) processes', output)[1]), samples


def compare_with_4k_kernel(seed, steps):
    def run(kernel, prefix):
        setup = Setup(kernel=kernel, programs=['random-4k', 'in-4k-mode'])
        with Guest(setup) as guest:
            output = guest.run(f'{prefix} random-4k {seed} {steps}',
                               300 + steps / 20)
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
