# SPDX-License-Identifier: GPL-2.0-or-later
"""The rules of valgrind-allowed.txt.  Each says whether it allows a Difference."""
import math
import re
import struct
from typing import NamedTuple

XER_CA32 = 0x40000
XER_BIT_35 = 0x10000000


class Difference(NamedTuple):
    instruction: str
    recorded: str
    ours: str
    # All recorded lines, and the place of this one
    lines: list[str]
    index: int


def numbers(text):
    return [int(digits, 16) for digits in
            re.findall(r'\b(?:0x)?([0-9a-f]{8,16})\b', text)]


def operands(line):
    return numbers(line.split('=>')[0])


def results(line):
    return numbers(line.split('=>')[1])


def differs_only_in(pattern, difference):
    return re.sub(pattern, '', difference.recorded) == re.sub(pattern, '',
                                                              difference.ours)


def same_operands(difference):
    return differs_only_in('=>.*', difference)


def differs_only_in_bits(difference, *masks):
    """@masks has the bits that may differ, for each number after the arrow."""
    return same_operands(difference) and not any(
        (recorded ^ ours) & ~mask for recorded, ours, mask in
        zip(results(difference.recorded), results(difference.ours), masks, strict=True))


def signed(value, bits):
    return value - (value >> (bits - 1) << bits)


def single(bits):
    return struct.unpack('>f', bits.to_bytes(4, 'big'))[0]


def double(bits):
    return struct.unpack('>d', bits.to_bytes(8, 'big'))[0]


def double_estimate(difference):
    source, = map(double, operands(difference.ours))
    result, = map(double, results(difference.ours))
    return (same_operands(difference) and source > 0 and
            abs(result * math.sqrt(source) - 1) <= 1 / 32)


def is_within_bound(instruction, source, result):
    if not math.isfinite(source) or source == 0:
        return False
    match instruction:
        case 'vrefp':
            return abs(result * source - 1) <= 1 / 4096
        case 'vrsqrtefp' if source > 0:
            return abs(result * math.sqrt(source) - 1) <= 1 / 4096
        case 'vexptefp' if source < 128:
            bound = 0 if source.is_integer() else 2 ** source / 16
            return abs(result - 2 ** source) <= bound
        case 'vlogefp' if source > 0:
            exact = math.log2(source)
            return abs(result - exact) <= min(1 / 32, abs(exact) / 8)
    return False


def words_of_vector(text):
    """The elements of a vector printed as four words, or as two doublewords."""
    parts = numbers(text)[:4]
    if len(parts) == 4:
        return parts
    return [part >> shift & 0xffffffff for part in parts[::-1] for shift in (32, 0)]


def vector_estimate(difference):
    # subnormal_test prints the operand at the top of a block of results.
    label = 'srcA ' if 'srcA' in difference.ours else difference.instruction
    source = next(line for line in reversed(difference.lines[:difference.index])
                  if line.lstrip().startswith(label))
    elements = zip(*map(words_of_vector,
                        (source, difference.recorded, difference.ours)), strict=True)
    return differs_only_in(r'(?<!\()\b(0x)?[0-9a-f]{8,16}\b', difference) and all(
        recorded == ours or
        is_within_bound(difference.instruction, single(operand), single(ours))
        for operand, recorded, ours in elements)


def cr0_of_result(instruction):
    """The bits of CR that depend on the result."""
    return 0xe0000000 if instruction.endswith('.') else 0


def division_by_zero(difference):
    return operands(difference.ours)[1] == 0 and differs_only_in_bits(
        difference, -1, cr0_of_result(difference.instruction), 0)


def word_cr0(difference):
    if 'CR=' in difference.ours:
        return differs_only_in('(?<=CR=)[248]', difference)
    return differs_only_in_bits(difference, 0, cr0_of_result(difference.instruction), 0)


def high_word(difference):
    return differs_only_in_bits(difference, 0xffffffff << 32, 0)


def quotient_overflow(difference):
    bits = {'w': 32, 'd': 64, 'q': 128}[difference.instruction[-1]]
    is_signed = difference.instruction[-2] == 's'

    def elements(line):
        """For each vector on the line, a list of its elements"""
        *sources, result = re.findall(r'([0-9a-f]+),([0-9a-f]{16})', line)
        # The operands are printed low half first, and the result high half first.
        vectors = [int(high, 16) << 64 | int(low, 16)
                   for low, high in [*sources, result[::-1]]]
        return [[vector >> shift & (1 << bits) - 1 for shift in range(0, 128, bits)]
                for vector in vectors]

    def is_undefined(dividend, divisor):
        if not is_signed:
            return dividend >= divisor
        dividend, divisor = signed(dividend, bits), signed(divisor, bits)
        is_negative = (dividend < 0) != (divisor < 0)
        return divisor == 0 or (abs(dividend << bits) // abs(divisor) >=
                                (1 << bits - 1) + is_negative)

    return same_operands(difference) and all(
        recorded == ours or is_undefined(dividend, divisor)
        for dividend, divisor, recorded, ours in
        zip(*elements(difference.recorded), elements(difference.ours)[2]))


def invalid_bcd_sign(difference):
    return same_operands(difference) and any(
        low & 15 < 10 for low in operands(difference.ours)[1::2])


def invalid_carry_digit(difference):
    return (operands(difference.ours)[3] & 15 > 9 and
            differs_only_in('xt:.*', difference))


def carry32(difference):
    name = difference.instruction
    first, *rest = operands(difference.ours)
    result, _, xer = results(difference.ours)
    second = rest[0] if rest else -1 if 'me' in name else 0
    if 'ic' in name:
        second = signed(second, 16)
    if name.startswith('subf'):
        first = ~first
    carries = (first ^ second ^ result) >> 32 & 1
    return bool(carries and xer & XER_CA32 and
                differs_only_in_bits(difference, 0, 0, XER_CA32))


def reserved_xer_bit(difference):
    return bool(operands(difference.ours)[0] & XER_BIT_35 and
                differs_only_in_bits(difference, 0, XER_BIT_35))


def reserved_rounding_mode(difference):
    return '(R=0) (RMC=2)' in difference.ours and same_operands(difference)
