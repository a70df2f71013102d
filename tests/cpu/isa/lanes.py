# SPDX-License-Identifier: GPL-2.0-or-later
"""Where the elements of a register lie, and how results and status are stored."""
from collections import namedtuple
from copy import copy

from . import operands
from .binary import DOUBLE, QUAD, SINGLE, TO_ZERO, UP, DOWN, Float, error_bounds
from .state import A, B, C, FI, FPRF, FR, INVALID, OX, T, UX, XX, ZX, merge, ones


class Layout(namedtuple('Layout', 'format shifts stored doubled')):
    """Elements of a format, at these distances from the least significant bit.

    stored: the format that holds them, such as double for a scalar single
    doubled: a result goes into the next word too
    """

    def read(self, register):
        return [register >> shift & ones(self.stored.bits) for shift in self.shifts]


def layout(form, *shifts, stored=None, doubled=False):
    return Layout(form, shifts, stored or form, doubled)


DP, SP, QP = layout(DOUBLE, 64), layout(SINGLE, 64, stored=DOUBLE), layout(QUAD, 0)
DOUBLEWORDS, WORDS = (64, 0), (96, 64, 32, 0)
VDP, VSP = layout(DOUBLE, *DOUBLEWORDS), layout(SINGLE, *WORDS)
NUMBERS = {'T': T, 'A': A, 'B': B, 'C': C}


def filler(letters, source, result=None):
    def fill(rng, vsr, immediates):
        ordinary = rng.random() < 0.3
        for shift in source.shifts:
            for letter, bits in zip(letters, operands.operands(
                    rng, source.format, result or source.format, len(letters),
                    ordinary)):
                if source.stored is not source.format:
                    bits = source.stored.encode(source.format.decode(bits))
                vsr[NUMBERS[letter]] = merge(vsr[NUMBERS[letter]], bits << shift,
                                             ones(source.stored.bits) << shift)
    return fill


def raw_lanes(step, letters, source):
    """A tuple of operands for each element."""
    return zip(*(source.read(step.vsr[step.target if letter == 'T' else
                                      NUMBERS[letter]]) for letter in letters))


def lanes(step, letters, source):
    return [[*map(source.stored.decode, lane)]
            for lane in raw_lanes(step, letters, source)]


def store(step, result, values, undefined=0):
    """Write the bits of each element, unless an enabled exception forbids it."""
    is_scalar = len(result.shifts) == 1
    if step.enabled(INVALID | ZX) if is_scalar else step.enabled():
        return False
    register = 0
    for shift, bits in zip(result.shifts, values, strict=True):
        register |= (bits & ones(result.stored.bits)) << shift
        if result.doubled:
            register |= (bits & ones(32)) << shift - 32
    if result.doubled and step.cpu < 10:
        undefined |= DOUBLED_UNDEFINED[result.format.__class__ is Float]
    if is_scalar and result.shifts[0] >= 64:
        step.write_scalar(register >> 64, undefined >> 64)
    else:
        step.write(register, undefined)
    return True


# Before ISA 3.1, an integer is defined in the odd words and a float in the even ones.
DOUBLED_UNDEFINED = [ones(32) << 96 | ones(32) << 32, ones(32) << 64 | ones(32)]


def store_numbers(step, result, numbers, keeps_range=False):
    """Store rounded numbers, and the status of a scalar.

    keeps_range: a scaled result is defined even outside the format's range
    """
    form, x = result.format, numbers[0]
    values = [result.stored.encode(each) for each in numbers]
    if len(numbers) > 1:
        store(step, result, values)
        return
    step.set_fpscr(step.rounded, FR | FI)
    if step.overflowed:
        step.undefined_fpscr(FR)
    if step.scaled and not form.emin <= x.magnitude <= form.emax:
        # Even the adjusted exponent does not fit, so the result is undefined.
        store(step, result, values, 0 if keeps_range else ones(128))
        step.set_fpscr(QUAD.result_class(x), FPRF)
        step.undefined_fpscr(0 if keeps_range else FPRF)
    elif store(step, result, values):
        step.set_fpscr(form.result_class(x), FPRF)


def estimate(step, result, shift, x, bits):
    """The machine's estimate of @x if it is good to @bits bits, or else the bound."""
    if not x.is_ordinary:
        return result.format.round(step, x, step.mode)
    trials, ends = [copy(step), copy(step)], []
    for trial, bound, mode in zip(trials, error_bounds(x, bits),
                                  (TO_ZERO, (UP, DOWN)[x.sign])):
        trial.raised = 0
        ends.append(result.stored.encode(result.format.round(trial, bound, mode)))
        if trial.overflowed:
            step.undefined_fpscr(OX)
        if result.format.is_tiny(bound):
            step.undefined_fpscr(UX)
    step.raised |= trials[0].raised & OX
    step.undefined_fpscr(XX)
    got = step.got_lane(shift, result.stored.bits)
    return result.stored.decode(min(max(got, ends[0]), ends[1]))
