# SPDX-License-Identifier: GPL-2.0-or-later
"""Real jobs that are correct on 64K pages, for the audit's test and benchmark.

Each takes seconds, and leaves nothing behind::

    result = subprocess.run([assets.RUNNER, '--audit', *JOBS[name].words()],
                            cwd=DIRECTORY, ...)

must print JOBS[name].output.  The first use of a root builds it.
"""
import os
import subprocess
from dataclasses import dataclass

from . import assets

DIRECTORY = assets.TOP / 'tests/long/jobs'

# The small jobs share one root.
TOOLS = 'git,libjemalloc2,python3,sqlite3'
GO_PROGRAM = str(assets.program('job-go'))


@dataclass(frozen=True)
class Job:
    packages: str
    command: tuple[str, ...]
    output: str

    def words(self) -> list[str]:
        """The arguments for subprot-run, to follow any other flags."""
        if GO_PROGRAM in self.command:
            subprocess.run(['go', 'build', '-o', GO_PROGRAM, DIRECTORY / 'job.go'],
                           env={**os.environ, 'GOARCH': 'ppc64le'}, check=True)
        root = ['--with', self.packages] if self.packages else []
        return ['--clear-env', *root, *self.command]

    def needs(self) -> list[str]:
        return [f'root:{self.packages}'] if self.packages else []


JOBS = {
    'python3': Job(TOOLS, ('python3', 'job.py'),
                   '223944000\n1ad57fb1d1bc8982\n42\nchild\n'),
    'sqlite3': Job(TOOLS, ('sqlite3', '-bail', '/tmp/base', '.read job.sql'),
                   'wal\n0\n268435456\n0|0|0\n15000|112507500|15000\n'
                   '0|0|0\n5000|37507500\nok\n'),
    'git': Job(TOOLS, ('./git.sh',),
               '81f750c3396c10e508713b6d50d550b7b435524e\n'),
    'node': Job('nodejs', ('node', '--expose-gc', 'job.js'),
                '180024000\n3342336\n1048576\n'),
    'java': Job('default-jdk-headless', ('java', 'Job.java'),
                '5000\noverflow\n42\n'),
    'go': Job('', (GO_PROGRAM,), '240120 4194304 <nil> child\n'),
    'clang': Job('clang', ('sh', '-c', 'clang++ -O1 -c job.cc && nm -g job.o | '
                           'grep -c " T "'), '1\n'),
    'jemalloc': Job(TOOLS, ('--env', 'LD_PRELOAD=libjemalloc.so.2',
                            str(assets.program('allocations'))),
                    'jemalloc: 160000 intact\n'),
    'asan': Job('', (str(assets.program('allocations-asan')),),
                'asan: 160000 intact\n'),
}
