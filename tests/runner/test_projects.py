# SPDX-License-Identifier: GPL-2.0-or-later
"""Ordinary projects, built and tested by the manual's recipes."""
import os
import re
import shutil
import signal
from pathlib import Path

import pytest

from harness import assets, rust
from harness.archives import write
from harness.commands import command, script
from harness.marks import full, quick
from harness.qemu import TIMEOUT

CROSS = assets.TOP / 'tools/cross'
MESON = assets.BUILD / 'venv/bin/meson'
LOG_COMPILER = '$(LIBTOOL) --mode=execute subprot-run --project'
HOST = '--host=powerpc64le-linux-gnu'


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


def step(*words, status=0, timeout=TIMEOUT, **variables):
    variables = {'PATH': f'{assets.BUILD}:{os.defpath}', 'MAKEFLAGS': ''} | variables
    return command(*words, status=status, timeout=timeout,
                   env=os.environ | variables).out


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


def test_cmake_while_it_configures():
    """The guest is warmed up, probes write, and only the target's files are found."""
    write('t.c', '#include <fcntl.h>\n'
          'int main() { return creat("probe.h", 0644) < 0; }')
    write('own/include/own.h', '')
    write('own/lib/pkgconfig/own.pc', 'Name: own\nDescription:\nVersion: 7\n')
    write('CMakeLists.txt', '''cmake_minimum_required(VERSION 3.20)
        project(p C)
        message(STATUS "started: ${SUBPROT_HAS_STARTED}")
        try_run(ran built ${CMAKE_BINARY_DIR} ${CMAKE_SOURCE_DIR}/t.c
                WORKING_DIRECTORY ${CMAKE_BINARY_DIR})
        find_path(OWN_HEADER own.h REQUIRED)
        find_package(PkgConfig)
        pkg_check_modules(OWN REQUIRED own)
        pkg_check_modules(HOSTS glib-2.0)
        message(STATUS "found: ${OWN_VERSION} ${HOSTS_VERSION}.")''')
    output = step('cmake', '--toolchain', CROSS / 'toolchain.cmake', '-B', 'b',
                  f'-DCMAKE_FIND_ROOT_PATH={Path.cwd()}/own')
    assert 'started: TRUE' in output and 'found: 7 .' in output
    assert Path('b/probe.h').exists()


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
    step(source / 'configure', HOST)
    for runner in LOG_COMPILER, 'subprot-run --project':
        assert re.search('PASS: +7\n',
                         step('make', 'check', f'LOG_COMPILER={runner}'))
        os.remove('out.txt')


def test_automake_under_binfmt(source):
    step('autoreconf', '-i', source)
    output = step('subprot-run', '--binfmt', 'sh', '-c',
                  f'{source}/configure {HOST} && make -j3 check')
    assert 'cross compiling... no' in output and re.search('PASS: +7\n', output)


@full
@pytest.mark.parametrize('pages', ['64k', '4k'])
def test_libsigsegv(pages):
    """configure must run its probes, or it builds a stub whose tests skip."""
    command('tar', '--strip-components=1', '-xf', assets.source('libsigsegv'))
    output = step('subprot-run', '--page-size', pages, '--binfmt', 'sh', '-c',
                  f'./configure {HOST} --enable-shared && make -j2 && make -j2 check')
    assert 'guessing' not in output and output.count('\nPASS: ') >= 5
    assert not re.search('(?m)^(SKIP|FAIL): ', output)


@full
@pytest.mark.timeout(3600, func_only=True)
@pytest.mark.parametrize('pages', ['64k', '4k'])
def test_libffi(pages):
    command('tar', '--strip-components=1', '-xf', assets.source('libffi'))
    step('autoreconf', '--install')
    output = step('subprot-run', '--page-size', pages, '--binfmt', 'sh', '-c',
                  f'./configure {HOST} --disable-docs && make -j2 && make check',
                  timeout=3600)
    assert 'cross compiling... no' in output and 'unexpected' not in output
    assert int(re.search(r'expected passes\s+(\d+)', output)[1]) > 1000


def test_go_sees_its_module():
    write('go.mod', 'module m\ngo 1.19\n')
    write('testdata/in', '')
    write('p/p_test.go', 'package p\nimport ("os"; "testing")\n'
          'func TestRead(t *testing.T) {\n'
          'if _, e := os.ReadFile("../testdata/in"); e != nil { t.Fatal(e) } }\n')
    for words in (['go', 'test', '-exec', 'subprot-run --project'],
                  ['subprot-run', '--binfmt', 'go', 'test']):
        step(*words, '-vet=off', '-count=1', './p', GOARCH='ppc64le')


def test_cargos_directories():
    """Cargo 1.91 and later lay them out so, if CARGO_BUILD_BUILD_DIR is set."""
    top, part = Path.cwd(), f'{rust.TARGET}/debug'
    for name in 'build', 'target', f'build/{rust.TARGET}', f'target/{rust.TARGET}':
        write(f'{name}/CACHEDIR.TAG', '# This file is a tag created by cargo.\n')
    Path('package').mkdir()
    script(f'target/{part}/tool', f'touch {top}/build/written')
    script(f'build/{part}/deps/test', f'{top}/target/{part}/tool')
    os.chdir('package')
    step('subprot-run', '--project', top / f'build/{part}/deps/test',
         CARGO_MANIFEST_DIR=os.getcwd(), LD_LIBRARY_PATH=f'{top}/target/{part}')
    assert (top / 'build/written').exists()


# Debian's Rust is a large download for this one test.
@full
def test_cargo():
    source = copy_project('rust')
    output = step('cargo', 'test', '--offline', '--manifest-path',
                  source / 'Cargo.toml', '--target-dir', 'out', '--config',
                  CROSS / 'cargo.toml', '--target', rust.TARGET,
                  RUSTFLAGS=rust.sysroot_flag(), CARGO_HOME=os.path.abspath('home'))
    assert re.search('ok. 5 passed', output)
    assert next(Path('out').glob('**/tmp/written')).read_text() == 'kept'
    assert not (source / 'package/scratch').exists(), 'the source changed'
