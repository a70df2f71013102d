# SPDX-License-Identifier: GPL-2.0-or-later
"""Run host commands, subprot-run among them."""
import fcntl
import os
import pty
import re
import select
import signal
import subprocess
import termios
from contextlib import suppress
from pathlib import Path

from . import assets
from .qemu import TIMEOUT, Failure
from .text import find, log, tail

CROSS_CC = 'powerpc64le-linux-gnu-gcc'

# Seconds to wait for what should happen at once, even on a busy host.  It must be
# well below the "sleep 300" that stands for a hang in the tests.
PATIENCE = 120


def command(*words, status=0, input=b'', timeout=TIMEOUT, **settings):
    """Run a command, and check its exit status unless that is None.

    The result has the decoded output in .out and .err.
    """
    log.info('$ %s', tail(' '.join(repr(os.fspath(word)) for word in words), 1000))
    result = subprocess.run(words, input=input, capture_output=True,
                            timeout=timeout, check=False, **settings)
    result.out = result.stdout.decode(errors='replace')
    result.err = result.stderr.decode(errors='replace')
    for text in filter(None, (result.out, result.err)):
        log.info('%s', tail(text.rstrip()))
    if status is not None and result.returncode != status:
        raise Failure(f'{words[0]} gave status {result.returncode}, not {status}:\n'
                      f'{tail(result.err, 1000)}')
    return result


def runner(*words, **settings):
    return command(assets.RUNNER, *words, **settings)


def is_running(pid):
    try:
        return ') Z ' not in Path(f'/proc/{pid}/stat').read_text()
    except (FileNotFoundError, ProcessLookupError):
        return False


def qemu_serving(pid):
    """The QEMU of a running subprot-run: it has the same files in memory open."""
    def memory_files(process):
        found = set()
        for fd in process.glob('fd/*'):
            with suppress(OSError):
                if os.readlink(fd).startswith('/memfd:subprot-run'):
                    found.add(fd.stat().st_ino)
        return found

    ours = memory_files(Path(f'/proc/{pid}'))
    for process in Path('/proc').glob('[0-9]*'):
        with suppress(OSError):
            if ((process / 'comm').read_text().startswith('qemu-system') and
                    memory_files(process) & ours):
                return int(process.name)
    raise Failure(f'process {pid} has no QEMU')


class Conversation:
    """subprot-run on a pseudo-terminal of its own.  It must exit with @status."""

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
                assert self.process.wait(TIMEOUT) == self.status
        finally:
            self.process.kill()
            os.close(self.terminal)

    def _read(self):
        assert select.select([self.terminal], [], [], PATIENCE)[0], (
            f'nothing came after {self.unread!r}')
        try:
            self.unread += os.read(self.terminal, 4096).decode(errors='replace')
        except OSError:
            return False
        return True

    def expect(self, pattern):
        """Consume and return the output up to the end of the match."""
        while not re.search(pattern, self.unread) and self._read():
            pass
        end = find(pattern, self.unread).end()
        seen, self.unread = self.unread[:end], self.unread[end:]
        return seen

    def rest(self):
        while self._read():
            pass
        return self.unread

    def type(self, text):
        os.write(self.terminal, text.encode())


def default_signals():
    """Reset the signals that the parent of the tests may have set to be ignored."""
    for number in signal.SIGINT, signal.SIGQUIT, signal.SIGHUP:
        signal.signal(number, signal.SIG_DFL)


def cross_compile(name, source, *flags):
    command(CROSS_CC, '-xc', '-', '-xnone', '-o', name, *flags,
            input=source.encode())


def script(name, body):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(f'#!/bin/sh\n{body}\n')
    Path(name).chmod(0o755)
