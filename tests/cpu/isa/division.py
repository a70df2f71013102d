# SPDX-License-Identifier: GPL-2.0-or-later
"""Integer division, in GPRs and in vectors.  A quotient that overflows is undefined."""
from .operands import whole
from .state import A, B, OV, OV32, SO, Instruction, merge, ones, order, signed


def divide(a, b, bits, is_signed, kind):
    """The bits of the result, or None.  @kind is "div", "dive" or "mod"."""
    if is_signed:
        a, b = signed(a, bits), signed(b, bits)
    if not b:
        return None
    a <<= bits * (kind == 'dive')
    quotient = abs(a) // abs(b) * (-1 if (a < 0) != (b < 0) else 1)
    if quotient != (signed(quotient, bits) if is_signed else quotient & ones(bits)):
        return None
    return (a - quotient * b if kind == 'mod' else quotient) & ones(bits)


def filler(bits, shifts):
    def fill(rng, vsr, immediates):
        for shift in shifts:
            a, b = whole(rng, bits), whole(rng, bits)
            if rng.random() < 0.4:
                # An extended quotient overflows at about these ratios.
                a = (rng.choice((1, -1)) * (signed(b, bits) >> rng.randrange(3)) +
                     rng.randint(-1, 1))
            for number, value in (A, a), (B, b):
                vsr[number] = merge(vsr[number], value << shift, ones(bits) << shift)
    return fill


def scalar(name, cpu, bits, is_signed, kind, overflow='', dot=''):
    def model(step):
        value = divide(*(step.vsr[n] >> 64 & ones(bits) for n in (A, B)), bits,
                       is_signed, kind)
        failed = value is None
        # A word's result leaves the upper word undefined, and so its comparison too.
        step.write((value or 0) << 64, undefined=~(ones(bits) * (not failed) << 64))
        if overflow:
            step.xer = merge(step.xer, -failed, OV | OV32 * (step.cpu > 8))
            step.xer |= SO * failed
        if dot:
            step.set_cr(0, order(signed(value or 0, 64), 0) | step.xer >> 31,
                        undefined=14 * (failed or bits == 32))
    return Instruction(name + overflow + dot, 'TAB', 'r', cpu, filler(bits, [64]),
                       model)


def vector(name, bits, is_signed, kind):
    shifts = range(0, 128, bits)

    def model(step):
        result = 0
        for shift in shifts:
            value = divide(*(step.vsr[n] >> shift & ones(bits) for n in (A, B)), bits,
                           is_signed, kind)
            result |= (step.got_lane(shift, bits) if value is None else value) << shift
        step.write(result)
    return Instruction(name, 'TAB', 'v', 10, filler(bits, shifts), model)


SIZES = {'w': 32, 'd': 64, 'q': 128}
INSTRUCTIONS = [
    *(scalar(f'div{size}{e}{u}', 8, SIZES[size], not u, 'div' + e, overflow, dot)
      for size in 'wd' for e in ('', 'e') for u in ('', 'u') for overflow in ('', 'o')
      for dot in ('', '.')),
    *(scalar(f'mod{s}{size}', 9, SIZES[size], s == 's', 'mod')
      for s in 'su' for size in 'wd'),
    *(vector(f'v{kind}{s}{size}', bits, s == 's', kind)
      for kind in ('div', 'dive', 'mod') for s in 'su' for size, bits in SIZES.items())]
