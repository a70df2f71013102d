# SPDX-License-Identifier: GPL-2.0-or-later
"""Read the layout of structures from a little-endian vmlinux's BTF."""
import struct
import tempfile
from pathlib import Path

from .commands import command

STRUCT, UNION = 4, 5

# For each kind of type, the bytes after its header: fixed, and for each member
EXTRA = {1: (4, 0), 3: (12, 0), STRUCT: (0, 12), UNION: (0, 12), 6: (0, 8), 13: (0, 8),
         14: (4, 0), 15: (0, 12), 17: (4, 0), 19: (0, 12)}


class Btf:
    def __init__(self, kernel):
        with tempfile.TemporaryDirectory() as directory:
            command('powerpc64le-linux-gnu-objcopy', '-Obinary', '-j.BTF', kernel,
                    'btf', cwd=directory)
            data = Path(directory, 'btf').read_bytes()
        header, start, size, names = struct.unpack_from('<4I', data, 4)
        self._names = data[header + names:]
        self._types, self._structs = [None], {}
        at = header + start
        while at < header + start + size:
            name, info, length = struct.unpack_from('<3I', data, at)
            kind, count = info >> 24 & 31, info & 0xffff
            fixed, each = EXTRA.get(kind, (0, 0))
            extra = data[at + 12:at + 12 + fixed + each * count]
            self._types.append(extra if kind in (STRUCT, UNION) else b'')
            if kind == STRUCT:
                self._structs[self._name(name)] = length, extra
            at += 12 + len(extra)

    def _name(self, at):
        return self._names[at:self._names.index(0, at)].decode()

    def _members(self, members, base=0):
        for name, number, bits in struct.iter_unpack('<3I', members):
            offset = base + (bits & 0xffffff) // 8
            if name:
                yield self._name(name), offset
            else:
                yield from self._members(self._types[number], offset)

    def size(self, name):
        return self._structs[name][0]

    def offset(self, name, member):
        return dict(self._members(self._structs[name][1]))[member]
