# SPDX-License-Identifier: GPL-2.0-or-later
"""Seeded operands, which favour the values where arithmetic goes wrong."""
from .binary import FINITE, QUIET, NAN, Float, Number
from .state import ones


def pattern(rng, bits):
    """Bits that are random, sparse or in runs, or that end in a tie or near one."""
    kind, cut = rng.randrange(7), rng.randrange(bits)
    if kind < 2:
        return rng.getrandbits(bits)
    if kind == 2:
        return 1 << cut | rng.getrandbits(1) << rng.randrange(bits)
    if kind == 3:
        return ones(bits) >> cut << rng.randint(0, cut)
    if kind == 4:
        return rng.choice((0, 0, 1, ones(bits), ones(bits) - 1))
    return tie(rng, bits, cut)


def tie(rng, bits, cut):
    head = rng.choice((rng.getrandbits(bits), rng.getrandbits(bits), -1)) >> cut
    return ((head | 1) << cut) + rng.choice((0, 0, 1, -1)) & ones(bits)


def whole(rng, bits):
    """An integer, for reading with or without a sign."""
    value = pattern(rng, bits) >> rng.choice((0, rng.randrange(bits)))
    edge = rng.choice((0, 1, -1, 1 << bits - 1, ones(bits - 1)))
    return rng.choice((value, value, value, -value, edge)) & ones(bits)


def floating(rng, source, result, ordinary):
    """The bits of a number in the format @source, on its way to @result."""
    fraction, sign = pattern(rng, source.fraction), rng.getrandbits(1)
    kind = 0 if ordinary else rng.randrange(12)
    if kind < 2:
        exponent = rng.randint(-6, 6)
    elif kind < 4:
        return source.join(sign, rng.choice((0, source.top)), 0)
    elif kind < 6:
        return source.join(sign, (0, source.top)[kind - 4], fraction or 1)
    elif kind == 6:
        exponent = rng.randint(source.emin, source.emax)
    elif not isinstance(result, Float):
        exponent = rng.choice((-1, 0, result.bits, result.bits - 1, result.bits - 2,
                               rng.randint(0, result.bits)))
    elif kind == 7:
        exponent = rng.randint(-3, source.precision + 1)
    else:
        exponent = rng.choice((
            result.emax, result.emin, result.emin - 1, result.emax // 2, 0, -1,
            result.emin // 2, result.emin - rng.randint(0, result.precision + 1),
            result.emin + result.fraction, -result.precision)) + rng.randint(-1, 1)
    if isinstance(result, Float) and result.precision < source.precision:
        if rng.random() < 0.3:
            fraction = tie(rng, source.fraction, source.fraction - result.precision)
    return source.join(sign, min(max(exponent + source.emax, 0), source.top - 1),
                       fraction)


def double_rounding_trap(rng, source, result):
    """Two factors whose product is a tie, and an addend that barely breaks it."""
    bits = rng.randint(2, result.precision - 2)
    factors = [Number(FINITE, rng.getrandbits(1), 1 << n | 1, -n)
               for n in (bits, result.precision - bits)]
    addend = Number(FINITE, rng.getrandbits(1), 1, -rng.randint(54, 120))
    return [source.encode(x) for x in (*factors, addend)]


def operands(rng, source, result, count, ordinary):
    """The bits of the @count operands of one operation."""
    if not isinstance(source, Float):
        value = whole(rng, source.bits)
        if source.bits > result.precision + 1 and rng.random() < 0.3:
            value = tie(rng, source.bits - 1, source.bits - result.precision - 2)
        return [value]
    values = [floating(rng, source, result, ordinary) for _ in range(count)]
    kind = rng.randrange(12) if count > 1 else None
    sign = rng.getrandbits(1) << source.bits - 1
    if kind == 0:
        # Equal, opposite or neighbours
        values[-1] = values[0] ^ sign ^ rng.choice((0, 0, 1))
        if count == 3:
            values[1] = source.join(0, source.emax, rng.getrandbits(1))
    elif kind == 1 and count == 3:
        values = double_rounding_trap(rng, source, result)
    elif kind == 2 and not ordinary:
        nans = [source.encode(Number(NAN, 0, payload | rng.getrandbits(110)))
                for payload in (QUIET, QUIET >> 1)]
        special = [0, 0, *[source.join(0, source.top, 0)] * 2, *nans]
        values = [rng.choice(special) | rng.getrandbits(1) << source.bits - 1
                  for _ in values]
    return values
