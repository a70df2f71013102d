# SPDX-License-Identifier: GPL-2.0-or-later
"""All of a program's input and output gets through, or else the run fails."""
import os
import re
import signal
import socket
import struct
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.commands import PATIENCE, command, runner
from harness.guest import wait_until
from harness.marks import quick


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


def test_a_slow_reader_outlasts_the_timeout():
    with started('--timeout=2', 'head', '-c', '200000', '/dev/zero') as process:
        first = process.stdout.read(1)
        time.sleep(4)
        assert len(first + process.stdout.read()) == 200000
        assert process.wait(PATIENCE) == 0


@pytest.mark.parametrize('size', ['200000', '200000000'],
                         ids=['finished-program', 'blocked-program'])
def test_a_stopped_reader(size):
    with started('--timeout=2', 'head', '-c', size, '/dev/zero') as process:
        assert process.wait(PATIENCE) == 124
        assert 'end of the output is lost' in process.stderr.read().decode()


@pytest.mark.parametrize('words, ending', [
    param(['seq', '500000'], '500000\n$', id='output'),
    param(['--suite=list'], 'ok 1.*\n1 passed', id='results'),
])
def test_non_blocking(words, ending):
    Path('list').write_text('seq 500000\n')
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with started(*words, stdout=writer, stderr=writer) as process, \
            open(reader, 'rb') as pipe:
        os.close(writer)
        first = pipe.readline()
        time.sleep(3)
        text = (first + pipe.read()).decode()
        assert process.wait(PATIENCE) == 0
    numbers = [int(line.removeprefix('# ')) for line in text.splitlines()
               if line.removeprefix('# ').isdigit()]
    assert len(numbers) == 500000
    assert all(number == place for place, number in enumerate(numbers, 1))
    assert re.search(ending, text[-200:])


def closed_pipe(line, status, **settings):
    with started('-w', 'sh', '-c', line, **settings) as process:
        assert process.stdout.readline() == b'a\n'
        process.stdout.close()
        Path('closed').touch()
        assert process.wait(PATIENCE) == status


AFTER_CLOSING = 'echo a; until test -e closed; do sleep 0.2; done; sleep 0.5'


@pytest.mark.parametrize('line, status', [
    param(f'{AFTER_CLOSING}; echo b; sleep 300', -signal.SIGPIPE, id='kills-a-writer'),
    param(AFTER_CLOSING, 0, id='spares-one-that-is-done'),
    param('trap "" PIPE; while echo a; do :; done; exit 3', 3, id='can-be-handled'),
])
def test_closed_pipe(line, status):
    closed_pipe(line, status)


def test_closed_pipe_with_sigpipe_ignored():
    closed_pipe('while echo a; do :; done; exit 3', 3, restore_signals=False)


@quick
@pytest.mark.parametrize('restore_signals, status', [
    param(True, -signal.SIGPIPE, id='sigpipe-default'),
    param(False, 125, id='sigpipe-ignored'),
])
def test_output_lost_in_a_closed_pipe_is_no_success(restore_signals, status):
    """The pipe closes only once the program has written more than fits into it."""
    line = 'yes a | head -c 200000; touch written; yes a; true'
    with started('-w', 'sh', '-c', line, restore_signals=restore_signals) as process:
        assert process.stdout.readline() == b'a\n'
        wait_until('it has written', Path('written').exists)
        process.stdout.close()
        assert process.wait(PATIENCE) == status


def test_closed_pipe_ends_a_suite_with_its_junit():
    Path('list').write_text('until test -e closed; do sleep 0.2; done\nsleep 300\n')
    with started('--suite=list', '--junit=xml') as process:
        process.stdout.readline()
        process.stdout.close()
        Path('closed').touch()
        assert process.wait(PATIENCE) == -signal.SIGPIPE
    assert re.search('tests="1"[^$]*</testsuites>', Path('xml').read_text())


def test_a_full_output_is_an_error_and_keeps_the_writes(scratch):
    Path('work').mkdir()
    os.chdir('work')
    said = redirected('>/dev/full', '-w', 'sh', '-c', 'echo x > $0; yes', '../out',
                      status=125).err
    assert "cannot write the program's output: No space" in said
    assert (scratch / 'out').read_text() == 'x\n'
    Path('list').write_text('true\n')
    for flag in '--tap', '--junit', '--audit-json':
        assert re.search('cannot write /dev/full: No space',
                         runner('--suite=list', flag, '/dev/full', status=125).err)


def test_a_descriptor_that_can_only_fail_does_so_in_the_guest():
    for redirection, words, cause in (('</', ['cat'], 'Is a directory'),
                                      ('<&-', ['cat'], 'Bad file descriptor'),
                                      ('0>/dev/null', ['cat'], 'Bad file descriptor'),
                                      ('>&-', ['echo', 'a'], 'Bad file descriptor')):
        assert re.search(cause, redirected(redirection, *words, status=1).err)
        redirected(redirection, 'true')


def test_an_error_on_input_is_no_end_of_file():
    with socket.create_server(('127.0.0.1', 0)) as server, \
            socket.create_connection(server.getsockname()) as ours, \
            server.accept()[0] as theirs, \
            started('sh', '-c', 'cat; echo complete', stdin=theirs) as process:
        ours.sendall(b'part\n')
        assert process.stdout.readline() == b'part\n'
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack('ii', 1, 0))
        ours.close()
        out, err = process.communicate(timeout=PATIENCE)
        assert (process.returncode, out) == (125, b'')
        assert 'cannot read the standard input: Connection reset' in err.decode()


def test_children_get_a_grace():
    result = runner('sh', '-c', '(sleep 0.3; echo late) & echo early')
    assert (result.out, result.err) == ('early\nlate\n', '')
    result = runner('--timeout=1.9', 'sh', '-c', 'sleep 300 & exit 3', status=3)
    assert re.search('^subprot-run: killed what was still running.*: (sleep|sh)\n$',
                     result.err)
    assert runner('sh', '-c', 'exec >&- 2>&-; sleep 300 &').err == ''
    runner('-w', 'sh', '-c', 'exec >&- 2>&-; (sleep 0.3; touch late) &')
    assert os.listdir() == ['late']


def test_a_slow_reader_does_not_use_up_the_grace():
    with started('sh', '-c', 'head -c 8000000 /dev/zero &') as process:
        first = process.stdout.read(1)
        time.sleep(4)
        assert len(first + process.stdout.read()) == 8000000
        assert (process.wait(PATIENCE), process.stderr.read()) == (0, b'')
