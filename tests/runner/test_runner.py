# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run with one program."""
import os
import random
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.commands import PATIENCE, command, cross_compile, runner, script
from harness.marks import kernels, needs_big_endian, needs_native, quick
from harness.text import digest

EXAMPLES = assets.BUILD / 'guest/examples'
HELLO = '#include <stdio.h>\nint main(void) { puts("hello"); return 0; }'


@quick
@pytest.mark.parametrize('name, text', [
    param('guard', 'SIGSEGV at offset 0x3000', id='guard'),
    param('jit', '42.\n.*Permission denied', id='jit'),
    param('watch', '^Page 3 .*\nPage 40 .*\n$', id='watch'),
])
def test_examples(name, text):
    assert re.search(text, runner(EXAMPLES / name).out)


@quick
def test_arguments_arrive_exactly():
    words = [b'', b'a b', b'--', b'--help', b'"\'$x\\', b'\xff\n', b'x' * 100000]
    result = runner('sh', '-c', 'printf "%s\\0" "$@"', 'sh', *words)
    assert result.stdout.split(b'\0')[:-1] == words


@quick
def test_streams_are_separate_and_clean():
    data = random.Random(1).randbytes(3 << 20)
    result = runner('sh', '-c', 'cat; printf "\\r\\0\\n" >&2; exit 3',
                    input=data, status=3)
    assert digest(result.stdout) == digest(data)
    assert result.stderr == b'\r\0\n'
    runner('true', input=data)


def test_bad_input_names_its_cause():
    cross_compile('libgone.so', 'int f(void) { return 0; }', '-shared')
    cross_compile('needy', 'int f(); int main() { return f(); }', '-L.',
                  '-lgone')
    cross_compile('hello', HELLO)
    os.remove('libgone.so')
    Path('text').write_text('text')
    for name, data in (('empty', b''), ('cut', Path('hello').read_bytes()[:40]),
                       ('dos', b'#!/bin/sh\r\ntrue\r\n')):
        Path(name).write_bytes(data)
        os.chmod(name, 0o755)
    for cause, *words in (
            ('built for big-endian', assets.program('big-endian-64')),
            ('needs the library libgone.so', './needy'),
            ('No such file', './absent'),
            ('No such file', 'absent'),
            ('Permission denied', './text'),
            ('is empty', './empty'),
            ('cut short', './cut'),
            ('DOS line ends', './dos'),
            ('is a directory', '../'),
            ('not a Linux kernel', '--kernel', 'text', './hello'),
            ('not a Linux kernel', '--kernel', 'hello', './hello'),
            ('POWER8', '--cpu', 'power7', 'true'),
            ('such as 512M', '--memory', 'lots', 'true'),
            ('4k or 64k', '--page-size', '8k', 'true'),
            ('64K pages on a 4K', '--kernel=6.12-4k', '--page-size=64k', 'id'),
            ('number of seconds', '--timeout', 'soon', 'true'),
            ('not a directory', '--share', 'text', 'true'),
            ('no user', '--user', 'no-such-user', 'true'),
            ('--with PACKAGE', '/usr/bin/python3'),
            ('6.12-4k, 6.1 or unstable', '--kernel', '6.21', 'true'),
            ('does not go with --root', '--root=.', '--with=perl', 'true'),
            ('no-such-package', '--with', 'no-such-package', 'true'),
            ('cannot write', '--core', 'no/such', 'true'),
            ('Unknown option', '--frob', 'true'),
            ('no program',)):
        assert re.search(cause, runner(*words, status=125).err)


@needs_big_endian
def test_a_big_endian_kernel_is_refused():
    result = runner('--kernel', assets.kernel('big-endian'), 'true', status=125)
    assert 'big-endian' in result.err


@needs_native
def test_files_and_libraries_keep_their_names(scratch):
    Path('lib dir').mkdir()
    Path('data').mkdir()
    Path('data/one').write_text('1')
    Path('two').write_text('2')
    cross_compile('lib dir/libf.so', 'int f(void) { return 7; }', '-shared')
    cross_compile('program', 'int f(); int main() { return f(); }',
                  '-Llib dir', '-lf', '-Wl,-rpath,$ORIGIN/lib dir')
    script('show', 'pwd; cat data/one "$2" "${3#*=}"; echo x > "$2"')
    runner('./program', status=7)
    runner('--kernel', assets.kernel('native'), 'program', status=7)
    assert (runner('./show', 'data', scratch / 'two', '-f=data/../two').out ==
            f'{scratch}\n122')
    assert Path('two').read_text() == '2'


@kernels('6.12', 'native')
def test_a_link_to_a_program_finds_its_libraries(kernel):
    for name in 'real/bin', 'real/lib', 'links', 'work':
        Path(name).mkdir(parents=True)
    cross_compile('real/lib/libf.so', 'int f(void) { return 7; }', '-shared')
    cross_compile('real/bin/p', 'int f(); int main() { return f(); }',
                  '-Lreal/lib', '-lf', '-Wl,-rpath,$ORIGIN/../lib')
    os.symlink('../real/bin/p', 'links/p')
    os.symlink('../links/p', 'work/p')
    for words in ['./p'], ['../links/p'], ['sh', '-c', '$0', '../links/p']:
        runner('--kernel', assets.kernel_argument(kernel), *words, cwd='work', status=7)


def test_a_long_name_overruns_no_message():
    """Each added variable moves the name to another slot of the channel's queue."""
    for count in range(0, 17, 4):
        flags = [f'--env=V{number}={"v" * 64990}' for number in range(count)]
        assert re.search(
            r'^subprot-run: cannot execute x+\.\.\.: File name too long\n$',
            runner(*flags, 'x' * 131000, status=125, timeout=PATIENCE).err)


def test_sysroot():
    command('cp', '-r', '/usr/powerpc64le-linux-gnu', 'root')
    cross_compile('root/lib/libf.so', 'int f(void) { return 7; }', '-shared')
    cross_compile('program', 'int f(); int main() { return f(); }',
                  '-Lroot/lib', '-lf')
    runner('--sysroot', 'root', './program', status=7)


@pytest.mark.parametrize('kernel', ['6.1', param('6.12', marks=quick)])
def test_shares(kernel):
    Path('a,b').mkdir()
    Path('a,b/old').write_text('old')
    job = 'sh', '-c', 'cat a,b/old; echo new > a,b/new'
    result = runner('--kernel', kernel, '--share', 'a,b', *job, status=1)
    assert re.search('^old.*Read-only', result.out + result.err)
    runner('--kernel', kernel, '--share-rw', 'a,b', *job)
    assert Path('a,b/new').read_text() == 'new\n'


def test_machine_options():
    result = runner('--cpu', 'power10', '--smp', '2', '--memory', '300M',
                    '--timeout', '2m',
                    '--env', 'A=b c', '--qemu-args', '-name "a b"', 'sh', '-c',
                    'echo "$A $OUTER"; nproc; grep -m1 cpu /proc/cpuinfo; free',
                    env=os.environ | {'OUTER': 'seen'})
    assert re.search(r'^b c seen\n2\n.*POWER10.*\n.*\nMem: +4\d{5} ', result.out)
    assert 'Linux version' in runner('--verbose', 'true').err


def test_default_options():
    def run(defaults, *words, **settings):
        return runner(*words, 'sh', '-c', 'echo $A $B; uname -r', **settings,
                      env=os.environ | {'SUBPROT_RUN_OPTIONS': defaults})

    defaults = '--kernel 6.1\n--env "A=a  b" --env B=1'
    assert re.search(r'^a b 1\n6\.1\.', run(defaults).out)
    assert re.search(r'^a b 2\n6\.12\.',
                     run(defaults, '--kernel=6.12', '-E', 'B=2').out)
    for bad in '--frob', 'word', '"open':
        assert 'SUBPROT_RUN_OPTIONS' in run(bad, status=125).err


def test_flags_of_user_mode_qemu():
    result = runner('-L', '/usr/powerpc64le-linux-gnu', '-cpu', 'power8', '-E',
                    'A=-w', '/bin/sh', '-c', 'echo $A; cat /proc/cpuinfo')
    assert re.search('^-w\n.*\n.*POWER8', result.out)


@pytest.mark.parametrize('flags, arguments, refusals', [
    param(['--page-size', '4k'], [], 2, id='6.12', marks=quick),
    param(['--page-size', '4k', '--kernel', '6.1'], [], 2, id='6.1'),
    param(['--kernel', '6.12-4k'], ['--oracle'], 0, id='oracle', marks=quick),
])
def test_4k_mode(tap, flags, arguments, refusals):
    result = tap.in_runner(*flags, assets.program('mode-4k'), *arguments)
    assert result.err.count('refused') == refusals


def test_khugepaged_fills_no_holes_in_4k_mode():
    job = 'cat', '/sys/kernel/mm/transparent_hugepage/khugepaged/max_ptes_none'
    assert runner('--page-size', '4k', *job).out == '0\n'
    assert runner(*job).out == '255\n'


def test_qemu_x86_64():
    emulator = assets.package('qemu-user-static') / 'usr/bin/qemu-x86_64-static'
    job = emulator, EXAMPLES / 'x86-guard'
    assert 'went through' in runner(*job, status=1).out
    assert re.search('5050.*\n.*held', runner('--page-size', '4k', *job).out)


def test_snapshots_are_fresh_and_do_not_collide():
    def sample(_):
        before = time.time()
        now, *rest = runner('--append', f'key={key}', 'sh', '-c',
                            'date +%s; od -An -N16 /dev/urandom').out.split()
        assert before - 1 <= int(now) <= time.time() + 1, 'the time is off'
        return str(rest)

    key = time.time()
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(sample, range(6)))) == 6


@quick
def test_dry_run_prints_a_command_that_works():
    line = runner('--dry-run', 'echo', 'a b').out
    assert re.search('a b\r\n.*exit status 0',
                     command('timeout', '-s', 'KILL', '200', 'sh', '-c', line).out)


@quick
def test_gdb():
    cross_compile('hello', HELLO, '-g')
    with subprocess.Popen([assets.RUNNER, '--timeout=200', '--gdb-port=0',
                           './hello'], stdin=subprocess.DEVNULL, text=True,
                          stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as process:
        line = next(line for line in process.stderr if 'waiting' in line)
        result = command('gdb-multiarch', '-batch', '-nx', 'hello',
                         '-ex', line.split("'")[1], '-ex', 'break main',
                         '-ex', 'continue', '-ex', 'continue')
        assert re.search(r'Breakpoint 1, main[^$]*exited normally', result.out)
        assert process.communicate()[0] == 'hello\n'
        assert process.returncode == 0


@pytest.mark.parametrize('cpu', ['power8', 'power9', 'power10'])
def test_gdb_watches(cpu):
    """Single steps would take days to get through the loop."""
    cross_compile('counter', '''
        #include <pthread.h>
        _Alignas(8) int words[3];
        #define counter words[0]
        void *count(void *unused) { __sync_fetch_and_add(&counter, 5); return 0; }
        int main() {
            pthread_t thread;
            for (volatile int i = 0; i < 10000000; i++) words[2] = i;
            words[1] = 1;   /* the CPU traps this too */
            counter = 7;
            pthread_create(&thread, 0, count, 0);
            return pthread_join(thread, 0);
        }''', '-g', '-pthread')
    with subprocess.Popen([assets.RUNNER, '--timeout=200', '--gdb-port=0', '--cpu', cpu,
                           './counter'], stdin=subprocess.DEVNULL, text=True,
                          stderr=subprocess.PIPE) as process:
        line = next(line for line in process.stderr if 'waiting' in line)
        result = command('sh', '-c', line.split('for: ')[1].strip() + ' -batch -nx '
                         '-ex "break main" -ex c -ex "watch words[0]"' + 3 * ' -ex c')
        assert re.search(r'Old value = 0\nNew value = 7\nmain (?s:.*)'
                         r'New value = 12\n.*count (?s:.*)exited normally', result.out)
        assert process.wait() == 0
