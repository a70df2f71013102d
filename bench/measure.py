# SPDX-License-Identifier: GPL-2.0-or-later
"""Take one sample of each workload: nanoseconds, or bytes for memory."""
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace

from harness import assets, tap
from harness.guest import Guest, Setup
from harness.qemu import TIMEOUT, Qemu
from rows import BOOT, FIVE, MEMORY, RUNNER_COLD, RUNNER_WARM, Sample, mmu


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


def run_trivial_program(*options: str) -> float:
    command = [assets.RUNNER, *options, assets.program('mmu-bench'), '--exit']
    return timed(lambda: subprocess.run(list(map(str, command)), check=True,
                                        stdin=subprocess.DEVNULL,
                                        timeout=TIMEOUT))


def runner_warm(_: Setup) -> float:
    run_trivial_program()
    return run_trivial_program()


def peak_memory(setup: Setup) -> float:
    with Guest(setup) as guest:
        for name in FIVE:
            guest.run(mmu(name))
        return guest.qemu.memory('VmHWM')


ON_HOST: dict[str, Callable[[Setup], float]] = {
    BOOT: boot_to_exit,
    MEMORY: peak_memory,
    RUNNER_WARM: runner_warm,
    RUNNER_COLD: lambda _: run_trivial_program('--no-snapshot'),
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
