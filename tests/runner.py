#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run with one program."""
import os
import random
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import assets, tap
from harness.commands import command, cross_compile, runner, scratch, script

EXAMPLES = assets.BUILD / 'guest/examples'
HELLO = '#include <stdio.h>\nint main(void) { puts("hello"); return 0; }'


@tap.case
def examples():
    for name, text in (('guard', 'SIGSEGV at offset 0x3000'),
                       ('jit', '42.\n.*Permission denied'),
                       ('watch', '^Page 3 .*\nPage 40 .*\n$')):
        tap.matches(text, runner(EXAMPLES / name).out)


@tap.case
def arguments_arrive_exactly():
    words = [b'', b'a b', b'--', b'--help', b'"\'$x\\', b'\xff\n', b'x' * 100000]
    result = runner('sh', '-c', 'printf "%s\\0" "$@"', 'sh', *words)
    tap.equal(result.stdout.split(b'\0')[:-1], words)


@tap.case
def streams_are_separate_and_clean():
    data = random.Random(1).randbytes(3 << 20)
    result = runner('sh', '-c', 'cat; printf "\\r\\0\\n" >&2; exit 3',
                    input=data, status=3)
    tap.check(result.stdout == data, 'the output differs')
    tap.equal(result.stderr, b'\r\0\n')
    runner('true', input=data)


@tap.case
def bad_input_names_its_cause():
    with scratch():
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
                ('big-endian', '--kernel', assets.kernel('big-endian'), 'true'),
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
            tap.matches(cause, runner(*words, status=125).err)


@tap.case
def files_and_libraries_keep_their_names():
    with scratch() as here:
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
        tap.equal(runner('./show', 'data', here / 'two', '-f=data/../two').out,
                  f'{here}\n122')
        tap.equal(Path('two').read_text(), '2')


@tap.case
def a_link_to_a_program_finds_its_libraries():
    with scratch():
        for name in 'real/bin', 'real/lib', 'links', 'work':
            Path(name).mkdir(parents=True)
        cross_compile('real/lib/libf.so', 'int f(void) { return 7; }', '-shared')
        cross_compile('real/bin/p', 'int f(); int main() { return f(); }',
                      '-Lreal/lib', '-lf', '-Wl,-rpath,$ORIGIN/../lib')
        os.symlink('../real/bin/p', 'links/p')
        os.symlink('../links/p', 'work/p')
        for kernel in '6.12', assets.kernel('native'):
            for words in ['./p'], ['../links/p'], ['sh', '-c', '$0', '../links/p']:
                runner('--kernel', kernel, *words, cwd='work', status=7)


@tap.case
def a_long_name_overruns_no_message():
    """Each variable moves the name on to another slot of the queue."""
    for count in range(0, 17, 4):
        flags = [f'--env=V{number}={"v" * 64990}' for number in range(count)]
        tap.matches(r'^subprot-run: cannot execute x+\.\.\.: File name too long\n$',
                    runner(*flags, 'x' * 131000, status=125, timeout=60).err)


@tap.case
def sysroot():
    with scratch():
        command('cp', '-r', '/usr/powerpc64le-linux-gnu', 'root')
        cross_compile('root/lib/libf.so', 'int f(void) { return 7; }', '-shared')
        cross_compile('program', 'int f(); int main() { return f(); }',
                      '-Lroot/lib', '-lf')
        runner('--sysroot', 'root', './program', status=7)


def shares(kernel):
    with scratch():
        Path('a,b').mkdir()
        Path('a,b/old').write_text('old')
        job = 'sh', '-c', 'cat a,b/old; echo new > a,b/new'
        result = runner('--kernel', kernel, '--share', 'a,b', *job, status=1)
        tap.matches('^old.*Read-only', result.out + result.err)
        runner('--kernel', kernel, '--share-rw', 'a,b', *job)
        tap.equal(Path('a,b/new').read_text(), 'new\n')


for kernel in '6.1', '6.12':
    tap.add(f'shares-{kernel}', shares, kernel)


@tap.case
def machine_options():
    result = runner('--cpu', 'power10', '--smp', '2', '--memory', '300M',
                    '--timeout', '2m',
                    '--env', 'A=b c', '--qemu-args', '-name "a b"', 'sh', '-c',
                    'echo "$A $OUTER"; nproc; grep -m1 cpu /proc/cpuinfo; free',
                    env=os.environ | {'OUTER': 'seen'})
    tap.matches(r'^b c seen\n2\n.*POWER10.*\n.*\nMem: +4\d{5} ', result.out)
    tap.matches('Linux version', runner('--verbose', 'true').err)


@tap.case
def default_options():
    def run(defaults, *words, **settings):
        return runner(*words, 'sh', '-c', 'echo $A $B; uname -r', **settings,
                      env=os.environ | {'SUBPROT_RUN_OPTIONS': defaults})

    defaults = '--kernel 6.1\n--env "A=a  b" --env B=1'
    tap.matches(r'^a b 1\n6\.1\.', run(defaults).out)
    tap.matches(r'^a b 2\n6\.12\.', run(defaults, '--kernel=6.12', '-E', 'B=2').out)
    for bad in '--frob', 'word', '"open':
        tap.matches('SUBPROT_RUN_OPTIONS', run(bad, status=125).err)


@tap.case
def flags_of_user_mode_qemu():
    result = runner('-L', '/usr/powerpc64le-linux-gnu', '-cpu', 'power8', '-E',
                    'A=-w', '/bin/sh', '-c', 'echo $A; cat /proc/cpuinfo')
    tap.matches('^-w\n.*\n.*POWER8', result.out)


@tap.case
def page_sizes():
    program = assets.program('mode-4k')
    for flags, arguments in ((['--page-size', '4k'], []),
                             (['--page-size', '4k', '--kernel', '6.1'], []),
                             (['--kernel', '6.12-4k'], ['--oracle'])):
        result = runner(*flags, program, *arguments)
        tap.forward(' '.join(flags), result.out)
        tap.equal(result.err.count('refused'), 0 if arguments else 2)


@tap.case
def khugepaged_fills_no_holes_in_4k_mode():
    job = 'cat', '/sys/kernel/mm/transparent_hugepage/khugepaged/max_ptes_none'
    tap.equal(runner('--page-size', '4k', *job).out, '0\n')
    tap.equal(runner(*job).out, '255\n')


@tap.case
def qemu_x86_64():
    emulator = assets.package('qemu-user-static') / 'usr/bin/qemu-x86_64-static'
    job = emulator, EXAMPLES / 'x86-guard'
    tap.matches('went through', runner(*job, status=1).out)
    tap.matches('5050.*\n.*held', runner('--page-size', '4k', *job).out)


@tap.case
def snapshots_are_fresh_and_do_not_collide():
    def sample(_):
        before = time.time()
        now, *rest = runner('--append', f'key={key}', 'sh', '-c',
                            'date +%s; od -An -N16 /dev/urandom').out.split()
        tap.check(before - 1 <= int(now) <= time.time() + 1, 'the time is off')
        return str(rest)

    key = time.time()
    with ThreadPoolExecutor(3) as pool:
        tap.equal(len(set(pool.map(sample, range(6)))), 6)


@tap.case
def dry_run_prints_a_command_that_works():
    line = runner('--dry-run', 'echo', 'a b').out
    tap.matches('a b\r\n.*exit status 0',
                command('timeout', '-s', 'KILL', '200', 'sh', '-c', line).out)


@tap.case
def gdb():
    with scratch():
        cross_compile('hello', HELLO, '-g')
        with subprocess.Popen([assets.RUNNER, '--timeout=200', '--gdb-port=0',
                               './hello'], stdin=subprocess.DEVNULL, text=True,
                              stdout=subprocess.PIPE,
                              stderr=subprocess.PIPE) as process:
            line = next(line for line in process.stderr if 'waiting' in line)
            result = command('gdb-multiarch', '-batch', '-nx', 'hello',
                             '-ex', line.split("'")[1], '-ex', 'break main',
                             '-ex', 'continue', '-ex', 'continue')
            tap.matches(r'Breakpoint 1, main[^$]*exited normally', result.out)
            tap.equal(process.communicate()[0], 'hello\n')
            tap.equal(process.returncode, 0)


tap.main()
