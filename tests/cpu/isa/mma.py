# SPDX-License-Identifier: GPL-2.0-or-later
"""The floating-point outer products of the matrix unit.

They set exception bits, but always deliver the results of disabled exceptions.
"""
from copy import copy

from . import binary
from .binary import BFLOAT, DOUBLE, HALF, SINGLE, ZERO, Float
from .operands import floating
from .state import A, B, T, Instruction, ones

UNBOUNDED_SINGLE = Float(15, SINGLE.precision)


def elements(form, *registers):
    return [form.decode(register >> shift & ones(form.bits)) for register in registers
            for shift in range(128 - form.bits, -1, -form.bits)]


def candidates(step, result, xs, ys, old, signs):
    """Yield (step, number) for each reading of the ISA that is not ruled out."""
    old = -old if signs[1:] == 'n' else old
    negate = signs[:1] == 'n'
    if len(xs) == 2:
        # Unsettled: whether the range of the sum of products is limited
        for intermediate in (result, UNBOUNDED_SINGLE) if signs else (result,):
            trial = copy(step)
            x = intermediate.round(trial, binary.multiply_add(
                trial, xs[1], ys[1], binary.multiply(trial, xs[0], ys[0])), step.mode)
            if signs:
                x = binary.add(trial, -x if negate else x, old)
            yield trial, result.round(trial, x, step.mode)
        return
    (x,), (y,), trial = xs, ys, copy(step)
    yield trial, result.round(trial, (
        binary.multiply_add(trial, -x if negate else x, y, old) if signs else
        binary.multiply(trial, x, y)), step.mode)
    if negate:
        # Unsettled: whether the product is negated, or the rounded result
        trial = copy(step)
        yield trial, -result.round(trial, binary.multiply_subtract(trial, x, y, old),
                                   step.mode)


def element(step, result, got, *operation):
    options = []
    for trial, x in candidates(step, result, *operation):
        # Unsettled: which of several NaNs is delivered, and with what sign
        is_nan = x.is_nan and result.decode(got).is_nan
        bits = got if is_nan and not result.decode(got).is_signalling else (
            result.encode(x))
        options.append((bits != got, trial.raised & ~step.got.fpscr, bits,
                        trial.raised))
    *_, bits, step.raised = min(options, key=lambda option: option[:2])
    return bits


def define(stem, source, result, signs, masked):
    rank, columns = result.bits // source.bits, 128 // result.bits
    left = (A, A + 1) if source is DOUBLE else (A,)
    mask_bits = (4, columns, 2)[:1 + rank]

    def fill(rng, vsr, immediates):
        # One special operand spoils a row or a column, so they are kept rare.
        share = rng.choice((0, 0.1, 0.3, 1))
        for form, numbers in (source, (*left, B)), (result, range(T, T + 4)):
            for number in numbers:
                vsr[number] = sum(
                    floating(rng, form, form, rng.random() >= share) << shift
                    for shift in range(0, 128, form.bits))

    def model(step):
        row_mask, column_mask, product_mask = (*step.imm, -1, -1, -1)[:3]
        step.enables = 0
        xs, ys = (
            [[x if product_mask >> rank - 1 - k & 1 else ZERO
              for k, x in enumerate(flat[n:n + rank])]
             for n in range(0, len(flat), rank)]
            for flat in (elements(source, *(step.vsr[n] for n in left)),
                         elements(source, step.vsr[B])))
        for i, x in enumerate(xs):
            row = 0
            for j, old in enumerate(elements(result, step.vsr[T + i])):
                if row_mask >> 3 - i & column_mask >> columns - 1 - j & 1:
                    shift = 128 - result.bits * (j + 1)
                    row |= element(step, result, step.got_lane(shift, result.bits, i),
                                   x, ys[j], old, signs) << shift
            step.write(row, offset=i)

    return Instruction(
        'pm' * masked + stem + signs, 'TAB' + 'I' * len(mask_bits) * masked, 'a', 10,
        fill, model, lambda rng: tuple(map(rng.getrandbits, mask_bits * masked)))


INSTRUCTIONS = [
    define(*kind, signs, masked)
    for kind in (('xvf16ger2', HALF, SINGLE), ('xvbf16ger2', BFLOAT, SINGLE),
                 ('xvf32ger', SINGLE, SINGLE), ('xvf64ger', DOUBLE, DOUBLE))
    for signs in ('', 'pp', 'pn', 'np', 'nn') for masked in (False, True)]
