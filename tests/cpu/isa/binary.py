# SPDX-License-Identifier: GPL-2.0-or-later
"""Binary floating-point formats, exact operations, and rounding.

An operation returns an unrounded Number, and adds its exceptions to step.raised.
"""
from collections import namedtuple
from math import isqrt

from .state import (FI, FR, OE, OX, UE, UN, UX, VXCVI, VXIDI, VXIMZ, VXISI, VXSNAN,
                    VXSQRT, VXZDZ, XX, ZX, ones, order, signed)

NEAREST, TO_ZERO, UP, DOWN, AWAY, ODD = range(6)
FINITE, INFINITE, NAN = range(3)

# A NaN's payload is aligned as in quad precision.
PAYLOAD_BITS = 112
QUIET = 1 << PAYLOAD_BITS - 1

# Quotients and roots have this many bits, and then a sticky bit.
GUARD = 300


class Number(namedtuple('Number', 'kind sign digits exponent', defaults=(0, 0))):
    """If finite, (-1) ** sign * digits * 2 ** exponent."""

    is_nan = property(lambda x: x.kind == NAN)
    is_infinite = property(lambda x: x.kind == INFINITE)
    is_zero = property(lambda x: x.kind == FINITE and not x.digits)
    is_ordinary = property(lambda x: x.kind == FINITE and x.digits != 0)
    is_signalling = property(lambda x: x.kind == NAN and not x.digits & QUIET)
    magnitude = property(lambda x: x.exponent + x.digits.bit_length() - 1)

    def __neg__(self):
        """Arithmetic never changes the sign of a NaN."""
        return self if self.is_nan else Number(self.kind, 1 - self.sign, *self[2:])

    def scale(self, power):
        return Number(*self[:3], self.exponent + power)


DEFAULT_NAN = Number(NAN, 0, QUIET)
ZERO, ONE = Number(FINITE, 0), Number(FINITE, 0, 1)


class Float:
    def __init__(self, exponent_bits, precision):
        self.precision, self.bits = precision, exponent_bits + precision
        self.fraction = precision - 1
        self.top = ones(exponent_bits)
        self.emax = self.top >> 1
        self.emin = 1 - self.emax
        # An enabled overflow or underflow moves the exponent by this much.
        self.adjustment = 3 << exponent_bits - 2

    def fields(self, bits):
        return (bits >> self.bits - 1, bits >> self.fraction & self.top,
                bits & ones(self.fraction))

    def join(self, sign, exponent, fraction):
        return sign << self.bits - 1 | exponent << self.fraction | fraction

    def decode(self, bits):
        sign, exponent, fraction = self.fields(bits)
        if exponent == self.top:
            return Number(NAN if fraction else INFINITE, sign,
                          fraction << PAYLOAD_BITS - self.fraction)
        return Number(FINITE, sign, fraction | bool(exponent) << self.fraction,
                      max(exponent, 1) - self.emax - self.fraction)

    def encode(self, x):
        """@x must be representable."""
        if x.kind != FINITE:
            return self.join(x.sign, self.top, x.digits >> PAYLOAD_BITS - self.fraction)
        if not x.digits:
            return self.join(x.sign, 0, 0)
        magnitude = max(x.magnitude, self.emin)
        shift = x.exponent - magnitude + self.fraction
        digits = x.digits << shift if shift >= 0 else x.digits >> -shift
        return self.join(x.sign, magnitude - self.emin, 0) + digits

    def is_tiny(self, x):
        return x.is_ordinary and x.magnitude < self.emin

    def result_class(self, x):
        """The value for FPRF, in place."""
        return (0x11 if x.is_nan else (0x02, 0x12)[x.sign] if x.is_zero else
                (4, 8)[x.sign] | x.is_infinite | self.is_tiny(x) << 4) << 12

    def round(self, step, x, mode):
        step.rounded, step.overflowed, step.scaled = 0, False, False
        if x.is_nan:
            dropped = ones(PAYLOAD_BITS - self.fraction)
            return Number(NAN, x.sign, x.digits & ~dropped)
        if not x.is_ordinary:
            return x
        # Power detects tininess before rounding.
        tiny = self.is_tiny(x)
        if tiny and step.enables & UE:
            step.raised |= UX
            step.scaled = True
            return round_at(step, x, x.magnitude - self.fraction, mode).scale(
                self.adjustment)
        x = round_at(step, x, max(x.magnitude, self.emin) - self.fraction, mode)
        if tiny and step.rounded:
            step.raised |= UX
        if x.magnitude <= self.emax:
            return x
        step.raised |= OX
        if step.enables & OE:
            step.scaled = True
            return x.scale(-self.adjustment)
        step.raised |= XX
        step.rounded, step.overflowed = FI, True
        if mode in (NEAREST, (UP, DOWN)[x.sign]):
            return Number(INFINITE, x.sign)
        return Number(FINITE, x.sign, ones(self.precision), self.emax - self.fraction)


class Integer(namedtuple('Integer', 'bits is_signed')):
    def decode(self, bits):
        value = signed(bits, self.bits) if self.is_signed else bits
        return Number(FINITE, int(value < 0), abs(value))

    def convert(self, step, x, mode):
        """Round, and saturate."""
        low = -self.is_signed << self.bits - 1
        high = low + ones(self.bits)
        raised = step.raised
        if x.kind == FINITE:
            value = integer(round_at(step, x, 0, mode), 0)
            if low <= value <= high:
                return value
        step.raised, step.rounded = raised | VXCVI | VXSNAN * x.is_signalling, 0
        return low if x.sign or x.is_nan else high


HALF, BFLOAT, SINGLE = Float(5, 11), Float(8, 8), Float(8, 24)
DOUBLE, EXTENDED, QUAD = Float(11, 53), Float(15, 64), Float(15, 113)


def integer(x, exponent):
    """@x in units of 2 ** @exponent, which must divide it."""
    return (-x.digits if x.sign else x.digits) << x.exponent - exponent


def round_at(step, x, exponent, mode):
    """Round to a multiple of 2 ** @exponent."""
    step.rounded = 0
    shift = exponent - x.exponent
    if shift <= 0:
        return x
    digits, rest, half = x.digits >> shift, x.digits & ones(shift), 1 << shift - 1
    if rest:
        up = (rest + (digits & 1) > half, False, not x.sign, x.sign, rest >= half,
              not digits & 1)[mode]
        digits += up
        step.raised |= XX
        step.rounded = FI | FR * up
    return Number(FINITE, x.sign, digits, exponent)


def first_nan(step, *operands):
    """The first NaN, made quiet, or None."""
    nans = [x for x in operands if x.kind == NAN]
    if not nans:
        return None
    step.raised |= VXSNAN * any(x.is_signalling for x in nans)
    return Number(NAN, nans[0].sign, nans[0].digits | QUIET)


def invalid(step, reason):
    step.raised |= reason
    return DEFAULT_NAN


def convert(step, x):
    return first_nan(step, x) or x


def add(step, a, b):
    if nan := first_nan(step, a, b):
        return nan
    if a.is_infinite and b.is_infinite and a.sign != b.sign:
        return invalid(step, VXISI)
    if a.is_infinite or b.is_infinite:
        return a if a.is_infinite else b
    exponent = min(a.exponent, b.exponent)
    total = integer(a, exponent) + integer(b, exponent)
    sign = total < 0 if total else a.sign if a.sign == b.sign else step.mode == DOWN
    return Number(FINITE, int(sign), abs(total), exponent)


def subtract(step, a, b):
    return add(step, a, -b)


def multiply(step, a, b):
    if nan := first_nan(step, a, b):
        return nan
    if a.is_infinite or b.is_infinite:
        return (invalid(step, VXIMZ) if a.is_zero or b.is_zero else
                Number(INFINITE, a.sign ^ b.sign))
    return Number(FINITE, a.sign ^ b.sign, a.digits * b.digits, a.exponent + b.exponent)


def multiply_add(step, a, b, addend):
    # Infinity times zero is invalid even if the addend is a NaN.
    product = multiply(step, a, b)
    return first_nan(step, a, addend, b) or add(step, product, addend)


def multiply_subtract(step, a, b, subtrahend):
    return multiply_add(step, a, b, -subtrahend)


def divide(step, a, b):
    sign = a.sign ^ b.sign
    if nan := first_nan(step, a, b):
        return nan
    if a.is_infinite:
        return invalid(step, VXIDI) if b.is_infinite else Number(INFINITE, sign)
    if b.is_infinite:
        return Number(FINITE, sign)
    if b.is_zero:
        if a.is_zero:
            return invalid(step, VXZDZ)
        step.raised |= ZX
        return Number(INFINITE, sign)
    shift = GUARD + b.digits.bit_length()
    quotient, rest = divmod(a.digits << shift, b.digits)
    return Number(FINITE, sign, quotient << 1 | bool(rest),
                  a.exponent - b.exponent - shift - 1)


def square_root(step, x):
    if nan := first_nan(step, x):
        return nan
    if x.sign and not x.is_zero:
        return invalid(step, VXSQRT)
    if not x.is_ordinary:
        return x
    square = x.digits << 2 * GUARD + x.exponent % 2
    root = isqrt(square)
    return Number(FINITE, 0, root << 1 | (root * root != square),
                  x.exponent // 2 - GUARD - 1)


def reciprocal(step, x):
    return divide(step, ONE, x)


def reciprocal_root(step, x):
    return reciprocal(step, square_root(step, x))


def to_integral(step, x, mode, exact):
    """Only if @exact is the rounding reported as inexact."""
    if x.kind != FINITE:
        return convert(step, x)
    raised = step.raised
    x = round_at(step, x, 0, mode)
    if not exact:
        step.raised, step.rounded = raised, 0
    return x


def compare(a, b):
    if a.is_nan or b.is_nan:
        return UN
    if a.is_infinite or b.is_infinite:
        return order(*((1 - 2 * x.sign) * x.is_infinite for x in (a, b)))
    exponent = min(a.exponent, b.exponent)
    return order(integer(a, exponent), integer(b, exponent))


def extreme(a, b, wanted):
    """The greater (GT) or lesser (LT) of two numbers, where -0 is less than +0."""
    found = order(b.sign, a.sign) if a.is_zero and b.is_zero else compare(a, b)
    return a if found == wanted else b


def error_bounds(x, bits):
    """The values that are within 2 ** -@bits of @x, relatively."""
    return [Number(FINITE, x.sign, x.digits * ((1 << bits) + error), x.exponent - bits)
            for error in (-1, 1)]
