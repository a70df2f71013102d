# SPDX-License-Identifier: GPL-2.0-or-later
"""gcc's runnable tests of PowerPC, of decimal floating point and of IEEE 754."""
import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

import gcc_build
import outside_suites
from harness import assets
from harness.commands import CROSS_CC, command, runner
from harness.marks import full

pytestmark = full

# A little below the numbers of gcc 12, in case its directives are misread
MINIMUM = {'power8': 700, 'power9': 770, 'power10': 860}

# Debian's source can be a later release than the cross compiler, and then has the
# tests of bugs that the compiler still has.  These must fail, on any CPU.
MISCOMPILED = {
    '12.2.0': {
        'gcc.dg/dfp/pr108068': 'takes a decimal -0 for +0',
        'gcc.target/powerpc/pr106322': 'uses a scalar multiplication for a vector',
        'gcc.target/powerpc/pr109069-1': 'emits a wrong vector constant',
        'gcc.target/powerpc/pr110011': 'emits a _Float128 constant in IBM format',
        'gcc.target/powerpc/predefine-p8-pragma-vsx':
            'undefines _ARCH_PWR8 along with VSX',
    },
}


@pytest.fixture(scope='module')
def version():
    return command(CROSS_CC, '-dumpfullversion').out.strip()


@pytest.fixture(scope='module')
def directory(version):
    source = assets.source(f'gcc-{version.split(".")[0]}')
    return outside_suites.compiled('gcc-tests', source, gcc_build)


@pytest.fixture(scope='module')
def tests(directory):
    return json.loads((directory / 'tests.json').read_text())


def test_all_compile(tests):
    assert not {name: test['errors'] for name, test in tests.items() if test['errors']}


@pytest.mark.parametrize('cpu', MINIMUM)
def test_all_pass(directory, tests, version, cpu):
    programs = {str(directory / 'bin' / name): name for name, test in tests.items()
                if cpu in test['cpus'] and not test['errors']}
    assert len(programs) >= MINIMUM[cpu]
    Path('list').write_text(''.join(f'{program}\n' for program in programs))
    runner(f'--cpu={cpu}', f'--share={directory}', '--suite=list', '--timeout=1m',
           '--skip-status=none', '--junit=results.xml', status=None, timeout=1200)
    cases = ElementTree.parse('results.xml').findall('.//testcase')
    assert {case.get('name') for case in cases} == programs.keys()
    failed = {programs[case.get('name')] for case in cases
              if any(case.find(tag) is not None
                     for tag in ('failure', 'error', 'skipped'))}
    excused = MISCOMPILED.get(version, {}).keys()
    assert not failed - excused, '\n'.join(sorted(failed - excused))
    assert not excused - failed, 'remove these from MISCOMPILED'
