# SPDX-License-Identifier: GPL-2.0-or-later
"""Signals and terminals, between subprot-run and its program."""
import fcntl
import os
import re
import signal
import struct
import subprocess
import termios
import time
from contextlib import contextmanager

import pytest
from pytest import param

from harness import assets
from harness.commands import (PATIENCE, Conversation, default_signals, is_running,
                              qemu_serving)
from harness.guest import wait_until
from harness.marks import quick

WAIT = 'echo ready; while :; do sleep 300 & wait; done'


@contextmanager
def started(line, prepare=default_signals, **settings):
    with subprocess.Popen([assets.RUNNER, 'sh', '-c', line], text=True,
                          stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          preexec_fn=prepare, **settings) as process:
        try:
            assert process.stdout.readline() == 'ready\n'
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize('number', [
    signal.SIGINT, param(signal.SIGTERM, marks=quick), signal.SIGQUIT, signal.SIGHUP,
], ids=lambda number: number.name)
def test_signals_reach_the_program(number):
    with started(f'trap "echo clean; exit 7" {number.value}; {WAIT}') as process:
        process.send_signal(number)
        assert process.communicate(timeout=PATIENCE)[0] == 'clean\n'
        assert process.returncode == 7


def test_children_clean_up_too():
    with started(f'(trap "sleep 1; echo clean; exit" TERM; {WAIT}); :') as process:
        process.terminate()
        assert process.communicate(timeout=PATIENCE)[0] == 'clean\n'
        assert process.returncode == -signal.SIGTERM


@pytest.mark.parametrize('second', [False, True], ids=['grace', 'second-signal'])
def test_a_stubborn_program_is_ended(second):
    """A second signal ends the guest at once, before the program prints "late"."""
    with started(f'trap "echo no; sleep 3; echo late" TERM; {WAIT}') as process:
        process.terminate()
        assert process.stdout.readline() == 'no\n'
        if second:
            time.sleep(0.2)
            process.terminate()
        assert process.wait(PATIENCE) == -signal.SIGTERM
        if second:
            assert process.stdout.read() == ''


def test_a_stopped_reader_holds_nothing_up():
    with started('echo ready; yes') as process:
        time.sleep(1)
        process.terminate()
        assert process.wait(PATIENCE) == -signal.SIGTERM
    with started('echo ready; yes') as process:
        process.stdout.close()
        assert process.wait(PATIENCE) == -signal.SIGPIPE


def test_nohup():
    with started('echo ready; sleep 7; echo on',
                 lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) as process:
        process.send_signal(signal.SIGHUP)
        assert process.communicate(timeout=PATIENCE)[0] == 'on\n'


@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGKILL],
                         ids=lambda number: number.name)
def test_nothing_outlives_it(scratch, number):
    with started('echo ready; sleep 300',
                 env=os.environ | {'TMPDIR': str(scratch)}) as process:
        qemu = qemu_serving(process.pid)
        process.send_signal(number)
        assert process.wait(PATIENCE) == -number
        wait_until('QEMU ends', lambda: not is_running(qemu))
        assert os.listdir() == []


def test_the_program_has_a_terminal():
    line = ('test -t 0 && test -t 1 && test -t 2 && echo yes > /dev/tty; read x; '
            'until stty size | grep -x "31 97"; do sleep 0.1; done; '
            'sleep 1; cat; echo between; cat')
    with Conversation('sh', '-c', line) as terminal:
        modes = termios.tcgetattr(terminal.terminal)
        terminal.expect('^yes\r\n')
        fcntl.ioctl(terminal.terminal, termios.TIOCSWINSZ,
                    struct.pack('4H', 31, 97, 0, 0))
        terminal.type('\n')
        terminal.expect('31 97\r\n')
        assert termios.tcgetattr(terminal.terminal) == modes
        terminal.type('onx\x7fe\n\x04two\n\x04')
        assert re.search('two\r\none\r\nbetween\r\ntwo\r\n$', terminal.rest())


def test_terminal_modes_follow_the_program():
    line = ('stty -echo; echo secret; read word; echo "[$word]"; stty raw; '
            'echo key; head -c 1 | od -An -tx1')
    with Conversation('sh', '-c', line) as terminal:
        modes = termios.tcgetattr(terminal.terminal)
        terminal.expect('secret\r\n')
        terminal.type('word\n')
        assert terminal.expect('key\n') == '[word]\r\nkey\n'
        terminal.type('\x03')
        assert terminal.rest() == ' 03\n'
        assert termios.tcgetattr(terminal.terminal) == modes


def test_control_c():
    with Conversation('sh', '-c', f'trap "exit 7" INT; {WAIT}', status=7) as terminal:
        terminal.expect('ready')
        terminal.type('\x03')

    # An interactive program may handle one ^C and run on past the grace period.
    # Two in quick succession end it.
    with Conversation('sh', '-c', f'stty -echo; trap "echo no" INT; {WAIT}',
                      status=-signal.SIGINT) as terminal:
        terminal.expect('ready')
        terminal.type('\x03')
        terminal.expect('no')
        time.sleep(6)
        terminal.type('\x03')
        terminal.expect('no')
        terminal.type('\x03')


@quick
def test_interactive_shell():
    with Conversation('--shell', status=5) as terminal:
        for wanted, typed in (('# ', 'sh -c "echo $((6*7)); exec sleep 300"\n'),
                              ('42', '\x03'), ('# ', 'exit 5\n')):
            terminal.expect(wanted)
            time.sleep(0.5)
            terminal.type(typed)
