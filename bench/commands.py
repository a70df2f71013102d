# SPDX-License-Identifier: GPL-2.0-or-later
"""Whole commands, timed from outside, under subprot-run and under qemu-ppc64le."""
import functools
import os
import shlex
import subprocess
import tempfile
from pathlib import Path
from statistics import median

import real_jobs
from harness import assets
from harness.commands import CROSS_CC
from harness.qemu import TIMEOUT

PACKAGES = 'cpp,python3,xz-utils'
HERE = Path(__file__).parent
PROGRAMS = 100
TURNS = 3

# Each runs in the work directory.  An absolute program is the root's.
COMMANDS = {
    'hello': './hello',
    'perl': '''/usr/bin/perl -e 'print join(",", sort map { $_ * 7 % 10 } 1..9)' ''',
    'imports': '/usr/bin/python3 -c "import argparse, json, logging, subprocess"',
    'cc1': '/usr/lib/gcc/powerpc64le-linux-gnu/*/cc1 -quiet -O2 sample.i -o -',
    'loop': '/usr/bin/python3 -c "print(sum(i * i % 7 for i in range(1200000)))"',
    'xz': '/usr/bin/xz -6 -T1 -c input',
}

SMALL_PROGRAM = '''#include <stdio.h>
#include <stdlib.h>
int main(void)
{{
    long sum = 0;
    for (long i = 0; i < {0}; i++)
        sum += i * i % ({1} + 2) << {1} % 5;
    return printf("%ld %g\\n", sum, strtod("{0}.{1}", NULL)) < 0;
}}
'''

scratch = tempfile.TemporaryDirectory(prefix='subprot-bench-')
TOP = Path(scratch.name)
WORK = TOP / 'work'
user_times: dict[str, float] = {}


def run(*command: str | Path) -> str:
    """The runner has a cache of its own, apart from the downloads."""
    return subprocess.run(
        command, check=True, cwd=WORK, timeout=TIMEOUT, stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE, env=os.environ | {'XDG_CACHE_HOME': str(TOP)}
    ).stdout.decode('latin-1')


@functools.cache
def prefixes() -> dict[str, list[str]]:
    """Make the inputs, and return what goes before a command on each side."""
    root = assets.root(PACKAGES)
    for name in 'work', 'subprot', 'prefix':
        (TOP / name).mkdir()
    (TOP / 'subprot/debian').symlink_to(assets.kernel('6.12').parents[2])
    (WORK / 'hello.c').write_text('int puts(char *); int main() { puts("hello"); }')
    (WORK / 'input').write_bytes(
        (root / real_jobs.LIBRARIES / 'libc.so.6').read_bytes()[:800_000])
    run(CROSS_CC, '-w', '-O2', 'hello.c', '-o', 'hello')
    run(CROSS_CC, '-w', '-O2', '-static', 'hello.c', '-o', 'static')
    run(CROSS_CC, '-E', '-O2', HERE / 'mmu-bench.c', '-o', 'sample.i')
    return {'ours': [str(assets.RUNNER), '--root', str(root)],
            'user': real_jobs.user_mode(root, TOP / 'prefix')}


def words_of(name: str, side: str) -> list[str]:
    program, *arguments = shlex.split(COMMANDS[name])
    if program.startswith('/'):
        root = assets.root(PACKAGES)
        path, = root.glob(program[1:])
        program = str(path) if side == 'user' else f'/{path.relative_to(root)}'
    return [*prefixes()[side], program, *arguments]


def timed_run(name: str, side: str) -> float:
    words = words_of(name, side)
    return real_jobs.checked(f'command {name}', lambda: run(*words))


def build_small_programs() -> None:
    """They differ from each other, and from those of each earlier round."""
    salt = int.from_bytes(os.urandom(2), 'little')
    for n in range(PROGRAMS):
        (WORK / 'small.c').write_text(SMALL_PROGRAM.format(salt + n, n))
        run(CROSS_CC, '-O2', 'small.c', '-o', f'small-{n}')


def loop(name: str, side: str) -> float:
    """A shell of the host starts 100 programs.  Our side also starts its guest."""
    ours, user = prefixes()['ours'], shlex.join(prefixes()['user'])
    program = {'dynamic': 'hello', 'static': 'static', 'different': 'small-$n'}[name]
    if name == 'different':
        build_small_programs()
    run(*ours, '--binfmt', './hello')
    words = ['sh', '-ec', f'for n in $(seq 0 {PROGRAMS - 1}); do '
             f'{user if side == "user" else ""} ./{program} >/dev/null; done']
    return real_jobs.checked('loop', lambda: run(
        *([*ours, '--binfmt'] if side == 'ours' else []), *words))


def ctest(side: str, jobs: str) -> float:
    prefix = ' '.join(f'"{word}"' for word in prefixes()[side])
    build_small_programs()
    (WORK / 'CTestTestfile.cmake').write_text(
        ''.join(f'add_test({n} {prefix} ./small-{n})\n' for n in range(PROGRAMS)))
    return real_jobs.checked('ctest', lambda: run('ctest', '-Q', jobs))


def later_run(name: str) -> float:
    """The very first run boots, and the second leaves a spare guest."""
    is_ctest = name.startswith('ctest')
    for _ in range(2):
        timed_run('hello' if is_ctest else name, 'ours')
    if is_ctest:
        return ctest('ours', name.removeprefix('ctest'))
    turns = [(timed_run(name, 'user'), timed_run(name, 'ours')) for _ in range(TURNS)]
    user_times[name] = median(theirs for theirs, _ in turns)
    return median(ours for _, ours in turns)


def under_user_mode(name: str) -> float:
    """Use the runs that took turns with later_run()'s, if there were any."""
    if name.startswith('ctest'):
        return ctest('user', name.removeprefix('ctest'))
    return user_times.pop(name, 0.0) or timed_run(name, 'user')


def run_after_pause(name: str) -> float:
    """The code is kept, but the spare guest has ended."""
    timed_run(name, 'ours')
    run(assets.RUNNER, '--stop-spares')
    return timed_run(name, 'ours')


def first_run(name: str) -> float:
    """There is a snapshot, but no kept code and no spare guest."""
    timed_run('hello', 'ours')
    run(assets.RUNNER, '--stop-spares')
    (TOP / 'subprot/code/blocks').unlink()
    return timed_run(name, 'ours')
