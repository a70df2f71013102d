# SPDX-License-Identifier: GPL-2.0-or-later
"""The decimal integer instructions of VMX.

A model returns the result, or None if that is undefined, and CR6.  It raises
ValueError for an operand that is not a valid encoding.
"""
from .operands import whole
from .state import A, B, UN, Instruction, merge, ones, order, signed

LIMIT = 10 ** 31
MINUS = 0xb, 0xd


def unsigned(bits):
    return int(f'{bits:x}')


def digits(value):
    return int(str(value), 16)


def unpack(bits):
    """Whether it is negative, and the magnitude"""
    if bits & 15 < 10:
        raise ValueError
    return bits & 15 in MINUS, unsigned(bits >> 4)


def value_of(bits):
    negative, magnitude = unpack(bits)
    return -magnitude if negative else magnitude


def pack(negative, magnitude, ps):
    return digits(magnitude % LIMIT) << 4 | (0xd if negative else 0xf if ps else 0xc)


def condition(negative, magnitude, overflow=False):
    return order(-magnitude if negative else magnitude, 0) | overflow


def add(a, b, ps, sign=1):
    total = value_of(a) + sign * value_of(b)
    return pack(total < 0, abs(total), ps), order(total, 0) | (abs(total) >= LIMIT)


def set_sign(b, ps):
    return pack(*unpack(b), ps), condition(*unpack(b))


def copy_sign(a, b):
    return merge(a, b, 15), condition(unpack(b)[0], unpack(a)[1])


def shifted(magnitude, a, length, rounds=False):
    count = min(max(signed(a >> 64, 8), -length), length)
    if count > 0:
        return magnitude * 10 ** count
    return (magnitude + rounds * 10 ** -count // 2) // 10 ** -count


def shift(a, b, ps, rounds=False):
    negative, magnitude = unpack(b)
    result = shifted(magnitude, a, 31, rounds)
    return pack(negative, result, ps), condition(negative, magnitude, result >= LIMIT)


def shift_unsigned(a, b):
    lost, result = divmod(shifted(unsigned(b), a, 32), 10 ** 32)
    return digits(result), condition(False, b, lost > 0)


def truncate(a, b, ps):
    negative, magnitude = unpack(b)
    lost, result = divmod(magnitude, 10 ** min(a >> 64 & ones(16), 31))
    return pack(negative, result, ps), condition(negative, magnitude, lost > 0)


def truncate_unsigned(a, b):
    lost, result = divmod(unsigned(b), 10 ** min(a >> 64 & ones(16), 32))
    return digits(result), condition(False, b, lost > 0)


def national(negative, magnitude):
    text = f'{magnitude % 10 ** 7:07}{"+-"[negative]}'
    return int.from_bytes(text.encode('utf-16-be'), 'big')


def from_national(b, ps):
    negative, magnitude = b & 15 == 0xd, int(f'{b:032x}'[3:28:4])
    if b != national(negative, magnitude):
        raise ValueError
    return pack(negative, magnitude, ps), condition(negative, magnitude)


def to_national(b):
    negative, magnitude = unpack(b)
    return (national(negative, magnitude),
            condition(negative, magnitude, magnitude >= 10 ** 7))


def zoned(sign, magnitude, ps):
    text = ''.join('3f'[ps] + digit for digit in f'{magnitude % 10 ** 16:016}')
    return merge(int(text, 16), sign << 4, 0xf0)


def from_zoned(b, ps):
    sign, magnitude = b >> 4 & 15, int(f'{b:032x}'[1::2])
    if b != zoned(sign, magnitude, ps) or ps and sign < 10:
        raise ValueError
    negative = sign in MINUS if ps else sign & 4
    return pack(negative, magnitude, 0), condition(negative, magnitude)


def to_zoned(b, ps):
    negative, magnitude = unpack(b)
    return (zoned(((3, 7), (0xc, 0xd))[ps][negative], magnitude, ps),
            condition(negative, magnitude, magnitude >= 10 ** 16))


def from_quadword(b, ps):
    value = signed(b, 128)
    overflow = abs(value) >= LIMIT
    return (None if overflow else pack(value < 0, abs(value), ps),
            order(value, 0) | overflow)


def to_quadword(b):
    return value_of(b) & ones(128), order(value_of(b), 0)


def any_magnitude(rng, length=31):
    power = 10 ** rng.choice((length, rng.randint(0, length)))
    return rng.choice((0, power - 1, power // 10, power // 2, rng.randrange(power),
                       rng.randrange(power), rng.randrange(power)))


def spoiled(rng, bits):
    """Sometimes replace a nibble, which may make the encoding invalid."""
    if rng.random() < 0.15:
        return merge(bits, rng.getrandbits(128), 15 << 4 * rng.choice(
            (0, 1, 31, rng.randrange(32))))
    return bits


def any_count(rng, ps, bits=8):
    count = rng.choice((rng.randint(-33, 33), rng.randint(0, 33), whole(rng, bits)))
    return merge(rng.getrandbits(128), count << 64, ones(bits) << 64)


KINDS = {
    'packed': lambda rng, ps: spoiled(
        rng, digits(any_magnitude(rng)) << 4 | rng.randint(10, 15)),
    'unsigned': lambda rng, ps: spoiled(rng, digits(any_magnitude(rng, 32))),
    'national': lambda rng, ps: spoiled(
        rng, national(rng.getrandbits(1), any_magnitude(rng, 7))),
    'zoned': lambda rng, ps: spoiled(
        rng, zoned(rng.randint(9 * ps, 15), any_magnitude(rng, 16), ps)),
    'binary': lambda rng, ps: rng.choice((whole(rng, 128), rng.choice((1, -1)) * (
        any_magnitude(rng) + rng.getrandbits(1)) & ones(128))),
    'count': any_count,
    'length': lambda rng, ps: any_count(rng, ps, 16),
}


def define(name, cpu, kinds, has_ps, operation):
    kinds = dict(zip((B, A), reversed(kinds.split())))

    def fill(rng, vsr, immediates):
        for number, kind in kinds.items():
            vsr[number] = KINDS[kind](rng, sum(immediates))

    def model(step):
        try:
            result, cr = operation(*(step.vsr[n] for n in sorted(kinds)), *step.imm)
        except ValueError:
            result, cr = None, UN
        step.write(result or 0, undefined=ones(128) * (result is None))
        step.set_cr(6, cr)

    return Instruction(name, 'T' + 'AB'[-len(kinds):] + 'I' * has_ps, 'v', cpu, fill,
                       model, lambda rng: (rng.getrandbits(1),) * has_ps)


def times_ten(extended, carry):
    def fill(rng, vsr, immediates):
        near_carry = (rng.randint(1, 9) << 128) // 10 + rng.randint(-1, 1)
        vsr[A] = rng.choice((whole(rng, 128), near_carry))
        # The result is undefined unless the carry in is a digit.
        vsr[B] = merge(vsr[B], rng.randrange(10), 15)

    def model(step):
        product = step.vsr[A] * 10 + (step.vsr[B] & 15 if extended else 0)
        step.write(product >> 128 if carry else product & ones(128))

    return Instruction(f'vmul10{extended}{carry}uq', 'TAB' if extended else 'TA', 'v',
                       9, fill, model)


INSTRUCTIONS = [times_ten(e, c) for e in ('', 'e') for c in ('', 'c')] + [
    define(*row) for row in (
        ('bcdadd.', 8, 'packed packed', True, add),
        ('bcdsub.', 8, 'packed packed', True, lambda *operands: add(*operands, -1)),
        ('bcdsetsgn.', 9, 'packed', True, set_sign),
        ('bcdcpsgn.', 9, 'packed packed', False, copy_sign),
        ('bcds.', 9, 'count packed', True, shift),
        ('bcdsr.', 9, 'count packed', True, lambda *operands: shift(*operands, True)),
        ('bcdus.', 9, 'count unsigned', False, shift_unsigned),
        ('bcdtrunc.', 9, 'length packed', True, truncate),
        ('bcdutrunc.', 9, 'length unsigned', False, truncate_unsigned),
        ('bcdcfn.', 9, 'national', True, from_national),
        ('bcdctn.', 9, 'packed', False, to_national),
        ('bcdcfz.', 9, 'zoned', True, from_zoned),
        ('bcdctz.', 9, 'packed', True, to_zoned),
        ('bcdcfsq.', 9, 'binary', True, from_quadword),
        ('bcdctsq.', 9, 'packed', False, to_quadword))]
