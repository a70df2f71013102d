#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""Signals and terminals, between subprot-run and its program."""
import fcntl
import os
import signal
import struct
import subprocess
import termios
import time
from contextlib import contextmanager
from pathlib import Path

from harness import assets, tap
from harness.commands import (PATIENCE, Conversation, command, default_signals,
                              scratch)
from harness.guest import wait_until

WAIT = 'echo ready; while :; do sleep 300 & wait; done'


@contextmanager
def started(line, prepare=default_signals, **settings):
    with subprocess.Popen([assets.RUNNER, 'sh', '-c', line], text=True,
                          stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          preexec_fn=prepare, **settings) as process:
        try:
            tap.equal(process.stdout.readline(), 'ready\n')
            yield process
        finally:
            process.kill()


@tap.case
def signals_reach_the_program():
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP:
        with started(f'trap "echo clean; exit 7" {number.value}; {WAIT}') as process:
            process.send_signal(number)
            tap.equal(process.communicate(timeout=PATIENCE)[0], 'clean\n')
            tap.equal(process.returncode, 7)


@tap.case
def children_clean_up_too():
    with started(f'(trap "sleep 1; echo clean; exit" TERM; {WAIT}); :') as process:
        process.terminate()
        tap.equal(process.communicate(timeout=PATIENCE)[0], 'clean\n')
        tap.equal(process.returncode, -signal.SIGTERM)


def stubborn_program(second):
    """With a second signal, it does not live to print again."""
    with started(f'trap "echo no; sleep 3; echo late" TERM; {WAIT}') as process:
        process.terminate()
        tap.equal(process.stdout.readline(), 'no\n')
        if second:
            time.sleep(0.2)
            process.terminate()
        tap.equal(process.wait(PATIENCE), -signal.SIGTERM)
        if second:
            tap.equal(process.stdout.read(), '')


tap.add('grace-ends-the-guest', stubborn_program, False)
tap.add('second-signal-ends-the-guest', stubborn_program, True)


@tap.case
def a_stopped_reader_holds_nothing_up():
    with started('echo ready; yes') as process:
        time.sleep(1)
        process.terminate()
        tap.equal(process.wait(PATIENCE), -signal.SIGTERM)
    with started('echo ready; yes') as process:
        process.stdout.close()
        tap.equal(process.wait(PATIENCE), -signal.SIGPIPE)


@tap.case
def nohup():
    with started('echo ready; sleep 7; echo on',
                 lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) as process:
        process.send_signal(signal.SIGHUP)
        tap.equal(process.communicate(timeout=PATIENCE)[0], 'on\n')


def is_running(pid):
    try:
        return ') Z ' not in Path(f'/proc/{pid}/stat').read_text()
    except FileNotFoundError:
        return False


@tap.case
def nothing_outlives_it():
    for number in signal.SIGINT, signal.SIGKILL:
        with scratch() as here, started(
                'echo ready; sleep 300',
                env=os.environ | {'TMPDIR': str(here)}) as process:
            qemu = command('pgrep', '-P', str(process.pid)).out.strip()
            process.send_signal(number)
            tap.equal(process.wait(PATIENCE), -number)
            wait_until('QEMU ends', lambda: not is_running(qemu))
            tap.equal(os.listdir(), [])


@tap.case
def the_program_has_a_terminal():
    line = ('test -t 0 && test -t 1 && test -t 2 && echo yes > /dev/tty; read x; '
            'stty size; sleep 1; cat; echo between; cat')
    with Conversation('sh', '-c', line) as terminal:
        modes = termios.tcgetattr(terminal.terminal)
        terminal.expect('^yes\r\n')
        fcntl.ioctl(terminal.terminal, termios.TIOCSWINSZ,
                    struct.pack('4H', 31, 97, 0, 0))
        time.sleep(0.5)
        terminal.type('\n')
        terminal.expect('31 97\r\n')
        tap.equal(termios.tcgetattr(terminal.terminal), modes)
        terminal.type('onx\x7fe\n\x04two\n\x04')
        tap.matches('two\r\none\r\nbetween\r\ntwo\r\n$', terminal.rest())


@tap.case
def terminal_modes_follow_the_program():
    line = ('stty -echo; echo secret; read word; echo "[$word]"; stty raw; '
            'echo key; head -c 1 | od -An -tx1')
    with Conversation('sh', '-c', line) as terminal:
        modes = termios.tcgetattr(terminal.terminal)
        terminal.expect('secret\r\n')
        terminal.type('word\n')
        tap.equal(terminal.expect('key\n'), '[word]\r\nkey\n')
        terminal.type('\x03')
        tap.equal(terminal.rest(), ' 03\n')
        tap.equal(termios.tcgetattr(terminal.terminal), modes)


@tap.case
def control_c():
    with Conversation('sh', '-c', f'trap "exit 7" INT; {WAIT}', status=7) as terminal:
        terminal.expect('ready')
        terminal.type('\x03')

    # An interactive program outlasts the grace, but not two in a row.
    with Conversation('sh', '-c', f'stty -echo; trap "echo no" INT; {WAIT}',
                      status=-signal.SIGINT) as terminal:
        terminal.expect('ready')
        terminal.type('\x03')
        terminal.expect('no')
        time.sleep(6)
        terminal.type('\x03')
        terminal.expect('no')
        terminal.type('\x03')


@tap.case
def interactive_shell():
    with Conversation('--shell', status=5) as terminal:
        for wanted, typed in (('# ', 'echo $((6*7)); sleep 300\n'), ('42', '\x03'),
                              ('# ', 'exit 5\n')):
            terminal.expect(wanted)
            time.sleep(0.5)
            terminal.type(typed)


tap.main()
