# SPDX-License-Identifier: GPL-2.0-or-later
"""The FPU and VSX instructions that round: arithmetic and conversions."""
from . import binary
from .binary import (AWAY, BFLOAT, DOWN, EXTENDED, HALF, ODD, QUAD,
                     SINGLE, TO_ZERO, UP, Integer)
from .lanes import (DOUBLEWORDS, DP, QP, SP, VDP, VSP, WORDS, estimate, filler, lanes,
                    layout, store, store_numbers)
from .state import FI, FPRF, FR, VE, ZE, Instruction, ones

FPU, SCALAR, VECTOR, QUADS = [], [], [], []
VSX = (('xs', 'dp', DP, DP), ('xs', 'sp', DP, SP), ('xv', 'dp', VDP, VDP),
       ('xv', 'sp', VSP, VSP))


def define(name, operands, cpu, fill, model, **more):
    """Add to the family that the name implies, with a record form for the FPU."""
    family, bank = ((FPU, 'f') if name[0] == 'f' else (QUADS, 'v') if 'qp' in name else
                    (SCALAR if name[1] == 's' else VECTOR, 'x'))
    bank = more.pop('bank', bank)
    has_record = more.pop('has_record', family is FPU and 'T' in operands)
    for dot in ('', '.')[:1 + has_record]:
        family.append(Instruction(name + dot, operands, bank, cpu, fill, model, **more))


def rounding(name, operands, letters, source, result, operation, cpu=8, mode=None,
             negate=False):
    """letters: the operands in the order in which @operation takes them"""
    def model(step):
        # The mode also decides the sign of an exact zero sum.
        step.mode = step.mode if mode is None else mode
        numbers = [result.format.round(step, operation(step, *lane), step.mode)
                   for lane in lanes(step, letters, source)]
        store_numbers(step, result, [-x if negate else x for x in numbers],
                      keeps_range=name == 'frsp')
    define(name, operands, cpu, filler(letters, source, result.format), model)


def quad_rounding(name, *arguments, **more):
    rounding(name, *arguments, cpu=9, **more)
    rounding(name + 'o', *arguments, cpu=9, mode=ODD, **more)


def conversion(name, source, result, cpu=8):
    rounding(name, 'TB', 'B', source, result, binary.convert, cpu)


def estimating(name, source, result, operation, bits):
    def model(step):
        exact = [operation(step, *lane) for lane in lanes(step, 'B', source)]
        store_numbers(step, result, [estimate(step, result, shift, x, bits)
                                     for shift, x in zip(result.shifts, exact)])
        if len(exact) == 1:
            step.undefined_fpscr(FR | FI)
    # Whether the other exceptions occur depends on the estimate.
    define(name, 'TB', 8, filler('B', source, result.format), model, enables=VE | ZE)


def to_integral(name, place, mode, exact=False):
    def model(step):
        store_numbers(step, place, [
            binary.to_integral(step, x, step.mode if mode is None else mode, exact)
            for x, in lanes(step, 'B', place)])
    define(name, 'TB', 8, filler('B', place, Integer(place.format.precision, 1)), model)


def to_integer(name, source, result, cpu=8, mode=TO_ZERO, undefined=0):
    def model(step):
        stored = store(step, result, [
            result.format.convert(step, x, step.mode if mode is None else mode)
            for x, in lanes(step, 'B', source)], undefined)
        if len(result.shifts) == 1:
            step.set_fpscr(step.rounded, FR | FI)
            step.undefined_fpscr(FPRF * stored)
    define(name, 'TB', cpu, filler('B', source, result.format), model)


def quad_mode(step):
    r, rmc = step.imm
    return rmc if r else step.mode if rmc else AWAY


def quad_modes(rng):
    return rng.choice(((0, 0), (0, 3), (1, 0), (1, 1), (1, 2), (1, 3)))


def quad_to_integral(exact):
    def model(step):
        (x,), = lanes(step, 'B', QP)
        store_numbers(step, QP, [binary.to_integral(step, x, quad_mode(step), exact)])
        # Unsettled: whether xsrqpix reports an increment
        step.undefined_fpscr(step.rounded & FR)
    return model


def quad_to_extended(step):
    (x,), = lanes(step, 'B', QP)
    store_numbers(step, layout(EXTENDED, 0, stored=QUAD),
                  [EXTENDED.round(step, binary.convert(step, x), quad_mode(step))])


def silent_conversion(name, source, result, cpu=8):
    def model(step):
        store(step, result, [result.stored.encode(x)
                             for x, in lanes(step, 'B', source)])
    define(name, 'TB', cpu, filler('B', source), model)


def define_arithmetic():
    # The FPU's single-precision results are undefined unless the operands are single.
    fpu = ('', DP), ('s', SP)
    for stem, letters, operation in (
            ('add', 'AB', binary.add), ('sub', 'AB', binary.subtract),
            ('mul', 'AB', binary.multiply), ('div', 'AB', binary.divide),
            ('sqrt', 'B', binary.square_root)):
        for suffix, place in fpu:
            rounding(f'f{stem}{suffix}', 'T' + letters, letters, place, place,
                     operation)
        for prefix, suffix, source, result in VSX:
            rounding(prefix + stem + suffix, 'T' + letters, letters, source, result,
                     operation)
        quad_rounding(f'xs{stem}qp', 'T' + letters, letters, QP, QP, operation)
    for stem in 'madd', 'msub', 'nmadd', 'nmsub':
        operation = binary.multiply_add if 'add' in stem else binary.multiply_subtract
        negate = stem[0] == 'n'
        for suffix, place in fpu:
            rounding(f'f{stem}{suffix}', 'TACB', 'ACB', place, place, operation,
                     negate=negate)
        for prefix, suffix, source, result in VSX:
            for kind, letters in ('a', 'ABT'), ('m', 'ATB'):
                rounding(prefix + stem + kind + suffix, 'TAB', letters, source, result,
                         operation, negate=negate)
        quad_rounding(f'xs{stem}qp', 'TAB', 'ABT', QP, QP, operation, negate=negate)
    for stem, operation, bits in (('re', binary.reciprocal, 8),
                                  ('rsqrte', binary.reciprocal_root, 5)):
        for suffix, place in fpu:
            estimating(f'f{stem}{suffix}', place, place, operation, bits)
        for prefix, suffix, source, result in VSX:
            estimating(prefix + stem + suffix, source, result, operation, 14)


def define_integral():
    for letter, mode in ('', AWAY), ('z', TO_ZERO), ('p', UP), ('m', DOWN), ('c', None):
        if mode is not None:
            to_integral('fri' + (letter or 'n'), DP, mode)
        for stem, place in ('xsrdpi', DP), ('xvrdpi', VDP), ('xvrspi', VSP):
            to_integral(stem + letter, place, mode, exact=mode is None)
    integral = filler('B', QP, Integer(QUAD.precision, 1))
    for name, fill, model in (('xsrqpi', integral, quad_to_integral(False)),
                              ('xsrqpix', integral, quad_to_integral(True)),
                              ('xsrqpxp', filler('B', QP, EXTENDED), quad_to_extended)):
        define(name, 'ITBI', 9, fill, model, immediates=quad_modes)


def define_float_conversions():
    word, even_words = layout(SINGLE, 96), layout(SINGLE, 96, 32)
    halves, bfloats = layout(HALF, *WORDS), layout(BFLOAT, *WORDS)
    for row in (('frsp', DP, SP), ('xsrsp', DP, SP), ('xscvspdp', word, DP),
                ('xscvdpsp', DP, word._replace(doubled=True)),
                ('xvcvspdp', even_words, VDP),
                ('xvcvdpsp', VDP, even_words._replace(doubled=True)),
                ('xscvdphp', DP, layout(HALF, 64), 9),
                ('xscvhpdp', layout(HALF, 64), DP, 9), ('xscvdpqp', DP, QP, 9),
                ('xvcvsphp', VSP, halves, 9), ('xvcvhpsp', halves, VSP, 9),
                ('xvcvspbf16', VSP, bfloats, 10)):
        conversion(*row)
    quad_rounding('xscvqpdp', 'TB', 'B', QP, DP, binary.convert)
    silent_conversion('xscvspdpn', word, DP)
    silent_conversion('xscvdpspn', SP, word._replace(doubled=True))
    silent_conversion('xvcvbf16spn', bfloats, VSP, 10)


def define_integer_conversions(s):
    """s: "s" for the signed ones, "u" for the unsigned"""
    word, long, quad = (Integer(bits, s == 's') for bits in (32, 64, 128))
    u, scalar = s.strip('s'), layout(long, 64)
    words, longs = layout(word, *WORDS), layout(long, *DOUBLEWORDS)
    for z, mode in ('', None), ('z', TO_ZERO):
        to_integer(f'fctid{u}{z}', DP, scalar, mode=mode)
        to_integer(f'fctiw{u}{z}', DP, layout(word, 64), mode=mode,
                   undefined=ones(32) << 96)
    for row in ((f'xscvdp{s}xds', DP, scalar),
                (f'xscvdp{s}xws', DP, layout(word, 96, doubled=True)),
                (f'xvcvdp{s}xds', VDP, longs), (f'xvcvsp{s}xws', VSP, words),
                (f'xvcvdp{s}xws', VDP, layout(word, 96, 32, doubled=True)),
                (f'xvcvsp{s}xds', layout(SINGLE, 96, 32), longs),
                (f'xscvqp{s}dz', QP, scalar, 9),
                (f'xscvqp{s}wz', QP, layout(word, 64, stored=long), 9),
                (f'xscvqp{s}qz', QP, layout(quad, 0), 10)):
        to_integer(*row)
    for row in ((f'fcfid{u}', scalar, DP), (f'fcfid{u}s', scalar, SP),
                (f'xscv{s}xddp', scalar, DP), (f'xscv{s}xdsp', scalar, SP),
                (f'xvcv{s}xddp', longs, VDP), (f'xvcv{s}xwsp', words, VSP),
                (f'xvcv{s}xdsp', longs, layout(SINGLE, 96, 32, doubled=True)),
                (f'xvcv{s}xwdp', layout(word, 96, 32), VDP),
                (f'xscv{s}dqp', scalar, QP, 9),
                (f'xscv{s}qqp', layout(quad, 0), QP, 10)):
        conversion(*row)


define_arithmetic()
define_integral()
define_float_conversions()
define_integer_conversions('s')
define_integer_conversions('u')
