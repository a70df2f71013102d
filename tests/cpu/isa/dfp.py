# SPDX-License-Identifier: GPL-2.0-or-later
"""Decimal floating point, on Python's decimal, which has the same ideal exponents."""
import decimal
from decimal import Context, Decimal

from . import bcd
from .control import below
from .dpd import EXTENDED, LONG, SHORT, with_payload
from .operands import whole
from .state import (A, B, ENABLES, FI, FPRF, FR, INVALID, OE, OX, UE, UN, UX, VE, VXCVI,
                    VXIDI, VXIMZ, VXISI, VXSNAN, VXVC, VXZDZ, XX, ZX, Instruction,
                    merge, ones, order, signed)

MODES = [getattr(decimal, 'ROUND_' + name) for name in
         'HALF_EVEN DOWN CEILING FLOOR HALF_UP HALF_DOWN UP 05UP'.split()]
NAN = Decimal('NaN')
INSTRUCTIONS = []


def mode(step, r=0, rmc=3):
    return MODES[((0, 1, 4, step.fpscr >> 32), (2, 3, 6, 5))[r][rmc]]


def read_bits(step, number, form):
    """An extended number lies in a pair of FPRs."""
    if form is EXTENDED:
        return step.vsr[number] >> 64 << 64 | step.vsr[number + 1] >> 64
    return step.vsr[number] >> 64 & ones(form.bits)


def read(step, number, form):
    return form.decode(read_bits(step, number, form))


def put(vsr, number, form, bits):
    for n, part in enumerate(divmod(bits, 1 << 64) if form is EXTENDED else [bits]):
        vsr[number + n] = merge(vsr[number + n], part << 64,
                                ones(min(form.bits, 64)) << 64)


def write_bits(step, form, bits):
    for n, part in enumerate(divmod(bits, 1 << 64) if form is EXTENDED else [bits]):
        step.write_scalar(part, offset=n)


def deliver(step, form, x):
    step.set_fpscr(step.rounded, FR | FI)
    if step.overflowed:
        step.undefined_fpscr(FR)
    if step.enabled(INVALID | ZX):
        return False
    write_bits(step, form, form.encode(x))
    step.set_fpscr(form.result_class(x), FPRF)
    return True


def compute(step, context, operation, *operands):
    """Apply a method of Context, and note whether and which way it rounded."""
    truncating = context.copy()
    truncating.rounding = decimal.ROUND_DOWN
    x = operation(context, *operands)
    step.rounded = 0
    if context.flags[decimal.Inexact]:
        step.rounded = FI | FR * (x != operation(truncating, *operands))
    return x


def first_nan(step, *operands):
    """A signalling NaN takes precedence, unlike in binary."""
    for x in sorted(operands, key=Decimal.is_snan, reverse=True):
        if x.is_nan():
            step.raised |= VXSNAN * x.is_snan()
            return with_payload(x, 'n', None)
    return None


def rounded(step, form, operation, *operands):
    context = form.context(mode(step))
    x = compute(step, context, operation, *operands)
    huge, tiny = context.flags[decimal.Overflow], context.flags[decimal.Subnormal]
    if huge and step.enables & OE or tiny and step.enables & UE:
        x = compute(step, Context(form.precision, mode(step)), operation, *operands)
        x = form.context(mode(step)).scaleb(x, form.adjustment * (-1 if huge else 1))
        step.raised |= OX if huge else UX
    else:
        step.overflowed = huge
        step.raised |= OX * huge | UX * context.flags[decimal.Underflow]
    step.raised |= XX * bool(step.rounded) | ZX * context.flags[decimal.DivisionByZero]
    return x


def arithmetic(operation, reason):
    def model(step, form):
        a, b = read(step, A, form), read(step, B, form)
        x = first_nan(step, a, b) or rounded(step, form, operation, a, b)
        if x.is_nan() and not (a.is_nan() or b.is_nan()):
            step.raised |= VXZDZ if reason == VXIDI and a.is_zero() else reason
        deliver(step, form, x)
    return model


def comparison(ordered):
    def model(step, form):
        a, b = read(step, A, form), read(step, B, form)
        nan = first_nan(step, a, b)
        if nan and ordered and not (step.raised and step.enables & VE):
            step.raised |= VXVC
        step.set_condition(UN if nan else order(a, b))
    return model


def deliver_adjusted(step, form, x):
    """A change of exponent that does not fit is invalid, and never an underflow."""
    if x.is_nan():
        step.raised, step.rounded = VXCVI, 0
    step.raised |= XX * bool(step.rounded)
    deliver(step, form, x)


def quantize(step, form):
    *exponent, rmc = step.imm
    b = read(step, B, form)
    a = Decimal((0, (1,), *exponent)) if exponent else read(step, A, form)
    if nan := first_nan(step, a, b):
        deliver(step, form, nan)
    elif exponent and b.is_infinite():
        deliver_adjusted(step, form, NAN)
    else:
        context = Context(form.precision, mode(step, 0, rmc), traps=[])
        deliver_adjusted(step, form, compute(step, context, Context.quantize, b, a))


def reround(step, form):
    digits, x = step.vsr[A] >> 64 & 63, read(step, B, form)
    if not x.is_finite() or not digits:
        deliver(step, form, first_nan(step, x) or x)
        return
    x = compute(step, Context(digits, mode(step, 0, *step.imm)),
                Context.create_decimal, x)
    deliver_adjusted(step, form, NAN if x.as_tuple().exponent > form.highest else x)


def to_integral(exact):
    def model(step, form):
        x = read(step, B, form)
        x = first_nan(step, x) or compute(step, form.context(mode(step, *step.imm)),
                                          Context.to_integral_exact, x)
        step.rounded *= exact
        step.raised |= XX * bool(step.rounded)
        deliver(step, form, x)
    return model


def change_format(result):
    def model(step, source):
        x = read(step, B, source)
        if x.is_nan():
            # Conversions from and to the short format let a signalling NaN pass.
            x = x if SHORT in (source, result) else first_nan(step, x)
            x = with_payload(x, x.as_tuple().exponent, result.precision - 1)
        else:
            x = rounded(step, result, Context.create_decimal, x)
        if deliver(step, result, x) and source is EXTENDED:
            # Unsettled: the odd register of the target pair
            step.write(0, undefined=ones(128), offset=1)
        step.undefined_fpscr((FR | FI) * (source is SHORT))
    return model


def from_fixed(bits):
    def model(step, form):
        value = signed(step.vsr[B] >> 128 - bits, bits)
        deliver(step, form, rounded(step, form, Context.create_decimal, value))
        step.undefined_fpscr((FR | FI) * (form.bits > bits))
    return model


def to_fixed(bits):
    def model(step, form):
        x, limit = read(step, B, form), 1 << bits - 1
        if not first_nan(step, x):
            x = compute(step, form.context(mode(step)), Context.to_integral_exact, x)
        if x.is_nan() or not -limit <= x < limit:
            step.raised, step.rounded = step.raised | VXCVI, 0
            x = -limit if x.is_nan() or x < 0 else limit - 1
        step.raised |= XX * bool(step.rounded)
        step.set_fpscr(step.rounded, FR | FI)
        if not step.enabled(INVALID):
            (step.write_scalar if bits == 64 else step.write)(int(x) & ones(bits))
            step.undefined_fpscr(FPRF)
    return model


def from_bcd(step, form):
    bits = read_bits(step, B, form)
    try:
        negative, magnitude = bcd.unpack(bits) if step.imm[0] else (
            False, bcd.unsigned(bits))
    except ValueError:
        deliver_adjusted(step, form, NAN)
    else:
        deliver(step, form, Decimal('-' * negative + str(magnitude)))


def to_bcd(step, form):
    sign, digits, _ = read(step, B, form).as_tuple()
    magnitude = int(''.join(map(str, (0, *digits))))
    has_sign, ps = divmod(*step.imm, 2)
    bits = bcd.pack(sign, magnitude, ps) if has_sign else bcd.digits(magnitude)
    write_bits(step, form, bits & ones(form.bits))


def any_number(rng, form, result):
    sign, kind = rng.choice('+-'), rng.randrange(16)
    digits = bcd.any_magnitude(rng, form.precision)
    if kind < 3:
        payload = digits % 10 ** (form.precision - 1)
        return Decimal(sign + ('Inf', f'NaN{payload}', f'sNaN{payload}')[kind])
    if kind < 6:
        # A tie
        cut = 10 ** rng.randint(1, form.precision)
        digits += cut // 2 - digits % cut
    elif kind == 6 and form is EXTENDED:
        return Decimal(f'{sign}{10 * 2 ** 63 + rng.randint(-20, 20)}E-1')
    elif kind == 7 and form is EXTENDED:
        return Decimal(f'{sign}{2 ** 127 // 10 ** 5 + rng.randint(-1, 1)}E5')
    exponent = rng.choice((0, 0, 0, 0, result.highest, result.lowest, result.emax // 2,
                           result.lowest // 2, -form.precision)) + rng.randint(-9, 9)
    return Decimal(f'{sign}{digits}E{min(max(exponent, form.lowest), form.highest)}')


def numbers(*registers, result=None):
    def fill(rng, vsr, immediates, form):
        for number in registers:
            put(vsr, number, form, form.encode(any_number(rng, form, result or form)))
    return fill


def fill_reround(rng, vsr, immediates, form):
    numbers(B)(rng, vsr, immediates, form)
    vsr[A] = merge(vsr[A], rng.randint(0, form.precision + 1) << 64, 63 << 64)


def fill_fixed(rng, vsr, immediates, form):
    vsr[B] = rng.choice((whole(rng, 64) << 64, whole(rng, 128)))


def fill_bcd(rng, vsr, immediates, form):
    bits = bcd.KINDS['packed' if immediates[0] else 'unsigned'](rng, 0)
    put(vsr, B, form, bits & ones(form.bits))


def define(name, operands, form, fill, model, bank='f', cpu=8, **more):
    for dot in ('', '.')[:1 + (operands[0] != 'F' and cpu == 8)]:
        INSTRUCTIONS.append(Instruction(
            name + dot, operands, bank, cpu, lambda *args: fill(*args, form),
            lambda step: model(step, form), **more))


def define_all():
    one, two = numbers(B), numbers(A, B)
    for q, form in ('', LONG), ('q', EXTENDED):
        for name, operands, fill, model in (
                ('dadd', 'TAB', two, arithmetic(Context.add, VXISI)),
                ('dsub', 'TAB', two, arithmetic(Context.subtract, VXISI)),
                ('dmul', 'TAB', two, arithmetic(Context.multiply, VXIMZ)),
                ('ddiv', 'TAB', two, arithmetic(Context.divide, VXIDI)),
                ('dcmpu', 'FAB', two, comparison(False)),
                ('dcmpo', 'FAB', two, comparison(True)),
                ('dcffix', 'TB', fill_fixed, from_fixed(64)),
                ('dctfix', 'TB', one, to_fixed(64))):
            define(name + q, operands, form, fill, model)
        for name, operands, fill, model, immediates in (
                ('dqua', 'TABI', two, quantize, below(4)),
                ('dquai', 'ITBI', one, quantize,
                 lambda rng: (rng.randint(-16, 15), rng.randrange(4))),
                ('drrnd', 'TABI', fill_reround, reround, below(4)),
                ('drintx', 'ITBI', one, to_integral(True), any_mode),
                ('drintn', 'ITBI', one, to_integral(False), any_mode),
                ('denbcd', 'ITB', fill_bcd, from_bcd, below(2)),
                ('ddedpd', 'ITB', one, to_bcd, below(4))):
            define(name + q, operands, form, fill, model, immediates=immediates)
    define('dctdp', 'TB', SHORT, one, change_format(LONG))
    define('dctqpq', 'TB', LONG, one, change_format(EXTENDED))
    # Unsettled: the format of the scaled result of an enabled overflow or underflow
    for name, source, result in ('drsp', LONG, SHORT), ('drdpq', EXTENDED, LONG):
        define(name, 'TB', source, numbers(B, result=result), change_format(result),
               enables=ENABLES & ~(OE | UE))
    # The FPRs and the VRs start with the same contents.
    define('dcffixqq', 'TB', EXTENDED, fill_fixed, from_fixed(128), cpu=10)
    define('dctfixqq', 'TB', EXTENDED, one, to_fixed(128), bank='v', cpu=10)


def any_mode(rng):
    return rng.randrange(2), rng.randrange(4)


define_all()
