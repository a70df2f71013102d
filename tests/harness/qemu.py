# SPDX-License-Identifier: GPL-2.0-or-later
"""One QEMU process: its console, its monitor and its messages."""
import json
import os
import re
import select
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from typing import Any

from .text import log, tail

TIMEOUT = float(os.environ.get('SUBPROT_TEST_TIMEOUT', 300))


class Failure(Exception):
    """The machine or its guest did not do what was expected."""


class QmpError(Failure):
    """The monitor refused a command."""


class Qemu:
    def __init__(self, command: Sequence[object], monitor: bool = True,
                 cwd: str | None = None) -> None:
        self._unread = ''
        self._messages = tempfile.TemporaryFile()
        ours, theirs = socket.socketpair()
        if monitor:
            command = [*command, '-mon', 'qmp,mode=control', '-chardev',
                       f'socket,id=qmp,fd={theirs.fileno()}']
        # A deadlocked QEMU ignores SIGTERM, and must not outlive the test.
        self.process = subprocess.Popen(
            ['setpriv', '--pdeathsig', 'KILL', *map(str, command)], cwd=cwd,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0,
            stderr=self._messages, pass_fds=[theirs.fileno()])
        theirs.close()
        ours.settimeout(TIMEOUT)
        self._monitor = ours.makefile('rw')
        self._greeted = False
        ours.close()

    def __enter__(self) -> 'Qemu':
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        if messages := self.messages():
            log.info('QEMU: %s', tail(messages))

    def messages(self) -> str:
        """All that QEMU has written to its standard error."""
        fd = self._messages.fileno()
        return os.pread(fd, os.fstat(fd).st_size, 0).decode(errors='replace')

    def memory(self, field: str = 'VmRSS') -> int:
        """A figure from the process's status file, in bytes."""
        with open(f'/proc/{self.process.pid}/status') as status:
            return int(re.findall(rf'{field}:\s*(\d+)', status.read())[0]) << 10

    def _failure(self, what: str) -> Failure:
        return Failure(f'{what}\nconsole: {self._unread[-4000:]}\n'
                       f'QEMU: {self.messages()[-2000:]}')

    def _receive(self, timeout: float) -> bool:
        """Wait for console output; false if there will be no more."""
        assert self.process.stdout
        if not select.select([self.process.stdout], [], [], timeout)[0]:
            raise self._failure('timed out')
        data = self.process.stdout.read(1 << 16)
        self._unread += data.decode(errors='replace').replace('\r', '')
        return bool(data)

    def expect(self, pattern: str, timeout: float = TIMEOUT) -> str:
        """Consume the console up to the end of a match within one line."""
        deadline = time.monotonic() + timeout
        wanted = re.compile(f'(Kernel panic.*\n)|{pattern}')
        start = 0
        while not (match := wanted.search(self._unread, start)):
            start = self._unread.rfind('\n') + 1
            if not self._receive(max(0, deadline - time.monotonic())):
                raise self._failure(f'QEMU ended with {self.process.wait()}')
        if match[1]:
            raise self._failure('the guest kernel panicked')
        text = self._unread[:match.end()]
        self._unread = self._unread[match.end():]
        log.info('%s', tail(text.rstrip()))
        return text

    def wait(self, timeout: float = TIMEOUT) -> tuple[int, str]:
        """Wait for the end; return the status and the rest of the console."""
        deadline = time.monotonic() + timeout
        while self._receive(max(0, deadline - time.monotonic())):
            pass
        return self.process.wait(), self._unread

    def inherit_console(self, source: 'Qemu') -> None:
        """Kill a migration's source, and take over its unread console output."""
        source.kill()
        self._unread = source.wait()[1] + self._unread

    def send(self, line: str = '') -> None:
        assert self.process.stdin
        log.info('guest$ %s', line)
        self.process.stdin.write(line.encode() + b'\n')

    def qmp(self, command: str, **arguments: object) -> Any:
        if not self._greeted:
            self._greeted = True
            self.qmp('qmp_capabilities')
        try:
            print(json.dumps({'execute': command, 'arguments': arguments}),
                  file=self._monitor, flush=True)
            for line in self._monitor:
                reply = json.loads(line)
                if 'error' in reply:
                    raise QmpError(reply['error']['desc'])
                if 'return' in reply:
                    return reply['return']
        except OSError as error:
            raise self._failure(f'{command}: {error}') from error
        raise self._failure(f'{command}: the monitor closed')

    def hmp(self, line: str) -> str:
        return str(self.qmp('human-monitor-command', **{'command-line': line}))
