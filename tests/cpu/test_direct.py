# SPDX-License-Identifier: GPL-2.0-or-later
"""The direct translator gives what TCG gives, for any instruction."""
import platform
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import param

import any_code
from harness import assets
from harness.commands import runner
from harness.guest import Guest, Setup
from harness.marks import quick

GENERAL = '--qemu-args=-M direct=off'
PARTS = [*(f'r{n}' for n in range(32)),
         *(f'vs{n} {half}' for n in range(64) for half in ('low', 'high')),
         *'nip cfar ctr lr xer cr fpscr vscr vrsave signal address'.split()]


def differences(run, number):
    """The parts of the state in which one sequence ends differently."""
    ours, general = ([line.split() for line in run(*options, case=number)[:-1]]
                     for options in ((), (GENERAL,)))
    return [f'{PARTS[n] if n < len(PARTS) else "memory"}: from {before} to {after}, '
            f'not {expected}'
            for n, ((_, before, after), (*_, expected)) in enumerate(zip(ours, general))
            if after != expected]


def compare(directory, options, cases):
    (directory / 'cases').write_bytes(any_code.pack(cases))

    def run(*more, case=None):
        return runner(*options, *more, assets.program('any-code'), 'cases',
                      *([] if case is None else [str(case)]),
                      cwd=directory).out.splitlines()

    with ThreadPoolExecutor() as pool:
        ours, general = pool.map(lambda more: run(*more), ((), (GENERAL,)))
    assert len(ours) == len(general) == len(cases)
    wrong = [n for n in range(len(cases)) if ours[n] != general[n]]
    if wrong:
        shortest = min(wrong, key=lambda n: len(cases[n]))
        pytest.fail('\n'.join([
            f'{len(wrong)} of {len(cases)} sequences differ, such as {shortest}:',
            *(text for text, _ in any_code.disassemble(cases[shortest])),
            *differences(run, shortest)]))


@pytest.mark.parametrize('options, repeats, count', [
    param(['--cpu', 'power10'], 24, 20_000, id='power10'),
    param(['--cpu', 'power9', '--page-size', '4k', '--smp', '2'], 2, 6000, id='4k'),
    param(['--cpu', 'power8'], 2, 2000, id='power8', marks=quick),
    param(['--cpu', 'power10'], 300, 300_000, id='long', marks=pytest.mark.full),
])
def test_any_code(tmp_path, options, repeats, count):
    compare(tmp_path, options, [*any_code.singles(repeats), *any_code.sequences(count)])


def is_direct(guest):
    return guest.qemu.qmp('qom-get', path='/machine', property='direct')


def test_a_host_with_the_features_uses_them():
    flags = set(Path('/proc/cpuinfo').read_text().split())
    needed = set('avx2 fma bmi1 bmi2 abm popcnt movbe aes pclmulqdq'.split())
    with Guest(Setup()) as guest:
        assert is_direct(guest) == (platform.machine() == 'x86_64' and needed <= flags)


@pytest.mark.parametrize('feature', ['AVX2', 'FMA'])
def test_a_host_without_a_feature_gets_the_same_results(monkeypatch, feature):
    cases = any_code.pack(any_code.sequences(300))

    def run():
        with Guest(Setup(programs=['any-code'], files={'cases': cases})) as guest:
            return guest.run('any-code /cases'), is_direct(guest)

    expected, _ = run()
    assert len(expected.split()) == 300
    monkeypatch.setenv('GLIBC_TUNABLES', f'glibc.cpu.hwcaps=-{feature}')
    assert run() == (expected, False)


def test_results_survive_migration():
    """A stream is saved between two instructions, with FPSCR up to date."""
    cases = any_code.pack(any_code.sequences(4000))
    setup = Setup(memory='256M', programs=['any-code'], files={'cases': cases})
    with Guest(setup) as guest:
        expected = guest.run('any-code /cases | md5sum')
        guest.qemu.send('for n in 1 2 3; do any-code /cases | md5sum; done')
        for _ in range(3):
            guest.migrate()
        assert guest.succeed() == 3 * expected
