# SPDX-License-Identifier: GPL-2.0-or-later
"""A Linux guest with a shell on its console."""
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import assets, initramfs
from .qemu import TIMEOUT, Failure, Qemu

# pseries hides 16M pages from a guest with the hash MMU unless asked.
PSERIES_HUGE_PAGES = 'pseries,cap-hpt-max-page-size=16M'
DISK_MODULES = ('virtio_pci', 'virtio_blk')


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f'timed out waiting until {what}')
        time.sleep(0.05)


def disk(image: Path) -> list[str]:
    """QEMU's flags for a virtio disk that leaves its image unchanged."""
    return ['-drive', f'file={image},format=raw,if=virtio,snapshot=on']


def empty_disk() -> list[str]:
    """QEMU's flags for a new virtio disk of 64M in the working directory."""
    with open('empty-disk', 'wb') as image:
        image.truncate(64 << 20)
    return disk(Path('empty-disk').resolve())


@dataclass(frozen=True)
class Setup:
    """What to boot."""
    kernel: str = '6.12'
    machine: str = 'subprot'
    cpu: str = 'power9'
    smp: int = 1
    memory: str = '1G'
    radix: bool = False         # for pseries only
    peer: str = ''              # a QEMU without this project; see build-qemu
    append: str = ''
    flags: Sequence[object] = ()
    programs: Sequence[str] = ()
    modules: Sequence[str] = ()
    files: initramfs.Files = field(default_factory=dict, hash=False)

    def write_initramfs(self, path: Path) -> None:
        files = dict(initramfs.shell())
        if self.modules:
            files |= initramfs.modules(assets.kernel(self.kernel),
                                       self.modules)
        for name in self.programs:
            files[f'bin/{name}'] = assets.program(name)
        path.write_bytes(initramfs.archive({**files, **self.files}))

    def command(self, initrd: Path) -> list[object]:
        qemu = assets.prepare(self.peer) if self.peer else assets.qemu()
        machine = self.machine
        append = f'quiet oops=panic {self.append}'
        flags = list(self.flags)
        if machine.startswith('pseries'):
            machine += ',x-vof=on'
            append += '' if self.radix else ' disable_radix'
            flags += ['-vga', 'none']
        return [qemu, '-M', machine, '-cpu', self.cpu, '-smp', self.smp,
                '-m', self.memory, '-nographic', '-append', append,
                '-kernel', assets.kernel(self.kernel), '-initrd', initrd,
                *flags]


class Guest:
    """A context manager that boots on entry and kills QEMU on exit."""

    def __init__(self, setup: Setup) -> None:
        self._directory = tempfile.TemporaryDirectory(prefix='subprot-test-')
        self.scratch = Path(self._directory.name)
        setup.write_initramfs(self.scratch / 'initrd')
        self.command = setup.command(self.scratch / 'initrd')

    def __enter__(self) -> 'Guest':
        self.qemu = Qemu(self.command)
        try:
            self.await_boot()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.qemu.kill()
        self._directory.cleanup()

    def await_boot(self) -> None:
        self.qemu.expect('@@ready\n')

    def finish(self, timeout: float = TIMEOUT) -> tuple[int, str]:
        """Wait for the running command; return its status and output."""
        text = self.qemu.expect(r'@@status \d+\n', timeout)
        output, _, status = text.rpartition('@@status ')
        return int(status), output

    def succeed(self, timeout: float = TIMEOUT) -> str:
        """Wait for the running command, which must succeed."""
        status, output = self.finish(timeout)
        if status:
            raise Failure(f'status {status} after:\n{output[-4000:]}')
        return output

    def attempt(self, command: str,
                timeout: float = TIMEOUT) -> tuple[int, str]:
        self.qemu.send(command)
        return self.finish(timeout)

    def run(self, command: str, timeout: float = TIMEOUT) -> str:
        self.qemu.send(command)
        return self.succeed(timeout)

    def send_state(self, uri: str, passes: int = 0) -> None:
        """Migrate to a URI.  The guest runs on for that many passes over memory."""
        def state() -> tuple[bool, int]:
            info = self.qemu.qmp('query-migrate')
            if info['status'] == 'failed':
                raise Failure(f'migration failed: {info}')
            return (info['status'] == 'completed',
                    info.get('ram', {}).get('dirty-sync-count', 0))

        def limit_downtime(milliseconds: int) -> None:
            self.qemu.qmp('migrate-set-parameters', **{
                'max-bandwidth': 1 << 32, 'downtime-limit': milliseconds})

        limit_downtime(1)
        self.qemu.qmp('migrate', uri=uri)
        wait_until('memory is copied', lambda: state() > (False, passes))
        limit_downtime(100_000)
        wait_until('migration completes', lambda: state()[0])

    def migrate(self) -> list[Any]:
        """Move the running guest into a new QEMU.

        Return the address spaces that the machine knew of at the switch-over.
        """
        uri = f'unix:{self.scratch}/migration'
        target = Qemu([*self.command, '-incoming', 'defer'])
        try:
            target.qmp('migrate-incoming', uri=uri)
            self.send_state(uri, passes=3)
            spaces = list(self.qemu.qmp('query-subprot')['spaces'])
            wait_until('the target runs',
                       lambda: target.qmp('query-status')['running'])
        except BaseException:
            target.kill()
            raise
        target.inherit_console(self.qemu)
        self.qemu = target
        return spaces
