# SPDX-License-Identifier: GPL-2.0-or-later
"""Seeds for the runner's fuzz targets.  Each target's file describes its input."""
import re
import stat
import struct

from harness import assets

PROGRAM = assets.BUILD / 'guest/examples/guard'
FUSE_LOOKUP, FUSE_OPEN, FUSE_OPENDIR, FUSE_LAST = 1, 14, 27, 51


def _part(data):
    return struct.pack('<H', len(data)) + data


def fuse():
    def request(opcode, node, arguments):
        header = struct.pack('<IIQQ16x', 0, opcode, 1, node)
        return b'\3' + _part(header + arguments)

    # Nodes and handles are numbered in the order in which they are made.
    root, share, file, handle, listing = range(1, 6)
    for name in b'0', b'1', b'2':
        start = (request(FUSE_LOOKUP, root, name) +
                 request(FUSE_LOOKUP, share, b'file') +
                 request(FUSE_OPEN, file, b'\2') + request(FUSE_OPENDIR, share, b''))
        for opcode in range(1, FUSE_LAST + 1):
            for node, arguments in (
                    (file, struct.pack('<QQI20x', handle, 1, 3) + b'new'),
                    (file, struct.pack('<II', 1, 0) + b'user.a\0b'),
                    (share, struct.pack('<QQI', listing, 0, 4096)),
                    (share, b'link\0up'),
                    (share, struct.pack('<Q', share) + b'file\0dir'),
                    (share, struct.pack('<II8x', stat.S_IFREG | 2, 0o600) + b'new')):
                yield start + request(opcode, node, arguments)


def stacks():
    def record(kind, value, data):
        return struct.pack('<IIQ', kind, len(data), value) + data

    image, base, stack = PROGRAM.read_bytes(), 0x10000000, 0x7fff0000
    entry = struct.unpack_from('<Q', image, 24)[0]
    maps = (f'{base:x}-{2 * base:x} r-xp 0 00:01 2  /program\n'
            '1000-2000 r-xp 0 00:00 0  [vdso]\n')
    for pc in entry, entry + 0x400, 0, 0x1000:
        thread = struct.pack('<34Q16s', *[stack] * 32, pc, entry + 8, b'na\x1bme')
        yield (record(0, 2, maps.encode()) + record(1, 2, thread) +
               record(2, stack, struct.pack('<Q', stack + 32) * 16) +
               record(2, 0x1000, b'vdso'))


def channel():
    protocol = (assets.TOP / 'guest/init/protocol.h').read_text()
    types = re.findall(r'(?m)^    MSG_(\w+),', protocol)

    def message(kind, arg=0, data=b''):
        return struct.pack('<BBI', types.index(kind), 1, arg) + _part(data)

    def answer(data=b''):
        return message('PART', data=data) + message('ANSWERED')

    def listing(version, files):
        return answer(b''.join(
            struct.pack('<IIqqqQQQ', mode | 0o700, len(path) + 1, 4, 0, 0, 1, version,
                        0) + path + b'\0' for path, mode in files.items()))

    before = {b'/': stat.S_IFDIR, b'/out': stat.S_IFDIR, b'/out/dir': stat.S_IFDIR,
              b'/out/file': stat.S_IFREG, b'/out/link': stat.S_IFLNK}
    after = {b'/out': stat.S_IFDIR, b'/etc/x': stat.S_IFREG, b'/out/up/x': stat.S_IFREG,
             b'/out/link': stat.S_IFREG, b'/out/new': stat.S_IFLNK}
    start = (_part(b'/out/file\0/etc/x\0') + _part(b'Kernel panic - \x1b\n') +
             answer() + listing(1, before) + answer() + message('STARTED') +
             b''.join(message('DATA', stream, b'data') for stream in range(5)) +
             message('LOG', data=b'WARNING: Out of memory: Killed process 2 (a)'))
    yield start
    yield start + message('FAILED', data=b'no\x1b') + answer()
    for status in 0, 11, 139 << 8:
        ending = message('EXITED', status, struct.pack('<III', 512, 11, 1))
        yield start + ending + answer() * 4 + answer(next(stacks())) + answer()
        yield start + ending + listing(2, after) + answer() + answer(b'data') * 9


def elf():
    yield from (path.read_bytes()[:0x30000] for path in (
        assets.program('linked-4k-pie'), assets.c_library()['lib64/ld64.so.2']))
    header = struct.pack('<4sBB10xHHIQQ14xHH6x', b'\x7fELF', 2, 1, 3, 21, 1, 0, 64,
                         56, 3)
    segments = b''.join(struct.pack('<II6Q', kind, 5, offset, offset, 0, 512, 512, 4096)
                        for kind, offset in ((1, 0), (2, 232), (3, 297)))
    dynamic = struct.pack('<8Q', 5, 296, 1, 1, 29, 1, 0, 0)
    yield header + segments + dynamic + b'\0libx.so'


def tap():
    for text in (b'TAP version 14\n1..3\nok 1 - a \\# b\nnot ok 2 # TODO c\nok # skip',
                 b'KTAP version 1\n  ok 1 inner\n'
                 b'not ok 1 a # TIMEOUT 3\r\nok 2 # XFAIL',
                 b'1..0 # SKIP why\n1..1\nok 99999999999999999999\n    Bail out! \xff'):
        yield from (text, text + b'\n')


def suite_list():
    text = '# c\n./a "b c" \'d\'\\ e\nA=1 x | y $(z "w") # f\r\n/bin/sh -c `a`\n'
    return text.encode(), text.encode('utf-16'), b'.:settings\n:x\ntimeout="3" # :\n'


def suppressions():
    text = '# c\n* mmap * lib[a-c]?.so\n*\xa0* "a b" /lib/*\r\nrounding x\n'
    return text.encode(), text.encode('utf-16'), b'* * * *'


def walk():
    """Each word points to the same place, so each list and stack goes on for ever."""
    def memory(word, registers):
        return struct.pack('<256Q', *(registers.get(i, word) for i in range(256)))

    for version in range(4):
        yield memory(0x400, {7: version, 13: 0x7400})
    yield memory(0xfbe1ffe1_fbe1ffe0, {1: 0x1200, 2: 0x400, 30: 0x40, 8: 0, 9: 1 << 40})
