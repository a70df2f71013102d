# SPDX-License-Identifier: GPL-2.0-or-later
"""Ordinary projects, built and tested by the manual's recipes."""
import os
import re
import shutil
import signal
from pathlib import Path

import pytest

from harness import assets
from harness.commands import command, script
from harness.marks import full, quick

CROSS = assets.TOP / 'tools/cross'
MESON = assets.BUILD / 'venv/bin/meson'
LOG_COMPILER = '$(LIBTOOL) --mode=execute subprot-run --project'
RUST_TARGET = 'powerpc64le-unknown-linux-gnu'


def copy_project(name):
    """Enter a new build directory, and return the source directory beside it."""
    source = Path('source').resolve()
    shutil.copytree(Path(__file__).with_name('projects') / name, source)
    Path('build').mkdir()
    os.chdir('build')
    return source


@pytest.fixture
def source(scratch):
    return copy_project('c')


def step(*words, status=0, **variables):
    variables = {'PATH': f'{assets.BUILD}:{os.defpath}', 'MAKEFLAGS': ''} | variables
    return command(*words, status=status, env=os.environ | variables).out


def check_generated():
    assert Path('gen.c').read_text() == 'int generated = 1;\n'


@quick
def test_cmake(source):
    assert re.search(
        'try_run: read ok',
        step('cmake', '--toolchain', CROSS / 'toolchain.cmake', source))
    step('cmake', '--build', '.')
    assert '0 tests failed out of 10' in step('ctest')
    step('cmake', '--build', '.', '--target', 'gen')
    check_generated()
    assert re.search('1 tests failed out of 10',
                     step('ctest', status=8, SUBPROT_RUN_OPTIONS='--page-size 4k'))
    assert re.search(
        '0 tests failed',
        step('ctest', '-R', 'plugin', SUBPROT_RUN_OPTIONS='--audit-status 1'))


def test_ctest_passes_no_run_that_ended_badly():
    """Not even with PASS_REGULAR_EXPRESSION or WILL_FAIL."""
    deeds = {'crash': '*(volatile int *)0 = 1;', 'hang': 'pause();', 'refuse': '',
             'panic': 'write(open("/proc/sysrq-trigger", 1), "c", 1);'}
    text = 'cmake_minimum_required(VERSION 3.20)\nproject(p C)\nenable_testing()\n'
    for name, deed in deeds.items():
        Path(f'{name}.c').write_text(
            '#include <fcntl.h>\n#include <unistd.h>\nint main(void) {'
            f'write(1, "done\\n", 5); usleep(100000); {deed} return 1; }}')
        text += f'''add_executable({name} {name}.c)
            add_test(NAME {name}-output COMMAND {name})
            add_test(NAME {name}-fails COMMAND {name})
            set_property(TEST {name}-output PROPERTY PASS_REGULAR_EXPRESSION done)
            set_property(TEST {name}-fails PROPERTY WILL_FAIL ON)
            '''
    Path('CMakeLists.txt').write_text(text)
    step('cmake', '--toolchain', CROSS / 'toolchain.cmake', '-B', 'b')
    step('cmake', '--build', 'b')
    output = step('ctest', '--test-dir', 'b', status=8,
                  SUBPROT_RUN_OPTIONS='--timeout 3')
    assert re.findall(r'(\S+) \.+ +Passed', output) == ['refuse-output', 'refuse-fails']
    assert re.search(r'crash-output .*SegFault', output)
    step('subprot-run', '--project', 'b/crash', status=-signal.SIGSEGV)
    step('subprot-run', 'b/crash', status=128 + signal.SIGSEGV)
    step('subprot-run', '--project', 'b/panic', status=125)


def test_cmake_keeps_the_users_emulator(source):
    script('mine', 'echo mine')
    job = 'cmake', '--fresh', '--toolchain', CROSS / 'toolchain.cmake', source
    mine = os.path.abspath('mine')
    assert 'try_run: mine' in step(*job, CMAKE_CROSSCOMPILING_EMULATOR=mine)
    assert 'try_run: mine' in step(*job, f'-DCMAKE_CROSSCOMPILING_EMULATOR={mine}')


def test_source_with_a_name_beyond_ascii(source):
    source = source.rename(source.with_name('\xc5sa'))
    Path('CMakeCache.txt').write_text(f'CMAKE_HOME_DIRECTORY:INTERNAL={source}\n')
    step('subprot-run', '--project', 'sh', '-c', f'cat {source}/data/in.txt')


def test_meson(source):
    assert re.search(
        'run: 65536',
        step(MESON, 'setup', '--cross-file', CROSS / 'meson.ini', source))
    step(MESON, 'compile')
    assert re.search(r'Ok: +9\s', step(MESON, 'test', '-t', '10'))
    step('ninja', 'gen.c')
    check_generated()


def test_automake_and_libtool(source):
    step('autoreconf', '-i', source)
    step(source / 'configure', '--host=powerpc64le-linux-gnu')
    for runner in LOG_COMPILER, 'subprot-run --project':
        assert re.search('PASS: +7\n',
                         step('make', 'check', f'LOG_COMPILER={runner}'))
        os.remove('out.txt')


# What libsigsegv's configure finds on ppc64le, where it can run its probes
SIGSEGV_PROBES = [
    'sv_cv_fault_posix=yes', 'sv_cv_sigaltstack=yes', 'sv_cv_have_sigsegv_recovery=yes',
    'sv_cv_have_stack_overflow_recovery=yes', 'sv_cv_sigaltstack_longjmp=yes',
    'sv_cv_sigaltstack_siglongjmp=yes', 'sv_cv_stack_direction=-1',
]


@full
def test_libsigsegv():
    """Its "make check" gives the same verdicts as running its programs directly."""
    command('tar', '--strip-components=1', '-xf', assets.source('libsigsegv'))
    step('./configure', '--host=powerpc64le-linux-gnu', '--enable-shared',
         *SIGSEGV_PROBES)
    step('make', '-j2')
    output = step('make', 'check', f'LOG_COMPILER={LOG_COMPILER}')
    verdicts = re.findall(r'(?m)^(PASS|SKIP|FAIL): (\S+)$', output)
    by_hand = step('subprot-run', '-E', 'LD_LIBRARY_PATH=src/.libs', 'sh', '-c',
                   'for t; do tests/.libs/$t >&2; echo $?; done', 'sh',
                   *(name for _, name in verdicts))
    assert [verdict for verdict, _ in verdicts] == [
        {'0': 'PASS', '77': 'SKIP'}.get(status, 'FAIL') for status in by_hand.split()]
    assert output.count('\nPASS: ') >= 5, output


def rust_flags():
    """Point Debian's rustc at the ppc64el library, without installing that library."""
    sysroot = Path('sysroot').resolve()
    for name in 'dev', assets.debian_version('libstd-rust-dev'):
        shutil.copytree(assets.package(f'libstd-rust-{name}', assets.suite()) / 'usr',
                        sysroot, symlinks=True, dirs_exist_ok=True)
    return f'--sysroot={sysroot}'


# Debian's Rust is a large download for this one test.
@full
def test_cargo():
    source = copy_project('rust')
    output = step('cargo', 'test', '--offline', '--manifest-path',
                  source / 'Cargo.toml', '--target-dir', 'out', '--config',
                  CROSS / 'cargo.toml', '--target', RUST_TARGET,
                  RUSTFLAGS=rust_flags(), CARGO_HOME=os.path.abspath('home'))
    assert re.search('ok. 5 passed', output)
    assert next(Path('out').glob('**/tmp/written')).read_text() == 'kept'
    assert not (source / 'package/scratch').exists(), 'the source changed'
