#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""All of a program's input and output gets through, or the status says not."""
import os
import signal
import socket
import struct
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

from harness import assets, tap
from harness.commands import PATIENCE, command, runner, scratch


@contextmanager
def started(*words, **settings):
    settings = {'stdin': subprocess.DEVNULL, 'stdout': subprocess.PIPE,
                'stderr': subprocess.PIPE} | settings
    with subprocess.Popen([assets.RUNNER, *words], **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def redirected(redirection, *words, status=0):
    return command('sh', '-c', f'exec "$@" {redirection}', 'sh', assets.RUNNER, *words,
                   status=status)


@tap.case
def a_slow_reader_outlasts_the_timeout():
    with started('--timeout=2', 'head', '-c', '200000', '/dev/zero') as process:
        first = process.stdout.read(1)
        time.sleep(4)
        tap.equal(len(first + process.stdout.read()), 200000)
        tap.equal(process.wait(PATIENCE), 0)


def stopped_reader(size):
    with started('--timeout=2', 'head', '-c', size, '/dev/zero') as process:
        tap.equal(process.wait(PATIENCE), 124)
        tap.matches('end of the output is lost', process.stderr.read().decode())


tap.add('a-stopped-reader-of-a-finished-program', stopped_reader, '200000')
tap.add('a-stopped-reader-of-a-blocked-program', stopped_reader, '200000000')


def non_blocking(words, ending):
    with scratch():
        Path('list').write_text('seq 500000\n')
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        with started(*words, stdout=writer, stderr=writer) as process, \
                open(reader, 'rb') as pipe:
            os.close(writer)
            first = pipe.readline()
            time.sleep(3)
            text = (first + pipe.read()).decode()
            tap.equal(process.wait(PATIENCE), 0)
    tap.equal([int(line.removeprefix('# ')) for line in text.splitlines()
               if line.removeprefix('# ').isdigit()], list(range(1, 500001)))
    tap.matches(ending, text[-200:])


tap.add('non-blocking-output', non_blocking, ['seq', '500000'], '500000\n$')
tap.add('non-blocking-results', non_blocking, ['--suite=list'], 'ok 1.*\n1 passed')


def closed_pipe(line, status, **settings):
    with scratch(), started('-w', 'sh', '-c', line, **settings) as process:
        tap.equal(process.stdout.readline(), b'a\n')
        process.stdout.close()
        Path('closed').touch()
        tap.equal(process.wait(PATIENCE), status)


AFTER_CLOSING = 'echo a; until test -e closed; do sleep 0.2; done; sleep 0.5'
for name, *details in (
        ('kills-a-writer', f'{AFTER_CLOSING}; echo b; sleep 300', -signal.SIGPIPE),
        ('spares-one-that-is-done', AFTER_CLOSING, 0),
        ('can-be-handled', 'trap "" PIPE; while echo a; do :; done; exit 3', 3),
        ('is-no-success', 'yes a; true', -signal.SIGPIPE)):
    tap.add(f'closed-pipe-{name}', closed_pipe, *details)


@tap.case
def closed_pipe_with_sigpipe_ignored():
    closed_pipe('while echo a; do :; done; exit 3', 3, restore_signals=False)
    closed_pipe('yes a; true', 125, restore_signals=False)


@tap.case
def closed_pipe_ends_a_suite_with_its_junit():
    with scratch():
        Path('list').write_text('until test -e closed; do sleep 0.2; done\nsleep 300\n')
        with started('--suite=list', '--junit=xml') as process:
            process.stdout.readline()
            process.stdout.close()
            Path('closed').touch()
            tap.equal(process.wait(PATIENCE), -signal.SIGPIPE)
        tap.matches('tests="1"[^$]*</testsuites>', Path('xml').read_text())


@tap.case
def a_full_output_is_an_error_and_keeps_the_writes():
    with scratch() as top:
        Path('work').mkdir()
        os.chdir('work')
        said = redirected('>/dev/full', '-w', 'sh', '-c', 'echo x > $0; yes', '../out',
                          status=125).err
        tap.matches("cannot write the program's output: No space", said)
        tap.equal((top / 'out').read_text(), 'x\n')
        Path('list').write_text('true\n')
        for flag in '--tap', '--junit', '--audit-json':
            tap.matches('cannot write /dev/full: No space',
                        runner('--suite=list', flag, '/dev/full', status=125).err)


@tap.case
def a_descriptor_that_can_only_fail_does_so_in_the_guest():
    for redirection, words, cause in (('</', ['cat'], 'Is a directory'),
                                      ('<&-', ['cat'], 'Bad file descriptor'),
                                      ('0>/dev/null', ['cat'], 'Bad file descriptor'),
                                      ('>&-', ['echo', 'a'], 'Bad file descriptor')):
        tap.matches(cause, redirected(redirection, *words, status=1).err)
        redirected(redirection, 'true')


@tap.case
def an_error_on_input_is_no_end_of_file():
    with socket.create_server(('127.0.0.1', 0)) as server, \
            socket.create_connection(server.getsockname()) as ours, \
            server.accept()[0] as theirs, \
            started('sh', '-c', 'cat; echo complete', stdin=theirs) as process:
        ours.sendall(b'part\n')
        tap.equal(process.stdout.readline(), b'part\n')
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack('ii', 1, 0))
        ours.close()
        out, err = process.communicate(timeout=PATIENCE)
        tap.equal((process.returncode, out), (125, b''))
        tap.matches('cannot read the standard input: Connection reset', err.decode())


@tap.case
def children_get_a_grace():
    result = runner('sh', '-c', '(sleep 0.3; echo late) & echo early')
    tap.equal((result.out, result.err), ('early\nlate\n', ''))
    result = runner('--timeout=1.9', 'sh', '-c', 'sleep 300 & exit 3', status=3)
    tap.matches('^subprot-run: killed what was still running.*: (sleep|sh)\n$',
                result.err)
    tap.equal(runner('sh', '-c', 'exec >&- 2>&-; sleep 300 &').err, '')
    with scratch():
        runner('-w', 'sh', '-c', 'exec >&- 2>&-; (sleep 0.3; touch late) &')
        tap.equal(os.listdir(), ['late'])


@tap.case
def a_slow_reader_does_not_use_up_the_grace():
    with started('sh', '-c', 'head -c 8000000 /dev/zero &') as process:
        first = process.stdout.read(1)
        time.sleep(4)
        tap.equal(len(first + process.stdout.read()), 8000000)
        tap.equal((process.wait(PATIENCE), process.stderr.read()), (0, b''))


tap.main()
