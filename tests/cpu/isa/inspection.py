# SPDX-License-Identifier: GPL-2.0-or-later
"""The FPU and VSX instructions that do not round: compare, select, test and move."""
from copy import copy

from . import binary
from .arithmetic import define
from .binary import DOUBLE, SINGLE, TO_ZERO
from .lanes import DP, QP, VDP, VSP, filler, lanes, raw_lanes, store
from .state import CR_FIELD, EQ, GT, LT, UN, VE, VXSNAN, VXVC, ones, order

RELATIONS = {'eq': EQ, 'ge': GT | EQ, 'gt': GT}


def compare(step, a, b, ordered):
    if binary.first_nan(step, a, b) and ordered:
        if not (step.enables & VE and (a.is_signalling or b.is_signalling)):
            step.raised |= VXVC
    return binary.compare(a, b)


def to_condition(name, place, cpu, ordered):
    def model(step):
        step.set_condition(compare(step, *lanes(step, 'AB', place)[0], ordered))
    define(name, 'FAB', cpu, filler('AB', place), model)


def summary(truths):
    """CR6 after a vector comparison"""
    return LT * all(truths) | EQ * (not any(truths))


def to_mask(name, place, cpu, relation):
    def model(step):
        truths = [bool(compare(step, a, b, relation != EQ) & relation)
                  for a, b in lanes(step, 'AB', place)]
        stored = store(step, place, [-truth for truth in truths])
        if name.endswith('.'):
            step.set_cr(6, summary(truths), undefined=0 if stored else 15)
    define(name, 'TAB', cpu, filler('AB', place), model)


def compare_exponents(name, place):
    def model(step):
        pair, = raw_lanes(step, 'AB', place)
        step.set_condition(UN if any(place.format.decode(x).is_nan for x in pair) else
                           order(*(place.format.fields(x)[1] for x in pair)))
    define(name, 'FAB', 9, filler('AB', place), model)


def ieee_extreme(a, b, wanted):
    if a.is_nan and b.is_nan or a.is_signalling or b.is_signalling:
        nan = a if a.is_nan else b
        return nan._replace(digits=nan.digits | binary.QUIET)
    return b if a.is_nan else a if b.is_nan else binary.extreme(a, b, wanted)


def c_extreme(a, b, wanted):
    return a if binary.compare(a, b) == wanted else b


def java_extreme(a, b, wanted):
    return a if a.is_nan else b if b.is_nan else binary.extreme(a, b, wanted)


def choosing(name, place, cpu, choose, wanted):
    def model(step):
        pairs = lanes(step, 'AB', place)
        step.raised |= VXSNAN * any(x.is_signalling for pair in pairs for x in pair)
        store(step, place, [place.format.encode(choose(*pair, wanted))
                            for pair in pairs])
    define(name, 'TAB', cpu, filler('AB', place), model)


def divide_hazards(form, a, b):
    """The fg and fe flags"""
    ea, eb = (max(x.magnitude, form.emin - 1) for x in (a, b))
    return (a.is_infinite or b.is_infinite or b.is_zero or form.is_tiny(b),
            a.is_nan or a.is_infinite or not b.is_ordinary or
            not form.emin < eb < form.emax - 2 or
            not a.is_zero and (not form.emin + 1 < ea - eb < form.emax or
                               ea <= form.emin + form.fraction))


def root_hazards(form, b):
    return (b.is_infinite or b.is_zero or form.is_tiny(b),
            not b.is_ordinary or b.sign or b.magnitude <= form.emin + form.fraction)


def testing(name, letters, place, hazards):
    def model(step):
        fg, fe = map(any, zip(*(hazards(place.format, *lane)
                                for lane in lanes(step, letters, place))))
        step.set_cr(CR_FIELD, 8 | fg << 2 | fe << 1)
    define(name, 'F' + letters, 8, filler(letters, place), model)


def in_classes(form, x, mask):
    return bool(mask & (64 if x.is_nan else (
        32 if x.is_infinite else 8 if x.is_zero else 2 * form.is_tiny(x)) >> x.sign))


def data_class(name, place, form):
    def model(step):
        numbers = [x for x, in lanes(step, 'B', place)]
        matches = [in_classes(form, x, *step.imm) for x in numbers]
        if len(numbers) > 1:
            store(step, place, [-match for match in matches])
            return
        x = numbers[0]
        loses = (place.format.encode(form.round(plain(step), x, TO_ZERO)) !=
                 place.format.encode(x))
        step.set_condition(x.sign << 3 | matches[0] << 1 | loses)
    define(name, 'TBI' if len(place.shifts) > 1 else 'FBI', 9, filler('B', place, form),
           model, immediates=lambda rng: (rng.getrandbits(7),))


def plain(step):
    """A step to throw away, with no exception enabled"""
    step = copy(step)
    step.enables = 0
    return step


def moving(name, operands, place, cpu, operation, **more):
    """operation: takes the format and the bits of the sources"""
    def model(step):
        values = [operation(place.format, *lane)
                  for lane in raw_lanes(step, operands[1:], place)]
        if more.get('bank') == 'r':
            step.write(values[0] << 64, undefined=ones(64))
        else:
            store(step, place, values)
    define(name, operands, cpu, filler(operands[1:], place), model, **more)


def with_sign(form, sign, bits):
    return form.join(sign, *form.fields(bits)[1:])


def significand(form, bits):
    _, exponent, fraction = form.fields(bits)
    return fraction | (0 < exponent < form.top) << form.fraction


def insert_exponent(form, bits, exponent):
    sign, _, fraction = form.fields(bits)
    return form.join(sign, exponent & form.top, fraction)


def select(form, a, c, b):
    return c if binary.compare(form.decode(a), binary.ZERO) & (GT | EQ) else b


def define_comparisons():
    for kind in 'uo':
        for name, place, cpu in (('fcmp%s', DP, 8), ('xscmp%sdp', DP, 8),
                                 ('xscmp%sqp', QP, 9)):
            to_condition(name % kind, place, cpu, kind == 'o')
    for stem, relation in RELATIONS.items():
        for name, place, cpu in (('xscmp%sdp', DP, 9), ('xscmp%sqp', QP, 10),
                                 ('xvcmp%sdp', VDP, 8), ('xvcmp%sdp.', VDP, 8),
                                 ('xvcmp%ssp', VSP, 8), ('xvcmp%ssp.', VSP, 8)):
            to_mask(name % stem, place, cpu, relation)
    compare_exponents('xscmpexpdp', DP)
    compare_exponents('xscmpexpqp', QP)
    for stem, wanted in ('max', GT), ('min', LT):
        for name, *row in (
                ('xs%sdp', DP, 8, ieee_extreme), ('xv%sdp', VDP, 8, ieee_extreme),
                ('xv%ssp', VSP, 8, ieee_extreme), ('xs%scdp', DP, 9, c_extreme),
                ('xs%scqp', QP, 10, c_extreme), ('xs%sjdp', DP, 9, java_extreme)):
            choosing(name % stem, *row, wanted)


def define_tests():
    for name, place in ('ft%s', DP), ('xst%sdp', DP), ('xvt%sdp', VDP), (
            'xvt%ssp', VSP):
        testing(name % 'div', 'AB', place, divide_hazards)
        testing(name % 'sqrt', 'B', place, root_hazards)
    for row in (('xststdcdp', DP, DOUBLE), ('xststdcsp', DP, SINGLE),
                ('xststdcqp', QP, QP.format), ('xvtstdcdp', VDP, DOUBLE),
                ('xvtstdcsp', VSP, SINGLE)):
        data_class(*row)


def define_moves():
    for name, place, cpu in (('f%s', DP, 8), ('xs%sdp', DP, 8), ('xs%sqp', QP, 9),
                             ('xv%sdp', VDP, 8), ('xv%ssp', VSP, 8)):
        for stem, operands, operation in (
                ('abs', 'TB', lambda f, b: with_sign(f, 0, b)),
                ('nabs', 'TB', lambda f, b: with_sign(f, 1, b)),
                ('neg', 'TB', lambda f, b: b ^ f.join(1, 0, 0)),
                ('cpsgn', 'TAB', lambda f, a, b: with_sign(f, f.fields(a)[0], b))):
            moving(name % stem, operands, place, cpu, operation)
    moving('fmr', 'TB', DP, 8, lambda f, b: b)
    moving('fsel', 'TACB', DP, 8, select)
    moving('fmrgew', 'TAB', DP, 8, lambda f, a, b: a >> 32 << 32 | b >> 32,
           has_record=False)
    moving('fmrgow', 'TAB', DP, 8, lambda f, a, b: a << 32 | b & ones(32),
           has_record=False)
    for name, place, bank in (('xs%sdp', DP, 'r'), ('xv%sdp', VDP, 'x'),
                              ('xv%ssp', VSP, 'x')):
        moving(name % 'xexp', 'TB', place, 9, lambda f, b: f.fields(b)[1], bank=bank)
        moving(name % 'xsig', 'TB', place, 9, significand, bank=bank)
        moving(name % 'iexp', 'TAB', place, 9, insert_exponent,
               bank=bank.replace('r', 'g'))
    moving('xsxexpqp', 'TB', QP, 9, lambda f, b: f.fields(b)[1] << 64)
    moving('xsxsigqp', 'TB', QP, 9, significand)
    moving('xsiexpqp', 'TAB', QP, 9, lambda f, a, b: insert_exponent(f, a, b >> 64))


define_comparisons()
define_tests()
define_moves()
