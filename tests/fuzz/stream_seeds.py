# SPDX-License-Identifier: GPL-2.0-or-later
"""Seeds for stream.c: release 1.0's blocks, and a call at each point."""
import random
import struct

from harness import stream

CALL_LITTLE_ENDIAN, CALL_INSIDE = 0x4, 0x4000
TICKET = 0xf5b7 << 48
EMPTY_MAP = struct.pack('>II', 0, 0)
PLAIN = 0, 1, 0x1000, 0x10000, 0x21000, 0x7fff00000000
HOSTILE = *PLAIN, 0x123, 1 << 31, 1 << 52, 1 << 63, (1 << 64) - 4096, (1 << 64) - 1

# Nothing; and private anonymous memory, readable and writable, everywhere
MAPPINGS = 0, 0x621b


def _words(choose, count):
    return struct.pack(f'>{count}Q', *(choose() for _ in range(count)))


def _name(text):
    return struct.pack('>I', len(text)) + text.encode()


def _call(point, flags, choose):
    own = sum(place == '+' for _, place in stream.points()[point])
    return b''.join([
        struct.pack('>IQ', flags, TICKET), _words(choose, 12), _name(''),
        _name(point), _words(choose, own), struct.pack('>I', 0), _words(choose, 9),
        struct.pack('>I', 0), _words(choose, 40), EMPTY_MAP, struct.pack('>II', 0, 0)])


def _block(call, mapping):
    """The machine, with one space in 4K mode that has this call."""
    return b''.join([
        struct.pack('>IIIIQ10I', 1, 1, 1, 5, 0, *[0] * 8, 1, 0), EMPTY_MAP,
        struct.pack('>II', 0, mapping), EMPTY_MAP, struct.pack('>Q', 0), EMPTY_MAP,
        struct.pack('>III', 0, 0, 1), call, struct.pack('>I', 0)])


def _block_4k(choose):
    return b''.join([
        struct.pack('>QIQQQ', 0, 0, 0, 0, 0), EMPTY_MAP * 3,
        struct.pack('>IQIII', 1, 1 << 48, 0, 1, 0), _words(choose, 2), EMPTY_MAP,
        struct.pack('>I', 0)])


def _input(*blocks):
    blocks += (b'',) * (5 - len(blocks))
    return b''.join(struct.pack('>I', len(block)) + block for block in blocks)


def seeds(rounds=8):
    yield from map(_input, stream.sample_blocks())
    rng = random.Random(1)
    for point in stream.points():
        for i in range(rounds):
            def choose():
                return rng.choice(HOSTILE if i else PLAIN)
            flags = CALL_LITTLE_ENDIAN | (0 if i % 4 == 3 else CALL_INSIDE)
            block = _block(_call(point, flags, choose), MAPPINGS[i % 2])
            yield _input(block, _block_4k(choose))
