#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""Ordinary projects, built and tested by the manual's recipes."""
import os
import re
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

from harness import assets, tap
from harness.commands import command, scratch, script

CROSS = assets.TOP / 'tools/cross'
MESON = assets.BUILD / 'venv/bin/meson'
LOG_COMPILER = '$(LIBTOOL) --mode=execute subprot-run --project'
RUST_TARGET = 'powerpc64le-unknown-linux-gnu'


@contextmanager
def project(name='c'):
    """The source is in "source", beside the working directory."""
    with scratch() as top:
        shutil.copytree(assets.TOP / 'tests/projects' / name, 'source')
        Path('build').mkdir()
        os.chdir('build')
        yield top / 'source'


def step(*words, status=0, **variables):
    variables = {'PATH': f'{assets.BUILD}:{os.defpath}', 'MAKEFLAGS': ''} | variables
    return command(*words, status=status, env=os.environ | variables).out


def check_generated():
    tap.equal(Path('gen.c').read_text(), 'int generated = 1;\n')


@tap.case
def cmake():
    with project() as source:
        tap.matches('try_run: read ok',
                    step('cmake', '--toolchain', CROSS / 'toolchain.cmake', source))
        step('cmake', '--build', '.')
        tap.matches('0 tests failed out of 10', step('ctest'))
        step('cmake', '--build', '.', '--target', 'gen')
        check_generated()
        tap.matches('1 tests failed out of 10', step(
            'ctest', status=8, SUBPROT_RUN_OPTIONS='--page-size 4k'))
        tap.matches('0 tests failed', step('ctest', '-R', 'plugin',
                                           SUBPROT_RUN_OPTIONS='--audit-status 1'))


@tap.case
def ctest_passes_no_run_that_ended_badly():
    """Neither by its output, nor because it is meant to fail"""
    deeds = {'crash': '*(volatile int *)0 = 1;', 'hang': 'pause();', 'refuse': '',
             'panic': 'write(open("/proc/sysrq-trigger", 1), "c", 1);'}
    with scratch():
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
        tap.equal(re.findall(r'(\S+) \.+ +Passed', output),
                  ['refuse-output', 'refuse-fails'])
        tap.matches(r'crash-output .*SegFault', output)
        step('subprot-run', '--project', 'b/crash', status=-signal.SIGSEGV)
        step('subprot-run', 'b/crash', status=128 + signal.SIGSEGV)
        step('subprot-run', '--project', 'b/panic', status=125)


@tap.case
def cmake_keeps_the_users_emulator():
    with project() as source:
        script('mine', 'echo mine')
        job = 'cmake', '--fresh', '--toolchain', CROSS / 'toolchain.cmake', source
        mine = os.path.abspath('mine')
        tap.matches('try_run: mine', step(*job, CMAKE_CROSSCOMPILING_EMULATOR=mine))
        tap.matches('try_run: mine',
                    step(*job, f'-DCMAKE_CROSSCOMPILING_EMULATOR={mine}'))


@tap.case
def source_with_a_name_beyond_ascii():
    with project() as source:
        source = source.rename(source.with_name('\xc5sa'))
        Path('CMakeCache.txt').write_text(f'CMAKE_HOME_DIRECTORY:INTERNAL={source}\n')
        step('subprot-run', '--project', 'sh', '-c', f'cat {source}/data/in.txt')


@tap.case
def meson():
    with project() as source:
        tap.matches('run: 65536',
                    step(MESON, 'setup', '--cross-file', CROSS / 'meson.ini', source))
        step(MESON, 'compile')
        tap.matches(r'Ok: +9\s', step(MESON, 'test', '-t', '10'))
        step('ninja', 'gen.c')
        check_generated()


@tap.case
def automake_and_libtool():
    with project() as source:
        step('autoreconf', '-i', source)
        step(source / 'configure', '--host=powerpc64le-linux-gnu')
        for runner in LOG_COMPILER, 'subprot-run --project':
            tap.matches('PASS: +7\n', step('make', 'check', f'LOG_COMPILER={runner}'))
            os.remove('out.txt')


# What libsigsegv's configure finds on ppc64le, where it can run its probes
SIGSEGV_PROBES = [
    'sv_cv_fault_posix=yes', 'sv_cv_sigaltstack=yes', 'sv_cv_have_sigsegv_recovery=yes',
    'sv_cv_have_stack_overflow_recovery=yes', 'sv_cv_sigaltstack_longjmp=yes',
    'sv_cv_sigaltstack_siglongjmp=yes', 'sv_cv_stack_direction=-1',
]


@tap.case
def libsigsegv():
    """Its "make check" gives the verdicts of the same programs, run by hand."""
    with scratch():
        command('tar', '--strip-components=1', '-xf', assets.source('libsigsegv'))
        step('./configure', '--host=powerpc64le-linux-gnu', '--enable-shared',
             *SIGSEGV_PROBES)
        step('make', '-j2')
        output = step('make', 'check', f'LOG_COMPILER={LOG_COMPILER}')
        verdicts = re.findall(r'(?m)^(PASS|SKIP|FAIL): (\S+)$', output)
        by_hand = step('subprot-run', '-E', 'LD_LIBRARY_PATH=src/.libs', 'sh', '-c',
                       'for t; do tests/.libs/$t >&2; echo $?; done', 'sh',
                       *(name for _, name in verdicts))
    tap.equal([verdict for verdict, _ in verdicts],
              [{'0': 'PASS', '77': 'SKIP'}.get(status, 'FAIL')
               for status in by_hand.split()])
    tap.check(output.count('\nPASS: ') >= 5, output)


def rust_flags():
    """Debian's compiler, with its library for ppc64el left in the cache."""
    sysroot = Path('sysroot').resolve()
    for name in 'dev', assets.debian_version('libstd-rust-dev'):
        shutil.copytree(assets.package(f'libstd-rust-{name}', assets.suite()) / 'usr',
                        sysroot, symlinks=True, dirs_exist_ok=True)
    return f'--sysroot={sysroot}'


@tap.case
def cargo():
    with project('rust') as source:
        output = step('cargo', 'test', '--offline', '--manifest-path',
                      source / 'Cargo.toml', '--target-dir', 'out', '--config',
                      CROSS / 'cargo.toml', '--target', RUST_TARGET,
                      RUSTFLAGS=rust_flags(), CARGO_HOME=os.path.abspath('home'))
        tap.matches('ok. 5 passed', output)
        tap.equal(next(Path('out').glob('**/tmp/written')).read_text(), 'kept')
        tap.check(not (source / 'package/scratch').exists(), 'the source changed')


tap.main()
