# SPDX-License-Identifier: GPL-2.0-or-later
"""The stream's "subprot" section, read as docs/devel/stream.rst describes it."""
import functools
import re
import struct
import tarfile

from . import assets

FORMAT = assets.TOP / 'docs/devel/stream-format.txt'
SECTION = b'\x07subprot' + struct.pack('>II', 0, 1)
CALL_RESTARTS = 0x800


def parse_format(text):
    """Return stream-format.txt's constants, and {point: [(variable, place)]}."""
    text = re.sub(r'#.*', '', text)
    constants = {name: int(value, 0) for name, value in
                 re.findall(r'(?m)^([A-Z]\w+) +(\w+)$', text)}
    points = {}
    for names, variables in re.findall(r'(?m)^at ([^:]*):((?:.|\n )*)', text):
        places = [tuple(word.split('=')) for word in variables.split()]
        points |= dict.fromkeys(names.split(), places)
    return constants, points


@functools.cache
def points():
    return parse_format(FORMAT.read_text())[1]


def samples():
    """The sections that release 1.0 saved, by name; see docs/devel/stream.rst."""
    with tarfile.open(assets.TOP / 'tests/machine/sections-1.0.tar.xz') as archive:
        return {member.name: archive.extractfile(member).read()
                for member in archive}


def sample_blocks():
    return [data for name, data in samples().items() if name.endswith('.block')]


def crc32c(data):
    """QEMU's crc32c(), with an initial value of 0."""
    crc = 0
    for byte in data:
        crc = crc >> 8 ^ _crc_table()[(crc ^ byte) & 0xff]
    return crc ^ 0xffffffff


@functools.cache
def _crc_table():
    table = list(range(256))
    for _ in range(8):
        table = [crc >> 1 ^ 0x82f63b78 * (crc & 1) for crc in table]
    return table


def find_block(stream):
    """Return the offset of the section's length word, and the block after it."""
    at = stream.rindex(SECTION) + len(SECTION)
    size = struct.unpack_from('>I', stream, at)[0]
    return at, stream[at + 8:at + 8 + size]


def framed(block):
    return struct.pack('>II', len(block), crc32c(block)) + block


def stream_of(block):
    """A whole stream with nothing in it but this block."""
    machine, number = b'subprot-1.0', struct.pack('>I', 1)
    return (b'QEVM' + struct.pack('>IBI', 3, 7, len(machine)) + machine +
            b'\x04' + number + SECTION + framed(block) + b'\x7e' + number + b'\0')


def saved_block(qemu, path):
    """Get the block from a running or paused QEMU, without saving its RAM."""
    qemu.qmp('xen-save-devices-state', filename=str(path), live=False)
    return find_block(path.read_bytes())[1]


def subsections(path):
    """The blocks of the subsections in a file that saved_block() has written."""
    data = path.read_bytes()
    return {found[1]: data[found.end():][:4 + int.from_bytes(found[2], 'big')]
            for found in re.finditer(rb'(?s)\x05.subprot/(\w+)\0{3}\x01(....)', data)}


def monitor_view(qemu):
    """The ranges of each address space, as QMP reports them."""
    return [qemu.qmp('query-subprot-ranges', context=space['context'])
            for space in qemu.qmp('query-subprot')['spaces']]


class Block:
    """A parsed block, without the saved words that a call's point does not use."""

    def __init__(self, data):
        self._data, self._at, self._nodes = data, 0, []
        self.calls = []
        self.machine = self._words('II')
        self.spaces = list(iter(self._space, None))
        assert self._at == len(data), 'the block goes on past its end'

    def meaning(self):
        return self.machine, self.spaces

    def points(self):
        return {name for call in self.calls for name, _ in call['frames']}

    def _words(self, layout):
        values = struct.unpack_from('>' + layout, self._data, self._at)
        self._at += struct.calcsize('>' + layout)
        return values

    def _word(self):
        return self._words('I')[0]

    def _name(self):
        return self._words(f'{self._word()}s')[0].decode()

    def _map(self, level=6):
        tag = self._word()
        if tag == 0:
            return self._word()
        if tag == 2:
            return self._nodes[self._word()]
        node = (tuple(self._map(level - 1) for _ in range(64)) if level else
                self._words('64I'))
        self._nodes.append(node)
        return node

    def _frame(self):
        name = self._name()
        return name, {variable: self._words('Q')[0]
                      for variable, place in points()[name] if place == '+'}

    def _call(self):
        call = {'flags': self._word(), 'made': self._words('13Q')}
        restart, inner = self._name(), self._frame()
        call['restart'] = restart if call['flags'] & CALL_RESTARTS else ''
        call['frames'] = [self._frame() for _ in range(self._word())] + [inner]
        call['request'], call['result'] = self._words('7Q'), self._words('Q')
        kept, call['tries'], *words = self._words('QI40Q')
        for name, variables in call['frames']:
            variables |= {variable: kept if place == 'kept' else words[int(place)]
                          for variable, place in points()[name] if place not in '+-'}
        call['staged'] = self._map()
        call['buffer'] = self._words('4096s') if self._word() else None
        call['has the lock'] = self._word()
        self.calls.append(call)
        return call

    def _space(self):
        if not self._word():
            return None
        space = {'state': self._words('IQ10I'),
                 'layers': [self._map() for _ in range(3)],
                 'faults': (self._words('Q'), self._map())}
        count, space['files pid'] = self._words('II')
        space['files'] = self._words(f'{2 * count}I')
        space['calls'] = [self._call() for _ in range(self._word())]
        return space
