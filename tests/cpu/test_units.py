# SPDX-License-Identifier: GPL-2.0-or-later
"""An instruction whose unit is off raises that unit's interrupt, and does no more.

The instructions come from a sweep of the opcode space with binutils' disassembler,
and their units from their names, so neither owes anything to QEMU.
"""
import functools
import re
import struct
from itertools import product
from pathlib import Path

import pytest

from harness import assets
from harness.commands import CROSS_CC, command
from harness.qemu import Qemu

# Each unit has the letter that units.S prints for its interrupt.
MSR_BITS = {'f': 1 << 13, 'v': 1 << 25, 'x': 1 << 23}
PRIVILEGED = 1 << 63 | 1 << 12
PROBLEM_STATE = PRIVILEGED | 0xc030
NOP = 0x60000000

# The first pattern that matches a name gives its units.  With "|", the first is for
# VSRs 0 to 31, and the second for the others.  Of several, the first has priority.
UNITS = [
    (r'dcffixqq|dctfixqq', 'fv'),
    (r'm[ft]vsr(d|wa|wz)', 'f|v'),
    (r'mfvsrld|mtvsr(dd|ws)|xxspltib', 'x|v'),
    (r'p?(l|st)xv|(l|st)xv(x|l|ll|b16x|h8x|wsx)|lxsi[bh]zx|stxsi[bh]x', 'x|v'),
    (r'p?(l|st)xs(d|sp)', 'v'),
    (r'(pm)?(dm)?x[svx].*|p?(l|st)x[sv].*', 'x'),
    (r'(v|bcd|lv|stv|mtvsr).*|m[ft]vscr', 'v'),
    (r'(f|p?lf|p?stf|mffs|mtfs).*|mcrfs', 'f'),
    (r'd(?!cb|iv|s[st]|arn|oze).*', 'f'),
]


def sweep():
    """Yield pairs of words that cover each opcode and each bit that extends one."""
    all_ra = [ra << 16 for ra in range(32)]
    for primary in 4, 31, 59, 60, 63:
        # RA extends some opcodes, and is the base register of others.  Some
        # instructions need RB to be 0, and others to differ from RT.
        for ra, rb, low in product([4 << 16, 0] if primary in (31, 59) else all_ra,
                                   (8 << 11, 0), range(2048)):
            yield primary << 26 | ra | rb | low, NOP
    for primary, rt, low in product((6, *range(48, 58), 61), (0, 1 << 21), range(16)):
        yield primary << 26 | rt | 4 << 16 | low, NOP
    for prefix, primary in product((0x04000000, 0x06000000), range(64)):
        yield prefix, primary << 26 | 4 << 16
    for primary, ra, low in product(range(32, 35), all_ra, range(64)):
        yield 0x05000000, primary << 26 | ra | low
    for low in range(2048):
        yield 0x07900000, 59 << 26 | 4 << 16 | 8 << 11 | low


@functools.cache
def instructions(cpu):
    """A list of (text, words, units), for each name and each half of the VSRs."""
    pairs = list(sweep())
    Path('sweep').write_bytes(b''.join(struct.pack('>II', *pair) for pair in pairs))
    listing = command(CROSS_CC.replace('gcc', 'objdump'), '-D', '-EB', '-bbinary',
                      '-mpowerpc:common64', f'-M{cpu},raw', '--no-show-raw-insn',
                      'sweep').out
    found = {}
    for address, name, operands in re.findall(r'(?m)^ *(\w*[08]):\t([a-z]\S*) *(.*)',
                                              listing):
        halves = tuple(int(n) // 32 for n in re.findall(r'vs(\d+)', operands))
        found.setdefault((name, halves), (f'{name} {operands}',
                                          pairs[int(address, 16) // 8]))
    result = []
    for (name, halves), (text, words) in found.items():
        # These came with POWER9, but binutils takes them for older.
        if cpu == 'power8' and name.startswith('vabsdu'):
            continue
        for pattern, units in UNITS:
            if re.fullmatch(pattern, name):
                half = halves[0] if '|' in units else 0
                result.append((text, words, units.split('|')[half]))
                break
        else:
            assert not re.search(r'\b(f|v|vs|a)\d', text), f'{text} has no unit'
    return result


def run(cpu, cases):
    """Give a letter for each pair of words and MSR."""
    Path('cases').write_bytes(b''.join(struct.pack('>IIQ', *words, msr)
                                       for words, msr in cases))
    command(CROSS_CC, '-mbig-endian', '-mabi=elfv2', '-static', '-nostdlib',
            '-Wl,-N,--no-warn-rwx-segments,--build-id=none,-Ttext=0',
            Path(__file__).with_name('units.S'), '-o', 'units')
    with Qemu([assets.qemu(), '-M', 'subprot', '-cpu', cpu, '-nographic',
               '-kernel', Path('units').resolve()]) as qemu:
        letters = qemu.expect(r'\.\n').strip('.\n')
    assert len(letters) == len(cases)
    return letters


@pytest.mark.parametrize('cpu', ['power8', 'power9', 'power10'])
def test_units(cpu):
    """Privileged code tests the MSR as it runs, and user code as it is translated."""
    assert len(instructions(cpu)) > 1000
    settings = [(state, on) for state in (PRIVILEGED, PROBLEM_STATE)
                for on in ('', 'f', 'v', 'x', 'fv', 'fx', 'vx', 'fvx')]
    letters = iter(run(cpu, [(words, state + sum(MSR_BITS[unit] for unit in on))
                             for _, words, _ in instructions(cpu)
                             for state, on in settings]))
    wrong = {}
    for text, _, units in instructions(cpu):
        got = ''.join(next(letters) for _ in settings)
        expected = ''.join(next((unit for unit in units if unit not in on), '[nN]')
                           for _, on in settings)
        if not re.fullmatch(expected, got):
            wrong.setdefault(text.split()[0], f'{text} needs {units}: {got}')
    assert not wrong, '\n'.join(wrong.values())
