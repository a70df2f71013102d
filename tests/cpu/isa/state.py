# SPDX-License-Identifier: GPL-2.0-or-later
"""The registers, and the rules that all instructions share for updating them."""
import signal
from collections import namedtuple

# The ISA numbers these bits from 32, at the most significant end.
NAMES = ('FX FEX VX OX UX ZX XX VXSNAN VXISI VXIDI VXZDZ VXIMZ VXVC FR FI C FL FG FE '
         'FU bit52 VXSOFT VXSQRT VXCVI VE OE UE ZE XE NI RN1 RN0').split()
(FX, FEX, VX, OX, UX, ZX, XX, VXSNAN, VXISI, VXIDI, VXZDZ, VXIMZ, VXVC, FR, FI, _, _, _,
 _, _, RESERVED, VXSOFT, VXSQRT, VXCVI, VE, OE, UE, ZE, XE, NI, _, _) = (
    1 << 31 - n for n in range(32))
FPCC, FPRF, DRN = 15 << 12, 31 << 12, 7 << 32
INVALID = VXSNAN | VXISI | VXIDI | VXZDZ | VXIMZ | VXVC | VXSOFT | VXSQRT | VXCVI
EXCEPTIONS = INVALID | OX | UX | ZX | XX
ENABLES = VE | OE | UE | ZE | XE
SO, OV, CA, OV32, CA32 = 1 << 31, 1 << 30, 1 << 29, 1 << 19, 1 << 18
NJ, SAT = 1 << 16, 1
LT, GT, EQ, UN = 8, 4, 2, 1

# The register numbers of the operands, which leave room for pairs and an accumulator
T, A, B, C = 0, 4, 6, 8
REGISTERS = 10
CR_FIELD = 3

State = namedtuple('State', 'vsr fpscr cr xer vscr signal distance', defaults=(0, 0))

# operands: a letter for each, which guest.assembly() explains
# bank: FPRs (f), VRs (v), any VSRs (x), FPRs and an accumulator (a), a GPR as the
#     target (r), or GPRs as the sources only (g)
# cpu: the first POWER that has the instruction
# fill(rng, vsr, immediates): puts operands worth testing into the registers
# model(step): executes it
# immediates(rng): chooses the immediate operands
# enables: the enable bits that the tests may set
Instruction = namedtuple(
    'Instruction', 'name operands bank cpu fill model immediates enables',
    defaults=(lambda rng: (), ENABLES))


def ones(count):
    return (1 << count) - 1


def signed(value, bits):
    return (value & ones(bits)) - ((value >> bits - 1 & 1) << bits)


def merge(old, new, mask):
    return old & ~mask | new & mask


def order(a, b):
    return LT if a < b else GT if a > b else EQ


def summarize(fpscr):
    """Recompute VX and FEX."""
    fpscr = merge(fpscr, VX if fpscr & INVALID else 0, VX)
    return merge(fpscr, FEX if fpscr >> 22 & fpscr & ENABLES else 0, FEX)


class Step:
    """The execution of one instruction.

    Where the ISA allows several results, the model takes the one in .got, which is
    the machine's.  The two states can then be compared for equality.
    """

    def __init__(self, before, got, target, immediates, cpu):
        self.vsr = list(before.vsr)
        self.fpscr, self.cr, self.xer, self.vscr = before[1:5]
        self.got, self.target, self.imm, self.cpu = got, target, immediates, cpu
        self.mode = self.fpscr & 3
        self.enables = self.fpscr & ENABLES
        self.raised = 0
        # What the last rounding found
        self.rounded = 0        # FR and FI
        self.overflowed = self.scaled = False

    def enabled(self, among=EXCEPTIONS):
        """Whether this instruction has raised an enabled exception."""
        return summarize(self.raised & among | self.enables) & FEX

    def set_fpscr(self, value, mask):
        self.fpscr = merge(self.fpscr, value, mask)

    def undefined_fpscr(self, mask):
        self.raised |= self.got.fpscr & mask & EXCEPTIONS
        self.set_fpscr(self.got.fpscr, mask & ~EXCEPTIONS)

    def set_cr(self, field, value, undefined=0):
        shift = 28 - 4 * field
        value = merge(value, self.got.cr >> shift, undefined)
        self.cr = merge(self.cr, value << shift, 15 << shift)

    def set_condition(self, value):
        self.set_cr(CR_FIELD, value)
        self.set_fpscr(value << 12, FPCC)

    def got_lane(self, shift, bits, offset=0):
        return self.got.vsr[self.target + offset] >> shift & ones(bits)

    def write(self, value, undefined=0, offset=0):
        number = self.target + offset
        self.vsr[number] = merge(value, self.got.vsr[number], undefined)

    def write_scalar(self, value, undefined=0, offset=0):
        """Write doubleword 0.  Doubleword 1 is 0 in ISA 3.1, and undefined before."""
        self.write(value << 64, undefined << 64 | ones(64) * (self.cpu < 10), offset)

    def finish(self, copies_to_cr1, traps):
        if self.raised & ~self.fpscr:
            self.fpscr |= self.raised | FX
        self.fpscr = summarize(self.fpscr)
        if copies_to_cr1:
            self.set_cr(1, self.fpscr >> 28 & 15)
        return State(self.vsr, self.fpscr, self.cr, self.xer, self.vscr,
                     int(signal.SIGFPE) if traps and self.fpscr & FEX else 0)
