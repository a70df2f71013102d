# SPDX-License-Identifier: GPL-2.0-or-later
"""Take one sample of each workload: nanoseconds, or bytes for memory."""
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from harness import assets, tap
from harness.guest import Guest, Setup
from harness.qemu import TIMEOUT, Qemu
from rows import (BOOT, FIVE, MEMORY, RELEASED_TREE, RELEASED_WARM, RUNNER_COLD,
                  RUNNER_TREE, RUNNER_WARM, Sample, mmu)


def timed(action: Callable[[], object]) -> float:
    start = time.monotonic_ns()
    action()
    return time.monotonic_ns() - start


def boot_to_exit(setup: Setup) -> float:
    init = b'#!/bin/busybox sh\necho booted\n/bin/busybox poweroff -f\n'
    guest = Guest(replace(setup, programs=(), files={'init': init}))

    def boot() -> None:
        with Qemu(guest.command, monitor=False) as qemu:
            qemu.expect('booted\n')
            tap.equal(qemu.wait()[0], 0)

    return timed(boot)


def released_runner() -> Path:
    return assets.release(assets.RELEASE_1_0) / 'subprot-run'


def run(*command: str | Path, directory: Path = assets.TOP) -> bytes:
    return subprocess.run(command, check=True, cwd=directory, timeout=TIMEOUT,
                          stdin=subprocess.DEVNULL, stdout=subprocess.PIPE).stdout


def start(runner: Path, *options: str) -> float:
    return timed(lambda: run(runner, *options, assets.program('mmu-bench'),
                             '--exit'))


def warm_start(runner: Path) -> float:
    start(runner)
    return start(runner)


def read_tree(runner: Path, *options: str) -> float:
    """100 directories of 100 files each, from 0 to 10 KB, all read once."""
    with tempfile.TemporaryDirectory(prefix='subprot-bench-') as name:
        top = Path(name)
        total = 0
        for number in range(10_000):
            file = top / str(number % 100) / str(number)
            file.parent.mkdir(exist_ok=True)
            total += file.write_bytes(b'x' * number)

        def shell(line: str) -> bytes:
            return run(runner, *options, 'sh', '-c', line, directory=top)

        shell('true')
        return timed(lambda: tap.equal(
            int(shell('find -type f | xargs cat | wc -c')), total))


def peak_memory(setup: Setup) -> float:
    with Guest(setup) as guest:
        for name in FIVE:
            guest.run(mmu(name))
        return guest.qemu.memory('VmHWM')


ON_HOST: dict[str, Callable[[Setup], float]] = {
    BOOT: boot_to_exit,
    MEMORY: peak_memory,
    RUNNER_WARM: lambda _: warm_start(assets.RUNNER),
    RUNNER_COLD: lambda _: start(assets.RUNNER, '--no-snapshot'),
    RELEASED_WARM: lambda _: warm_start(released_runner()),
    RUNNER_TREE: lambda _: read_tree(assets.RUNNER),
    RELEASED_TREE: lambda _: read_tree(released_runner(), '--share', '.'),
}


def in_guest(guest: Guest, workload: str) -> float:
    if workload == 'real-job':
        return timed(lambda: guest.run(workload))
    return float(tap.matches(r'bench \S+ ([\d.]+)', guest.run(workload))[1])


def measure(samples: list[Sample]) -> Iterator[float]:
    """Take these in order.  Each guest is booted once, and idles meanwhile."""
    guests: dict[Setup, Guest] = {}
    with ExitStack() as stack:
        for setup, workload in samples:
            if workload not in ON_HOST and setup not in guests:
                guests[setup] = stack.enter_context(Guest(setup))
        for setup, workload in samples:
            yield (ON_HOST[workload](setup) if workload in ON_HOST else
                   in_guest(guests[setup], workload))
