# SPDX-License-Identifier: GPL-2.0-or-later
"""The instructions that read and write the FPSCR."""
from .state import (B, CR_FIELD, DRN, ENABLES, EXCEPTIONS, FI, FPRF, FR, FX, NI,
                    RESERVED, Instruction, ones)

# NI's effect is the implementation's own, so no test sets it.
WRITABLE = DRN | ones(32) & ~(RESERVED | NI)
CONTROLS = DRN | ones(8)


def fill(rng, vsr, immediates):
    vsr[B] = (rng.getrandbits(64) & rng.getrandbits(64) & WRITABLE) << 64


def set_bit(step):
    bit = 1 << 31 - step.imm[0]
    step.raised |= bit & EXCEPTIONS
    step.fpscr |= bit & ~EXCEPTIONS


def clear_bit(step):
    step.fpscr &= ~(1 << 31 - step.imm[0])


def set_fields(step):
    fields, whole, upper = step.imm
    mask = sum(15 << 4 * n for n in range(8) if fields >> n & 1) << 32 * upper
    step.set_fpscr(step.vsr[B] >> 64, WRITABLE if whole else mask)


def set_field(step):
    field, value, upper = step.imm
    shift = 28 - 4 * field + 32 * upper
    step.set_fpscr(value << shift, 15 << shift)


def to_cr(step):
    shift = 28 - 4 * step.imm[0]
    step.set_cr(CR_FIELD, step.fpscr >> shift & 15)
    step.fpscr &= ~(15 << shift & (EXCEPTIONS | FX))


def reading(shown, changed=0, source=lambda step: 0):
    def model(step):
        value = source(step)
        step.write_scalar(step.fpscr & shown)
        step.set_fpscr(value, changed)
    return model


def any_bit(rng):
    return rng.choice([n for n in range(32) if WRITABLE >> 31 - n & 1]),


def any_fields(rng):
    return rng.getrandbits(8), int(rng.random() < 0.2), int(rng.random() < 0.2)


def any_field(rng):
    upper = int(rng.random() < 0.2)
    field = 7 if upper else rng.randrange(8)
    return field, rng.getrandbits(4) & WRITABLE >> 28 - 4 * field + 32 * upper, upper


def below(limit):
    return lambda rng: (rng.randrange(limit),)


INSTRUCTIONS = [
    Instruction(name + dot, operands, 'f', cpu, fill, *rest)
    for name, operands, cpu, dots, *rest in (
        ('mtfsb0', 'I', 8, 2, clear_bit, any_bit),
        ('mtfsb1', 'I', 8, 2, set_bit, any_bit),
        ('mtfsf', 'IBII', 8, 2, set_fields, any_fields),
        ('mtfsfi', 'III', 8, 2, set_field, any_field),
        ('mcrfs', 'FI', 8, 1, to_cr, below(8)),
        ('mffs', 'T', 8, 2, reading(ones(64))),
        ('mffsce', 'T', 9, 1, reading(ones(64), ENABLES)),
        ('mffsl', 'T', 9, 1, reading(CONTROLS | FR | FI | FPRF)),
        ('mffscrn', 'TB', 9, 1, reading(CONTROLS, 3, lambda s: s.vsr[B] >> 64)),
        ('mffscdrn', 'TB', 9, 1, reading(CONTROLS, DRN, lambda s: s.vsr[B] >> 64)),
        ('mffscrni', 'TI', 9, 1, reading(CONTROLS, 3, lambda s: s.imm[0]), below(4)),
        ('mffscdrni', 'TI', 9, 1, reading(CONTROLS, DRN, lambda s: s.imm[0] << 32),
         below(8)))
    for dot in ('', '.')[:dots]]
