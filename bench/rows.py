# SPDX-License-Identifier: GPL-2.0-or-later
"""What the benchmark compares, and the target of each comparison."""
from dataclasses import dataclass, replace

from harness import audit_jobs
from harness.guest import Setup

SUBPROT = Setup(programs=('mmu-bench', 'feature-bench', 'in-4k-mode'))
HASH = replace(SUBPROT, machine='pseries', peer='peer')
OPTIONS = replace(HASH, peer='tuned-peer')
RADIX = replace(HASH, radix=True)

FIVE = ('fork-exec', 'context-switch', 'map-unmap', 'mprotect-flip',
        'random-walk')

# The jobs of bench/jobs/run, and their targets against pseries and user mode
JOBS = {'starts': (6, 4), 'script': (5, 4), 'gcc': (1.5, 1), 'python3': (1.8, 1.5),
        'sqlite3': (1.8, 1.5), 'xz': (1.8, 1.5), 'float': (2.5, 1.5)}

# The numeric jobs there, and their targets against user mode
NUMERIC = {'gemm': 10.0, **dict.fromkeys(
    ('aes', 'sha512', 'cjpeg', 'lame', 'opusenc', 'vpxenc', 'zstd'), 1.3)}
MORE_NUMERIC = {'mma': replace(SUBPROT, cpu='power10'), 'numpy': SUBPROT,
                'jit': SUBPROT}

# The commands of commands.py, and the target of their later runs against user mode
COMMANDS = {'hello': 0.5, 'perl': 1.5, 'imports': 1.5, 'cc1': 1.5, 'loop': 1.2,
            'xz': 0.85}
CTESTS = {'ctest-j1': 0.5, 'ctest-j2': 0.5}

# Sets of rows whose geometric mean is shown, and the target for each mean
MEANS = {
    tuple(f'later-{name}' for name in COMMANDS): None,
    FIVE: 3,
    tuple(f'job-{job}' for job in JOBS): 3,
    tuple(f'user-{job}' for job in JOBS): 1.7,
    tuple(f'user-{job}' for job in NUMERIC): 3,
    tuple(f'host-{job}' for job in NUMERIC): None,
    tuple(f'radix-{job}' for job in JOBS): None,
    tuple(f'host-{job}' for job in JOBS): None,
}

# A workload is a guest command or one of these, which the host measures.
BOOT = 'boot to exit'
MEMORY = 'peak memory'
RUNNER_WARM = 'subprot-run from its snapshot'
RUNNER_COLD = 'subprot-run with a cold boot'
RUNNER_COMPARE = 'subprot-run --compare'
HALF_A_SECOND = 'half a second'
RELEASED_WARM = "1.0's subprot-run from its snapshot"
RUNNER_TREE = 'subprot-run reading a tree'
RELEASED_TREE = "1.0's subprot-run reading a tree through --share"

# A workload can also be one of these words, followed by the name of a job.
IN_GUEST, USER_MODE, NATIVE = 'in-guest', 'user-mode', 'native'
AUDITED, UNAUDITED = 'audited', 'unaudited'
FIRST_RUN, LATER_RUN, PAUSED_RUN = 'first-run', 'later-run', 'paused-run'
USER_COMMAND = 'user-command'
BINFMT, USER_LOOP = 'binfmt', 'user-loop'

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


def job(name: str, setup: Setup = SUBPROT, where: str = IN_GUEST) -> Sample:
    return setup, f'{where} {name}'


# The least ratios that count as "about the same" and "no measurable cost"
ABOUT_THE_SAME = 0.8
NO_COST = 0.95

GROUPS = {
    'commands': ('Whole commands against qemu-ppc64le', [
        *(Row(f'later-{name}', job(name, where=LATER_RUN),
              job(name, where=USER_COMMAND), target)
          for name, target in (COMMANDS | CTESTS).items()),
        *(Row(f'{kind}-{name}', job(name, where=where),
              job(name, where=USER_COMMAND), None)
          for kind, where in (('paused', PAUSED_RUN), ('first', FIRST_RUN))
          for name in COMMANDS),
    ]),
    'binfmt': ('Starting programs under --binfmt against qemu-ppc64le', [
        Row(f'binfmt-{name}', job(name, where=BINFMT), job(name, where=USER_LOOP), 1)
        for name in ('dynamic', 'static', 'different')
    ]),
    'jobs': ("Debian's programs against pseries (job, radix), qemu-ppc64le "
             '(user) and the host', [
                 *(Row(f'job-{name}', job(name), job(name, HASH), targets[0])
                   for name, targets in JOBS.items()),
                 *(Row(f'user-{name}', job(name), job(name, where=USER_MODE),
                       targets[1]) for name, targets in JOBS.items()),
                 *(Row(f'radix-{name}', job(name), job(name, RADIX), None)
                   for name in JOBS),
                 *(Row(f'host-{name}', job(name), job(name, where=NATIVE), None)
                   for name in JOBS),
             ]),
    'numeric': ('Numeric jobs against qemu-ppc64le (user) and the host', [
        Row(f'{side}-{name}', job(name, MORE_NUMERIC.get(name, SUBPROT)),
            job(name, where=where), NUMERIC.get(name) if side == 'user' else None)
        for side, where in (('user', USER_MODE), ('host', NATIVE))
        for name in (*NUMERIC, *MORE_NUMERIC)
    ]),
    'more-jobs': ('A JIT, and make -j2 on two vCPUs', [
        Row('job-node', job('node'), job('node', HASH), None),
        Row('user-node', job('node'), job('node', where=USER_MODE), None),
        Row('job-make', job('make', replace(SUBPROT, smp=2)),
            job('make', replace(HASH, smp=2)), None),
    ]),
    'audit': ('subprot-run with --audit against without', [
        Row(f'audit-{name}', job(name, where=AUDITED), job(name, where=UNAUDITED),
            1 / 1.2) for name in audit_jobs.JOBS
    ]),
    'hash': ('Against unmodified pseries with the hash MMU', [
        *(versus(name, mmu(name), 1.5) for name in FIVE),
        versus('peak-memory', MEMORY, 1 / 1.15),
        versus('compute', mmu('compute'), 1),
        versus('null-syscall', mmu('null-syscall'), 1),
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
        for workload in (mmu('fork-exec'), mmu('mprotect-flip'))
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
        Row('map-4k', (SUBPROT, 'in-4k-mode feature-bench map-4k'),
            feature('map-4k', replace(HASH, kernel='6.12-4k')), 1),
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
        Row('runner-compare', (SUBPROT, RUNNER_COMPARE), (SUBPROT, HALF_A_SECOND), 1),
        Row('runner-tree', (SUBPROT, RUNNER_TREE), (SUBPROT, RELEASED_TREE), None),
    ]),
}
