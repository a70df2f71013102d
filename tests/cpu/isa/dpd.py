# SPDX-License-Identifier: GPL-2.0-or-later
"""The decimal formats of IEEE 754, in the densely packed encoding."""
from decimal import Context, Decimal

from .state import ones

# The ten bits for the digits abcd, efgh and ijkm, by the value of aei
DECLET_BITS = ('bcdfgh0jkm', 'bcdfgh100m', 'bcdjkh101m', 'bcd10h111m',
               'jkdfgh110m', 'fgd01h111m', 'jkd00h111m', '00d11h111m')


def declet(value):
    bit = dict(zip('abcdefghijkm01', f'{int(str(value), 16):012b}01'))
    pattern = DECLET_BITS[int(bit['a'] + bit['e'] + bit['i'], 2)]
    return int(''.join(bit[letter] for letter in pattern), 2)


DECLETS = [declet(value) for value in range(1000)]
VALUES = {bits: value for value, bits in enumerate(DECLETS)}


def with_payload(nan, kind, length):
    """A NaN of this kind ("n" or "N"), with at most the last @length digits"""
    sign, digits, _ = nan.as_tuple()
    return Decimal((sign, digits[-length:] if length else digits, kind))


class Format:
    def __init__(self, bits):
        self.bits, self.precision = bits, bits * 9 // 32 - 2
        self.emax = 3 << bits // 16 + 3
        self.adjustment = self.emax * 3 // 2
        # The range of the last digit's exponent
        self.highest = self.emax - self.precision + 1
        self.lowest = 2 - self.emax - self.precision
        self.declets = self.precision // 3
        self.continuation = bits - 6 - 10 * self.declets

    def context(self, rounding):
        return Context(self.precision, rounding, 1 - self.emax, self.emax, clamp=1,
                       traps=[])

    def encode(self, x):
        sign, digits, exponent = x.as_tuple()
        value = int(''.join(map(str, (0, *digits))))
        if x.is_finite():
            lead = value // 1000 ** self.declets
            top, rest = divmod(exponent - self.lowest, 1 << self.continuation)
            head = top << 3 | lead if lead < 8 else 24 | top << 1 | lead & 1
        else:
            head, rest = 30 + x.is_nan(), x.is_snan() << self.continuation - 1
        return (((sign << 5 | head) << self.continuation | rest) << 10 * self.declets |
                sum(DECLETS[value // 1000 ** n % 1000] << 10 * n
                    for n in range(self.declets)))

    def decode(self, bits):
        sign, head = '+-'[bits >> self.bits - 1], bits >> self.bits - 6 & 31
        rest = bits >> 10 * self.declets & ones(self.continuation)
        value = sum(VALUES[bits >> 10 * n & 1023] * 1000 ** n
                    for n in range(self.declets))
        if head >= 30:
            nan = 's' * (rest >> self.continuation - 1) + f'NaN{value}'
            return Decimal(sign + (nan if head == 31 else 'Inf'))
        top, lead = divmod(head, 8) if head < 24 else (head >> 1 & 3, 8 | head & 1)
        return Decimal(f'{sign}{lead * 1000 ** self.declets + value}'
                       f'E{(top << self.continuation | rest) + self.lowest}')

    def result_class(self, x):
        """The value for FPRF, in place."""
        sign = x.is_signed()
        return (0x01 if x.is_snan() else 0x11 if x.is_nan() else
                (0x02, 0x12)[sign] if x.is_zero() else
                (4, 8)[sign] | x.is_infinite() |
                x.is_subnormal(self.context(None)) << 4) << 12


SHORT, LONG, EXTENDED = Format(32), Format(64), Format(128)
