# SPDX-License-Identifier: GPL-2.0-or-later
"""Take one sample of each workload: nanoseconds, or bytes for memory."""
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from harness import assets, tap
from harness.guest import Guest, Setup
from harness.qemu import TIMEOUT, Qemu
from rows import BOOT, FIVE, MEMORY, RUNNER_COLD, RUNNER_WARM, mmu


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


ON_HOST: dict[str, Callable[[Setup], float]] = {
    BOOT: boot_to_exit,
    RUNNER_WARM: runner_warm,
    RUNNER_COLD: lambda _: run_trivial_program('--no-snapshot'),
}


def in_guest(guest: Guest, workload: str) -> float:
    if workload == MEMORY:
        return guest.qemu.memory('VmHWM')
    if workload == 'real-job':
        return timed(lambda: guest.run(workload))
    return float(tap.matches(r'bench \S+ ([\d.]+)', guest.run(workload))[1])


def measure(setup: Setup, workloads: list[str]) -> Iterator[tuple[str, float]]:
    """The guest's workloads share one boot."""
    commands = [workload for workload in workloads if workload not in ON_HOST]
    if MEMORY in commands:
        # The peak is that of the same work, whichever rows were chosen.
        commands = list(dict.fromkeys([*map(mmu, FIVE), MEMORY, *commands]))
    if commands:
        with Guest(setup) as guest:
            for workload in commands:
                yield workload, in_guest(guest, workload)
    for workload in workloads:
        if workload in ON_HOST:
            yield workload, ON_HOST[workload](setup)
