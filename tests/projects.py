#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""Ordinary projects, built and tested by the manual's recipes."""
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

from harness import assets, tap
from harness.commands import command, scratch, script

CROSS = assets.TOP / 'tools/cross'
MESON = assets.BUILD / 'venv/bin/meson'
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
        for runner in ('./libtool --mode=execute subprot-run --project',
                       'subprot-run --project'):
            tap.matches('PASS: +7\n', step('make', 'check', f'LOG_COMPILER={runner}'))
            os.remove('out.txt')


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
