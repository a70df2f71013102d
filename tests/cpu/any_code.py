# SPDX-License-Identifier: GPL-2.0-or-later
"""Seeded sequences of all instructions that binutils knows, for any-code.c."""
import functools
import random
import re
import struct
import tempfile
from collections import defaultdict

from harness.commands import command

EXTENDED = 4, 19, 30, 31, 59, 60, 63
PREFIX, NOP = 1, 0x60000000
# Branches are made apart.  The others wait, or give what differs from run to run.
LEFT_OUT = re.compile(r'b(?!cd|perm|r[hwd])|sc|rf|hrf|urf|mftb|darn|wait|m[ft]spr|hash'
                      r'|mfbhrbe|icbi|t(?:w|d)|copy|paste|cpabort|attn')
MOVES_OF_SPRS = [31 << 26 | t << 21 | spr % 32 << 16 | spr // 32 << 11 | xo << 1
                 for t in (0, 3, 12) for spr in (1, 256) for xo in (339, 467)]
MOVES_FROM_BRANCH_SPRS = [31 << 26 | t << 21 | spr << 16 | 339 << 1
                          for t in (0, 3) for spr in (8, 9)]
# Regular expressions for the mnemonics of one sequence
THEMES = ('.', r'(?!x|v|f|d|pm|l|st|pl|pst)', r'p?(l|st)[bhwd]|addi$|paddi|cmp|or$',
          r'f|p?lf|p?stf|xs(?!.*q)|mffs|m[ft]vsr',
          r'f(n?m)?(add|sub|mul|div)s$|frsp$|lfs|stfs|fcmpu|fmr$|fneg$|fctiwz$',
          r'(f|xs)(n?m)?(add|sub|mul|div)([am]?dp)?$|lfd$|stfd$|fcmpu|fc[ft]id$',
          r'xv.*[sd]p$|xvf..ger|xx|p?lxv|p?stxv', r'v|lv|stv|xx|m[ft]vsr',
          r'(add|subf)(c|e|ze|me|ic)\.?$|sra|isel|cr|cmp|setb|m[ft]o?cr')


def disassemble(words):
    """The text of each instruction, and its words."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(struct.pack(f'<{len(words)}I', *words))
        file.flush()
        text = command('powerpc64le-linux-gnu-objdump', '-Dz', '-bbinary', '-EL',
                       '-mpowerpc:common64', '-Mpower10,raw', '--no-show-raw-insn',
                       file.name).out
    lines = [(int(at, 16) // 4, rest)
             for at, rest in re.findall(r'(?m)^ *(\w+):\t(.*)', text)]
    ends = [at for at, _ in lines[1:]] + [len(words)]
    return [(rest, tuple(words[at:end])) for (at, rest), end in zip(lines, ends)]


def field(rng):
    """Often 0 or one of a few, of which some stay in the host's registers."""
    return rng.choice((0, 0, 1, 3, 4, 4, 12, 12, rng.randrange(32)))


def with_fields(rng, primary, low, a=None):
    a = field(rng) if a is None else a
    return primary << 26 | field(rng) << 21 | a << 16 | low


def first_words(rng):
    for primary in range(2, 64):
        if primary in EXTENDED:
            for low in range(2048):
                for a in (*range(32 if primary in (4, 60) else 0), *[None] * 12):
                    yield with_fields(rng, primary, field(rng) << 11 | low, a)
            continue
        for _ in range(300):
            # Keep most accesses near their pointers.
            near = primary >= 32 or primary == 6 or rng.random() < 0.5
            low = (rng.randrange(-160, 160) if near else rng.getrandbits(16)) & 0xffff
            word = with_fields(rng, primary, low)
            yield word
            high = rng.choice((0x3ffff * (low >> 15),) * 3 + (rng.getrandbits(18),))
            yield from (NOP, PREFIX << 26 | rng.choice((0, 0, 1, 2, 2, 3)) << 24
                        | (rng.random() < 0.1) << 20 | high, word)


@functools.cache
def instructions():
    """For each mnemonic, some of its encodings."""
    rng, found = random.Random(1), defaultdict(list)

    def learn(words):
        for text, encoding in disassemble(words):
            name = text.split()[0]
            if not name.startswith('.') and not LEFT_OUT.match(name):
                found[name].append(encoding)

    learn(list(first_words(rng)))
    rare = [words[0][0] for words in found.values() if len(words) < 40]
    learn([word & ~(31 << shift) | field(rng) << shift for word in rare
           if word >> 26 != PREFIX for shift in (11, 16, 21) * 15])
    found['mtspr'] = [(word,) for word in MOVES_OF_SPRS + MOVES_FROM_BRANCH_SPRS]
    return dict(found)


def aligned(encodings):
    """Their words.  A prefix must not be the last word of 64 bytes."""
    words = []
    for encoding in encodings:
        words += [NOP] * (len(encoding) == 2 and len(words) % 16 == 15) + [*encoding]
    return words


def singles(repeats):
    """Each mnemonic alone, and once with a bit changed, which may be reserved."""
    rng = random.Random(2)
    for name, encodings in instructions().items():
        for _ in range(repeats):
            yield list(rng.choice(encodings))
        *prefix, word = rng.choice(encodings)
        if name != 'mtspr':
            yield [*prefix, word ^ 1 << rng.randrange(11, 26)]


def branch(rng, room):
    """Forward by at most @room words; or to LR, where the sequence ends."""
    options = rng.choice((4, 12, 4, 12, 16, 18, 20, 0, 10))
    condition = options << 21 | rng.choice((0, 1, 2, 3, rng.randrange(32))) << 16
    distance = 4 * rng.randint(1, min(room, rng.choice((3, 20))))
    return rng.choice((16 << 26 | condition | distance,) * 8 + (
        18 << 26 | distance, 19 << 26 | condition | 16 << 1, 0x4c00012c))


def sequences(count):
    rng = random.Random(3)
    themes = [[encodings for name, encodings in instructions().items()
               if re.match(theme, name)] for theme in THEMES]
    for _ in range(count):
        theme = rng.choice(themes)
        words = aligned(rng.choice(rng.choice(theme))
                        for _ in range(rng.choice((3, 6, 12, 30))))
        words += [NOP]
        for at in rng.sample(range(len(words)), rng.choice((0, 0, 1, len(words) // 3))):
            if all(word >> 26 != PREFIX for word in words[max(at - 1, 0):at + 1]):
                words[at] = branch(rng, len(words) - at)
        if rng.random() < 0.3 and all(word >> 26 not in (16, 19) for word in words):
            words.append(16 << 26 | 16 << 21 | -4 * len(words) & 0xfffc)  # bdnz
        yield words


def pack(cases):
    return b''.join(struct.pack(f'<{len(words) + 1}I', len(words), *words)
                    for words in cases)
