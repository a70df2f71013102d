# SPDX-License-Identifier: GPL-2.0-or-later
"""Make seeded cases, run them in a guest, and compare with the model."""
import random
import struct
import subprocess
from collections import defaultdict, namedtuple
from pathlib import Path

from harness import assets
from harness.commands import cross_compile
from harness.qemu import TIMEOUT

from .state import (A, B, C, CA, CA32, CR_FIELD, DRN, ENABLES, EXCEPTIONS, FEX, FI,
                    FPRF, FR, FX, INVALID, NAMES, NJ, OV, OV32, REGISTERS, SAT, SO, T,
                    VE, XX, State, Step, ones, summarize)

HERE = Path(__file__).parent
RECORD = struct.Struct(f'<{2 * REGISTERS}QI12x6Q2q')
CASES_PER_FORM = 8

Form = namedtuple('Form', 'instruction target high_bank immediates')
Case = namedtuple('Case', 'form before traps')


def choose_form(rng, instruction):
    bank, operands = instruction.bank, instruction.operands
    sources = [n for letter, n in (('A', A), ('B', B), ('C', C)) if letter in operands]
    aliased = 'T' in operands and sources and bank != 'a' and rng.random() < 0.25
    return Form(instruction, rng.choice(sources) if aliased else T,
                bank == 'v' or bank == 'x' and rng.random() < 0.5,
                instruction.immediates(rng))


def assembly(form):
    """T is the target, A to C are sources, F is a CR field and I an immediate."""
    base = 32 * (form.high_bank and form.instruction.bank == 'x')
    numbers = {'T': base + form.target, 'A': base + A, 'B': base + B, 'C': base + C,
               'F': CR_FIELD}
    immediates = iter(form.immediates)
    return form.instruction.name + ' ' + ','.join(
        str(next(immediates) if letter == 'I' else numbers[letter])
        for letter in form.instruction.operands)


def stub(form):
    """GPRs travel in doubleword 0 of the VSRs with the same numbers."""
    before, after = {
        'r': (f'mfvsrd {A},{A}; mfvsrd {B},{B}', f'mtvsrd {form.target},{form.target}'),
        'g': (f'mfvsrd {A},{A}; mfvsrd {B},{B}', 'nop'),
        'a': ('xxmtacc 0', 'xxmfacc 0'),
    }.get(form.instruction.bank, ('nop', 'nop'))
    return f'.balign 32; {before}; .balign 8; {assembly(form)}; .balign 8; {after}; blr'


def choose_case(rng, form, cpu):
    vsr = [rng.getrandbits(128) for _ in range(REGISTERS)]
    form.instruction.fill(rng, vsr, form.immediates)
    bits = rng.getrandbits
    fpscr = bits(35) & (DRN | FX | FR | FI | FPRF) | rng.choice((0, 0, 0, 1, 2, 3))
    fpscr |= rng.choice((0, XX, bits(32) & bits(32), bits(32))) & EXCEPTIONS
    kind = rng.choice(('disabled', 'disabled', 'disabled', 'enabled', 'traps'))
    if kind != 'disabled':
        fpscr |= rng.choice((ENABLES, bits(8), bits(8))) & form.instruction.enables
    if kind == 'traps':
        fpscr &= ~((fpscr & ENABLES) << 22 | (INVALID if fpscr & VE else 0))
        assert not summarize(fpscr) & FEX
    xer = bits(32) & (SO | OV | CA | (OV32 | CA32) * (cpu > 8))
    return Case(form, State(vsr, summarize(fpscr), bits(32), xer,
                            bits(32) & (NJ | SAT)), kind == 'traps')


def run(cases, cpu):
    """Return the state after each case."""
    stubs = {form: n for n, form in enumerate(dict.fromkeys(c.form for c in cases))}
    Path('stubs.s').write_text('\n'.join([
        '.machine power10; .text; .balign 64; .globl stubs; stubs:',
        *map(stub, stubs), '.section .note.GNU-stack,"",@progbits\n']))
    cross_compile('driver', (HERE / 'driver.c').read_text(), 'stubs.s', f'-I{HERE}',
                  '-O1', '-Wall', '-Werror')
    Path('records').write_bytes(b''.join(
        RECORD.pack(*(half for value in state.vsr for half in divmod(value, 1 << 64)),
                    state.vscr, state.fpscr, state.cr, state.xer, form.high_bank,
                    stubs[form], traps, 0, 0) for form, state, traps in cases))
    # Not runner(), which would decode and log megabytes of binary output
    output = subprocess.run(
        [assets.RUNNER, f'--cpu=power{cpu}', './driver', 'records'], check=True,
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, timeout=TIMEOUT).stdout
    for fields in RECORD.iter_unpack(output):
        *halves, vscr, fpscr, cr, xer, _, _, _, signal, distance = fields
        yield State([high << 64 | low for high, low in zip(halves[::2], halves[1::2])],
                    fpscr, cr, xer, vscr, signal, distance)


def predict(case, got, cpu):
    instruction, target, _, immediates = case.form
    step = Step(case.before, got, target, immediates, cpu)
    instruction.model(step)
    return step.finish(instruction.bank == 'f' and instruction.name.endswith('.'),
                       case.traps)


def differences(want, got):
    return ([name for name, ours, theirs in zip(State._fields, want, got)
             if ours != theirs and name != 'fpscr'] +
            [name for n, name in enumerate(['DRN'] * 3 + NAMES)
             if (want.fpscr ^ got.fpscr) >> 34 - n & 1])


def describe(case, want, got):
    def line(label, state, numbers):
        return (f'    {label:4} fpscr={state.fpscr:09x} cr={state.cr:08x} '
                f'xer={state.xer:08x} vscr={state.vscr:05x}' +
                f' signal {state.signal} at {state.distance:+}' * bool(state.signal) +
                ''.join(f'\n         {n}: {state.vsr[n] >> 64:016x} '
                        f'{state.vsr[n] & ones(64):016x}' for n in sorted(numbers)))

    before, instruction = case.before, case.form.instruction
    changed = {n for n in range(REGISTERS)
               if not before.vsr[n] == want.vsr[n] == got.vsr[n]}
    # The operands are the registers that fill() sets.
    probe = [-1] * REGISTERS
    instruction.fill(random.Random(0), probe, case.form.immediates)
    read = {n for n, value in enumerate(probe) if value != -1}
    return '\n'.join([
        f'  {assembly(case.form)}{" with traps" * case.traps}: '
        f'{" ".join(differences(want, got))}', line('from', before, read | changed),
        line('want', want, changed), line('got', got, changed)])


def check(instructions, cpu, count, seed):
    """Run @count cases of each instruction, and report on those that differ."""
    cases = []
    for instruction in instructions:
        if instruction.cpu <= cpu:
            rng = random.Random(f'{instruction.name} {cpu} {seed}')
            for _ in range(count // CASES_PER_FORM):
                form = choose_form(rng, instruction)
                cases += (choose_case(rng, form, cpu) for _ in range(CASES_PER_FORM))
    wrong = defaultdict(list)
    for case, got in zip(cases, run(cases, cpu), strict=True):
        want = predict(case, got, cpu)
        if want != got:
            wrong[case.form.instruction.name].append((case, want, got))
    report = []
    for name, found in wrong.items():
        where = {field for _, *states in found for field in differences(*states)}
        report.append(f'{name}: {len(found)} of {count} differ, in '
                      f'{" ".join(sorted(where))}')
        report += (describe(*each) for each in found[:2])
    return '\n'.join(report)
