# SPDX-License-Identifier: GPL-2.0-or-later
"""VMX floating point, which rounds to nearest and never touches the FPSCR."""
import math

from . import binary
from .binary import (DOUBLE, DOWN, FINITE, INFINITE, NEAREST, SINGLE, TO_ZERO, UP,
                     Integer, Number)
from .control import below
from .inspection import RELATIONS, plain, summary
from .lanes import VSP, WORDS, estimate, filler, lanes, layout
from .state import EQ, GT, LT, NJ, SAT, VXCVI, Instruction, ones

INSTRUCTIONS = []


def flush(step, x):
    """In non-Java mode, a denormal operand or a tiny result counts as zero."""
    return Number(FINITE, x.sign) if step.vscr & NJ and SINGLE.is_tiny(x) else x


def define(name, letters, element, source=VSP, result=SINGLE, scaled=False):
    """element(step, shift, *operands): the bits of one word of the result"""
    def model(step):
        inner = plain(step)
        inner.mode = NEAREST
        words = [element(inner, shift, *(flush(step, x) for x in lane)) & ones(32)
                 for shift, lane in zip(WORDS, lanes(step, letters, source))]
        step.write(sum(word << shift for word, shift in zip(words, WORDS)))
        step.vscr = inner.vscr
        if name.endswith('.'):
            step.set_cr(6, summary(words) & (EQ if name == 'vcmpbfp.' else 15))
    instruction = Instruction(name, 'T' + letters + 'I' * scaled, 'v', 8,
                              filler(letters, source, result), model)
    INSTRUCTIONS.append(instruction._replace(immediates=scales) if scaled else
                        instruction)


def scales(rng):
    return rng.choice(((0,), below(32)(rng)))


def rounded(operation, negate=False):
    def element(step, shift, *operands):
        x = SINGLE.round(step, flush(step, operation(step, *operands)), NEAREST)
        return SINGLE.encode(-x if negate else x)
    return element


def estimated(operation, bits):
    def element(step, shift, x):
        exact = operation(step, x)
        if step.vscr & NJ and exact.is_ordinary:
            low, high = map(SINGLE.is_tiny, binary.error_bounds(exact, bits))
            if high or low and SINGLE.decode(step.got_lane(shift, 32)).is_zero:
                return SINGLE.join(exact.sign, 0, 0)
        return SINGLE.encode(estimate(step, VSP, shift, exact, bits))
    return element


def to_float(x):
    return math.ldexp(binary.integer(x, x.exponent), x.exponent)


def from_float(value):
    fraction, exponent = math.frexp(abs(value))
    return Number(FINITE, int(value < 0), int(math.ldexp(fraction, DOUBLE.precision)),
                  exponent - DOUBLE.precision)


def power_of_two(step, x):
    if x.kind != FINITE:
        return binary.first_nan(step, x) or (binary.ZERO if x.sign else x)
    return from_float(2 ** min(max(to_float(x), -200), 200))


def exponential(step, shift, x):
    """The estimate is exact for an integer."""
    if x.kind == FINITE and to_float(x).is_integer():
        return rounded(power_of_two)(step, shift, x)
    return estimated(power_of_two, 4)(step, shift, x)


def logarithm(step, shift, x):
    """The error is at most 1/32, and an eighth of the result unless x is near 1."""
    if not x.is_ordinary or x.sign:
        return SINGLE.encode(binary.first_nan(step, x) or (
            Number(INFINITE, 1) if x.is_zero else binary.DEFAULT_NAN if x.sign else x))
    exact, got = math.log2(to_float(x)), SINGLE.decode(step.got_lane(shift, 32))
    bound = 1 / 32 if abs(to_float(x) - 1) <= 1 / 8 else min(1 / 32, abs(exact) / 8)
    if got.kind == FINITE and abs(to_float(got) - exact) <= bound:
        return SINGLE.encode(got)
    return SINGLE.encode(SINGLE.round(step, from_float(exact), NEAREST))


def to_fixed(form):
    def element(step, shift, x):
        if x.is_nan:
            return 0
        step.raised = 0
        value = form.convert(step, x.scale(*step.imm), TO_ZERO)
        step.vscr |= SAT * bool(step.raised & VXCVI)
        return value
    return element


def bounds(step, shift, a, b):
    return ((not binary.compare(a, b) & (LT | EQ)) << 31 |
            (not binary.compare(a, -b) & (GT | EQ)) << 30)


def define_all():
    define('vaddfp', 'AB', rounded(binary.add))
    define('vsubfp', 'AB', rounded(binary.subtract))
    define('vmaddfp', 'ACB', rounded(binary.multiply_add))
    define('vnmsubfp', 'ACB', rounded(binary.multiply_subtract, negate=True))
    define('vrefp', 'B', estimated(binary.reciprocal, 12))
    define('vrsqrtefp', 'B', estimated(binary.reciprocal_root, 12))
    define('vexptefp', 'B', exponential, result=Integer(7, True))
    define('vlogefp', 'B', logarithm)
    for stem, wanted in ('max', GT), ('min', LT):
        define(f'v{stem}fp', 'AB', rounded(lambda step, a, b, wanted=wanted: (
            binary.first_nan(step, a, b) or binary.extreme(a, b, wanted))))
    for letter, mode in ('n', NEAREST), ('z', TO_ZERO), ('p', UP), ('m', DOWN):
        define('vrfi' + letter, 'B', rounded(
            lambda step, x, mode=mode: binary.to_integral(step, x, mode, False)),
            result=Integer(SINGLE.precision, True))
    for s in 'su':
        word = Integer(32, s == 's')
        define(f'vct{s}xs', 'B', to_fixed(word), result=word, scaled=True)
        define(f'vcf{s}x', 'B', rounded(lambda step, x: x.scale(-step.imm[0])),
               source=layout(word, *WORDS), scaled=True)
    for dot in '', '.':
        define('vcmpbfp' + dot, 'AB', bounds)
        for stem, relation in RELATIONS.items():
            define(f'vcmp{stem}fp{dot}', 'AB', lambda step, shift, a, b, r=relation:
                   -bool(binary.compare(a, b) & r))


define_all()
