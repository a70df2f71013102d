# SPDX-License-Identifier: GPL-2.0-or-later
"""Valgrind's tests of PowerPC instructions, run without Valgrind.

Their expected outputs were recorded on POWER hosts, so they owe nothing to QEMU.
"""
import re
from collections import Counter
from itertools import zip_longest
from pathlib import Path

import pytest

import outside_suites
import valgrind_build
import valgrind_rules
from harness import assets
from harness.commands import runner

CPUS = ['power8', 'power9', 'power10']

# Each .vgtest, under the first CPU that can run it.  It runs on the later ones too.
TESTS = {
    'power8': '''
        data-cache-instructions jm-fp jm-int jm-int-sh_algebraic jm-int_other jm-mfspr
        jm-misc jm-vmx jm_fp_isa_2_07 jm_int_isa_2_07 jm_vec_isa_2_07 power6_bcmp round
        std_reg_imm subnormal_test test_dfp1 test_dfp2 test_dfp3 test_dfp4 test_dfp5
        test_isa_2_06_part1 test_isa_2_06_part2 test_isa_2_06_part2-div
        test_isa_2_06_part3 test_isa_2_06_part3-div test_isa_2_07_part2 tw_td twi_tdi
        ''',
    'power9': '''
        scv_test test_darn_inst test_isa_3_0_altivec test_isa_3_0_other test_lxvx_stxvx
        test_mcrxrx test_mod_instructions
        ''',
    'power10': '''
        test_copy_paste test_isa_3_1_AT test_isa_3_1_Misc test_isa_3_1_R1_RT
        test_isa_3_1_R1_XT test_isa_3_1_RT test_isa_3_1_VRT test_isa_3_1_XT
        ''',
}
FIRST_CPU = {name: cpu for cpu, names in TESTS.items() for name in names.split()}

# These need a big-endian process, or transactional memory, which guests lack.
NOT_APPLICABLE = {'ldst_multiple', 'lsw', 'test_tm', 'test_touch_tm'}

# Where a test has several recordings, take the first of these that it has.
VARIANTS = ['-LE2', '-LE', '-ALT', '']
VARIANTS_SINCE_POWER9 = ['-LE-ISA3_0', '-p9', *VARIANTS]


def read_allowed():
    """Return the rule for each pair of a test and an instruction."""
    text = Path(__file__).with_name('valgrind-allowed.txt').read_text()
    entries = map(str.split, re.findall(r'(?m)^\w.*', text))
    return {(test, instruction): getattr(valgrind_rules, rule)
            for test, rule, *instructions in entries for instruction in instructions}


ALLOWED = read_allowed()


@pytest.fixture(scope='module')
def directory():
    return outside_suites.compiled('valgrind-tests', assets.source('valgrind'),
                                   valgrind_build) / valgrind_build.TESTS


def recording(directory, name, cpu):
    variants = VARIANTS if cpu == 'power8' else VARIANTS_SINCE_POWER9
    if (name, cpu) == ('jm-int', 'power8'):
        # The -LE file dates from before this test was split in four.
        variants = ['']
    paths = (directory / f'{name}.stdout.exp{variant}' for variant in variants)
    return next(filter(Path.exists, paths)).read_text().splitlines()


def instruction_of(line):
    return re.search(r'\b[a-z][\w.]*|$', line)[0]


def differences(recorded_lines, our_lines):
    pairs = zip_longest(recorded_lines, our_lines, fillvalue='(no line)')
    for index, (recorded, ours) in enumerate(pairs):
        if recorded == ours:
            continue
        word = instruction_of(recorded)
        yield valgrind_rules.Difference(word, recorded, ours, recorded_lines, index)
        if word != instruction_of(ours) and len(recorded_lines) != len(our_lines):
            # The outputs are out of step, so all further lines would differ.
            return


def is_allowed(name, difference):
    rule = ALLOWED.get((name, difference.instruction))
    return (rule and instruction_of(difference.ours) == difference.instruction and
            rule(difference))


def describe(faults):
    """Show the first fault of each instruction on each CPU."""
    return '\n'.join(
        f'{cpu}: {len(found)} wrong for {instruction}, from line {found[0].index + 1}\n'
        f'  recorded: {found[0].recorded}\n  ours:     {found[0].ours}'
        for (cpu, instruction), found in faults.items())


def test_every_vgtest_is_listed(directory):
    names = {path.stem for path in directory.glob('*.vgtest')}
    assert names == FIRST_CPU.keys() | NOT_APPLICABLE
    assert {test for test, _ in ALLOWED} <= FIRST_CPU.keys()


@pytest.mark.parametrize('name', FIRST_CPU)
def test_recorded_output(directory, name, record_property):
    vgtest = (directory / f'{name}.vgtest').read_text()
    assert not re.search('(?m)^(args|stdout_filter):', vgtest), 'not implemented here'
    program, *arguments = re.search('(?m)^prog:(.*)', vgtest)[1].split()
    faults, statuses, excused, lines = {}, {}, set(), Counter()
    for cpu in CPUS[CPUS.index(FIRST_CPU[name]):]:
        result = runner(f'--cpu={cpu}', '--timeout=2m', directory / program, *arguments,
                        status=None)
        statuses[cpu] = result.returncode
        recorded = recording(directory, name, cpu)
        lines['compared'] += len(recorded)
        for difference in differences(recorded, result.out.splitlines()):
            if is_allowed(name, difference):
                excused.add(difference.instruction)
                lines[ALLOWED[name, difference.instruction].__name__] += 1
            else:
                faults.setdefault((cpu, difference.instruction), []).append(difference)
    record_property('lines', dict(lines))
    if faults or any(statuses.values()):
        pytest.fail(f'exit statuses: {statuses}\n{describe(faults)}', pytrace=False)
    unused = {instruction for test, instruction in ALLOWED if test == name} - excused
    assert not unused, 'remove these from valgrind-allowed.txt'
