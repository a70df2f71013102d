# SPDX-License-Identifier: GPL-2.0-or-later
"""Make the initramfs that a test guest runs from."""
import lzma
import re
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from . import assets

Files = Mapping[str, Path | bytes]


def _entry(name: str, mode: int, data: bytes = b'') -> bytes:
    """One member of a cpio archive in the "newc" format."""
    fields = (0, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0)
    header = '070701' + ''.join(f'{field:08x}' for field in fields) + name
    parts = (header.encode() + b'\0', data)
    return b''.join(part + bytes(-len(part) % 4) for part in parts)


def archive(files: Files) -> bytes:
    """An archive of executable files, by their paths below the root."""
    directories = {str(parent) for name in files
                   for parent in PurePosixPath(name).parents}
    entries = [_entry(name, stat.S_IFDIR | 0o755)
               for name in sorted(directories)]
    for name, source in files.items():
        data = source.read_bytes() if isinstance(source, Path) else source
        entries.append(_entry(name, stat.S_IFREG | 0o755, data))
    return b''.join(entries) + _entry('TRAILER!!!', 0)


def modules(kernel: Path, names: Iterable[str]) -> Files:
    """Modules and what they need, named so that they sort in load order."""
    tree = kernel.parents[1] / 'lib/modules'
    available = {path.name.split('.')[0].replace('-', '_'): path
                 for path in tree.rglob('*.ko*')}
    ordered: dict[str, bytes] = {}

    def add(name: str) -> None:
        if name in ordered or name not in available:  # else it is built in
            return
        data = available[name].read_bytes()
        if available[name].suffix == '.xz':
            data = lzma.decompress(data)
        for needed in re.findall(rb'\0depends=([^\0]*)', data)[0].split(b','):
            add(needed.decode().replace('-', '_'))
        ordered[name] = data

    for name in names:
        add(name)
    return {f'modules/{index:02}-{name}.ko': data
            for index, (name, data) in enumerate(ordered.items())}


def shell() -> Files:
    """Busybox, and an init that runs each line typed on the console."""
    return {'bin/busybox': assets.package('busybox-static') / 'bin/busybox',
            'init': Path(__file__).with_name('init.sh')}
