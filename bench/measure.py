# SPDX-License-Identifier: GPL-2.0-or-later
"""Take one sample of each workload: nanoseconds, or bytes for memory."""
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import commands
import real_jobs
from harness import assets, audit_jobs
from harness.guest import Guest, Setup
from harness.qemu import TIMEOUT, Qemu
from harness.text import find
from real_jobs import check_result
from rows import (AUDITED, BINFMT, BOOT, FIRST_RUN, FIVE, HALF_A_SECOND, IN_GUEST,
                  LATER_RUN, MEMORY, NATIVE, PAUSED_RUN, RELEASED_TREE, RELEASED_WARM,
                  RUNNER_COLD, RUNNER_COMPARE, RUNNER_TREE, RUNNER_WARM, UNAUDITED,
                  USER_COMMAND, USER_LOOP, USER_MODE, Sample, mmu)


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
            check_result(qemu.wait()[0], 0)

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
        return timed(lambda: check_result(
            int(shell('find -type f | xargs cat | wc -c')), total))


def audit_job(name: str, *options: str) -> float:
    job = audit_jobs.JOBS[name]

    def runner(*words: str) -> str:
        return run(assets.RUNNER, *options, *words,
                   directory=audit_jobs.DIRECTORY).decode()

    # Build the root and the snapshot before the timed run.
    runner(*replace(job, command=('true',)).words())
    words = job.words()
    return timed(lambda: check_result(runner(*words), job.output))


def comparison() -> float:
    def compare() -> None:
        check_result(run(assets.RUNNER, '--compare', 'true'),
                     b'4K and 64K pages agree.\n')

    compare()
    return timed(compare)


def peak_memory(setup: Setup) -> float:
    with Guest(setup) as guest:
        for name in FIVE:
            guest.run(mmu(name))
        return guest.qemu.memory('VmHWM')


ON_HOST: dict[str, Callable[[Setup], float]] = {
    BOOT: boot_to_exit,
    MEMORY: peak_memory,
    RUNNER_WARM: lambda _: warm_start(assets.RUNNER),
    RUNNER_COMPARE: lambda _: comparison(),
    HALF_A_SECOND: lambda _: timed(lambda: time.sleep(0.5)),
    RUNNER_COLD: lambda _: start(assets.RUNNER, '--no-snapshot'),
    RELEASED_WARM: lambda _: warm_start(released_runner()),
    RUNNER_TREE: lambda _: read_tree(assets.RUNNER),
    RELEASED_TREE: lambda _: read_tree(released_runner(), '--share', '.'),
}

JOBS_ON_HOST: dict[str, Callable[[str], float]] = {
    USER_MODE: real_jobs.under_user_mode,
    NATIVE: real_jobs.native,
    AUDITED: lambda name: audit_job(name, '--audit'),
    UNAUDITED: audit_job,
    FIRST_RUN: commands.first_run,
    LATER_RUN: commands.later_run,
    PAUSED_RUN: commands.run_after_pause,
    USER_COMMAND: commands.under_user_mode,
    BINFMT: lambda name: commands.loop(name, 'ours'),
    USER_LOOP: lambda name: commands.loop(name, 'user'),
}


def job_of(workload: str) -> str:
    """The name of the job, or '' for another kind of workload."""
    where, _, name = workload.partition(' ')
    return name if where == IN_GUEST or where in JOBS_ON_HOST else ''


def in_guest(guest: Guest, workload: str) -> float:
    if job_of(workload):
        return real_jobs.in_guest(guest, job_of(workload))
    return float(find(r'bench \S+ ([\d.]+)', guest.run(workload))[1])


def measure(samples: list[Sample]) -> Iterator[float]:
    """Take the samples in order.  Each guest boots once, and idles between them."""
    guests: dict[Setup, Guest] = {}
    with ExitStack() as stack:
        for setup, workload in samples:
            where = workload.split()[0]
            if workload in ON_HOST or where in JOBS_ON_HOST or setup in guests:
                continue
            if where == IN_GUEST:
                guests[setup] = stack.enter_context(Guest(real_jobs.with_jobs(setup)))
                guests[setup].run(real_jobs.PREPARE)
            else:
                guests[setup] = stack.enter_context(Guest(setup))
        for setup, workload in samples:
            where = workload.split()[0]
            if workload in ON_HOST:
                yield ON_HOST[workload](setup)
            elif where in JOBS_ON_HOST:
                yield JOBS_ON_HOST[where](job_of(workload))
            else:
                yield in_guest(guests[setup], workload)
