# SPDX-License-Identifier: GPL-2.0-or-later
"""What the benchmark compares, and the target of each comparison."""
from dataclasses import dataclass, replace
from pathlib import Path

from harness.guest import Setup

SUBPROT = Setup(programs=('mmu-bench', 'feature-bench', 'in-4k-mode'),
                files={'bin/real-job': Path(__file__).parent / 'real-job.sh'})
HASH = replace(SUBPROT, machine='pseries', peer='peer')
OPTIONS = replace(HASH, peer='tuned-peer')
RADIX = replace(HASH, radix=True)

FIVE = ('fork-exec', 'context-switch', 'map-unmap', 'mprotect-flip',
        'random-walk')
MEAN_TARGET = 3.0

# A workload is a guest command or one of these, which the host measures.
BOOT = 'boot to exit'
MEMORY = 'peak memory'
RUNNER_WARM = 'subprot-run from its snapshot'
RUNNER_COLD = 'subprot-run with a cold boot'
RELEASED_WARM = "1.0's subprot-run from its snapshot"
RUNNER_TREE = 'subprot-run reading a tree'
RELEASED_TREE = "1.0's subprot-run reading a tree through --share"

Sample = tuple[Setup, str]


@dataclass(frozen=True)
class Row:
    """The ratio is peer / ours, so that more is better in every row."""
    name: str
    ours: Sample
    peer: Sample
    target: float | None
    options: Sample | None = None


def versus(name: str, workload: str, target: float | None,
           kernel: str = '6.12', smp: int = 1) -> Row:
    """One workload, on this machine and on unmodified pseries."""
    ours, peer, options = ((replace(setup, kernel=kernel, smp=smp), workload)
                           for setup in (SUBPROT, HASH, OPTIONS))
    return Row(name, ours, peer, target, options)


def mmu(name: str) -> str:
    return f'mmu-bench {name}'


def feature(arguments: str, setup: Setup = SUBPROT) -> Sample:
    return setup, f'feature-bench {arguments}'


# What "about the same" and "no measurable cost" mean here.
ABOUT_THE_SAME = 0.8
NO_COST = 0.95

GROUPS = {
    'hash': ('Against unmodified pseries with the hash MMU', [
        *(versus(name, mmu(name), 1.5) for name in FIVE),
        versus('peak-memory', MEMORY, 1 / 1.15),
        versus('compute', mmu('compute'), 1),
        versus('null-syscall', mmu('null-syscall'), 1),
        versus('real-job', 'real-job', None),
        versus('boot', BOOT, 1.3),
    ]),
    'radix': ('Against unmodified pseries with the radix MMU', [
        Row(f'radix-{name}', (SUBPROT, mmu(name)), (RADIX, mmu(name)), 1)
        for name in FIVE
    ]),
    'subpage': ("Against the kernel's own subpage_prot on pseries", [
        versus(name, mmu(name), target, kernel='native')
        for name, target in (('subpage-flip', 10), ('subpage-walk', 3),
                             ('subpage-fault', 1))
    ]),
    'smp': ('Against unmodified pseries with the hash MMU, both -smp 2', [
        replace(versus(f'smp-{workload.split()[-1]}', workload, None, smp=2),
                options=None)
        for workload in (mmu('fork-exec'), mmu('mprotect-flip'), 'real-job')
    ]),
    'scaling': ('Ten times the load, against 1 GiB of map and 20 processes', [
        Row(f'{name}-10x-{what}', feature(f'{name} {load}'),
            feature(f'{name} 1 20'), ABOUT_THE_SAME)
        for name in ('fill', 'one-page-call')
        for what, load in (('memory', '10 20'), ('processes', '1 200'))
    ]),
    '4k': ("4K mode against Debian's 4K kernel on unmodified pseries", [
        Row('flip-4k', (SUBPROT, 'in-4k-mode feature-bench flip-4k'),
            feature('flip-4k', replace(HASH, kernel='6.12-4k')), 3),
    ]),
    'outside-4k': ('Outside 4K mode, against syscalls=off', [
        Row(f'outside-{name}', (SUBPROT, mmu(name)),
            (replace(SUBPROT, machine='subprot,syscalls=off'), mmu(name)),
            NO_COST)
        for name in ('map-unmap', 'mprotect-flip', 'fork-exec')
    ]),
    'tracking': ('PAGEMAP_SCAN against SIGSEGV on pseries; 400 MiB against 40', [
        Row('track-cycle', feature('track-by-scan'),
            feature('track-by-signal', HASH), 10),
        Row('scan-10x-size', feature('scan 400'), feature('scan 40'), 0.1),
    ]),
    'runner': ("subprot-run against a cold boot, and against 1.0's", [
        Row('runner', (SUBPROT, RUNNER_WARM), (SUBPROT, RUNNER_COLD), None),
        Row('runner-start', (SUBPROT, RUNNER_WARM), (SUBPROT, RELEASED_WARM), 1),
        Row('runner-tree', (SUBPROT, RUNNER_TREE), (SUBPROT, RELEASED_TREE), None),
    ]),
}
