# SPDX-License-Identifier: GPL-2.0-or-later
"""Run host commands, subprot-run among them, in a scratch directory."""
import fcntl
import os
import pty
import re
import select
import signal
import subprocess
import tempfile
import termios
from contextlib import contextmanager
from pathlib import Path

from . import assets, tap
from .qemu import TIMEOUT

CROSS_CC = 'powerpc64le-linux-gnu-gcc'
PATIENCE = 60


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix='subprot-test-') as directory:
        os.chdir(directory)
        yield Path(directory)
    os.chdir(assets.TOP)


def command(*words, status=0, input=b'', timeout=TIMEOUT, **settings):
    """Run it, and check its exit status."""
    result = subprocess.run(words, input=input, capture_output=True,
                            timeout=timeout, check=False, **settings)
    result.out = result.stdout.decode(errors='replace')
    result.err = result.stderr.decode(errors='replace')
    tap.check(result.returncode == status, f'{words} gave {result.returncode}:'
              f'\n{result.out[-3000:]}\n{result.err[-3000:]}')
    return result


def runner(*words, **settings):
    return command(assets.RUNNER, *words, **settings)


class Conversation:
    """subprot-run at a terminal of its own, which must end with @status."""

    def __init__(self, *words, status=0):
        self.terminal, theirs = pty.openpty()
        self.status = status
        self.unread = ''
        self.process = subprocess.Popen(
            [assets.RUNNER, *words], stdin=theirs, stdout=theirs, stderr=theirs,
            start_new_session=True, preexec_fn=self._take_terminal)
        os.close(theirs)

    @staticmethod
    def _take_terminal():
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)
        default_signals()

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        try:
            if not kind:
                self.rest()
                tap.equal(self.process.wait(TIMEOUT), self.status)
        finally:
            self.process.kill()
            os.close(self.terminal)

    def _read(self):
        tap.check(select.select([self.terminal], [], [], PATIENCE)[0],
                  f'nothing came after {self.unread!r}')
        try:
            self.unread += os.read(self.terminal, 4096).decode(errors='replace')
        except OSError:
            return False
        return True

    def expect(self, pattern):
        """Return all up to the end of the match."""
        while not re.search(pattern, self.unread) and self._read():
            pass
        end = tap.matches(pattern, self.unread).end()
        seen, self.unread = self.unread[:end], self.unread[end:]
        return seen

    def rest(self):
        while self._read():
            pass
        return self.unread

    def type(self, text):
        os.write(self.terminal, text.encode())


def default_signals():
    """Whatever has started the tests may be ignoring these."""
    for number in signal.SIGINT, signal.SIGQUIT, signal.SIGHUP:
        signal.signal(number, signal.SIG_DFL)


def cross_compile(name, source, *flags):
    command(CROSS_CC, '-xc', '-', '-xnone', '-o', name, *flags,
            input=source.encode())


def script(name, body):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(f'#!/bin/sh\n{body}\n')
    Path(name).chmod(0o755)
