# SPDX-License-Identifier: GPL-2.0-or-later
"""Compare the CPU's arithmetic with an exact model of the ISA, which is in isa/."""
from pathlib import Path

import pytest

from harness.commands import command, runner
from harness.marks import full
from isa import arithmetic, bcd, control, dfp, division, guest, mma, vmx
from isa import inspection  # noqa: F401 (adds to the families of arithmetic)

# The instructions, and how many cases of each fit into a few seconds
FAMILIES = {
    'fpu': (arithmetic.FPU, 240),
    'fpscr': (control.INSTRUCTIONS, 240),
    'scalar': (arithmetic.SCALAR, 320),
    'vector': (arithmetic.VECTOR, 160),
    'quad': (arithmetic.QUADS, 320),
    'vmx': (vmx.INSTRUCTIONS, 160),
    'mma': (mma.INSTRUCTIONS, 48),
    'division': (division.INSTRUCTIONS, 160),
    'bcd': (bcd.INSTRUCTIONS, 480),
    'decimal': (dfp.INSTRUCTIONS, 160),
}


def compare(instructions, cpu, count, seed=0):
    report = guest.check(instructions, cpu, count, seed)
    if report:
        pytest.fail(report, pytrace=False)


@pytest.mark.parametrize('family', FAMILIES)
def test_family(family):
    instructions, count = FAMILIES[family]
    compare(instructions, 10, count)


@pytest.mark.parametrize('cpu', [8, 9], ids='power{}'.format)
def test_older_cpu(cpu):
    compare([each for family, _ in FAMILIES.values() for each in family], cpu, 24)


def test_corners():
    command('powerpc64le-linux-gnu-gcc', '-mcpu=power10', '-o', 'corners',
            Path(__file__).with_name('corners.c'), '-lm')
    runner('--cpu=power10', './corners')


@full
@pytest.mark.parametrize('seed, cpu', [(1, 10), (2, 10), (3, 9)])
@pytest.mark.parametrize('family', FAMILIES)
def test_family_at_length(family, seed, cpu):
    instructions, count = FAMILIES[family]
    compare(instructions, cpu, 8 * count, seed)
