# SPDX-License-Identifier: GPL-2.0-or-later
"""The guest suites and Linux's selftests, across kernels and CPUs.

A test with "oracle" in its name runs the same cases where a kernel does the work,
which shows that they expect the right results.  One with "checked" runs them while
the machine checks its own TLB and streams.
"""
import re
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import param

from harness import assets, initramfs, scenarios
from harness.btf import Btf
from harness.commands import runner
from harness.guest import DISK_MODULES, Guest, Setup, empty_disk
from harness.marks import full, needs, needs_big_endian, needs_native, quick
from harness.qemu import Qemu
from harness.scenarios import CHECKED
from harness.tap import programs_in

KERNELS = '6.1', '6.12'
CPUS = 'power8', 'power9', 'power10'
BASIC = 'call', 'access', 'lifetime', 'steps'
ORACLE = Setup(kernel='native', machine='subprot,syscalls=off')


def run_suites(tap, setup, commands):
    programs = sorted(set(programs_in(' '.join(commands).split())))
    with Guest(replace(setup, programs=programs)) as guest:
        tap.in_guest(guest, *commands)


def with_disk(setup):
    return replace(setup, modules=DISK_MODULES, flags=empty_disk())


@pytest.mark.parametrize('name', BASIC)
@pytest.mark.parametrize('kernel, cpu', [
    param(kernel, cpu, marks=[quick] if (kernel, cpu) == ('6.12', 'power9') else [])
    for kernel in KERNELS for cpu in CPUS])
def test_basic_suite(tap, kernel, cpu, name):
    tap.in_runner('--kernel', kernel, '--cpu', cpu, assets.program(name))


@quick
def test_a_misspelt_case_is_an_error():
    result = runner(assets.program('call'), 'over_sc', 'zero_lenght', status=2)
    assert 'no case zero_lenght' in result.out


@pytest.mark.parametrize('setup, commands', [
    param(Setup('6.1'), ['library', 'scan', 'in-4k-mode scan'], id='features-6.1'),
    param(Setup('6.12'), ['library', 'scan', 'in-4k-mode scan'], id='features-6.12',
          marks=quick),
    param(Setup(), ['in-4k-mode handlers'], id='handlers'),
    param(Setup(), ['waits'], id='waits'),
    param(Setup(machine='subprot,process-limit=1M,machine-limit=3M'), ['limits'],
          id='limits'),
    param(Setup('unstable'), ['newer-calls', 'in-4k-mode newer-calls'],
          id='newer-calls', marks=needs('unstable-kernel')),
    param(Setup(smp=2), ['smp', 'in-4k-mode smp'], id='smp-2'),
    param(Setup(smp=8), ['smp', 'in-4k-mode smp'], id='smp-8'),
    param(Setup('native', smp=2, flags=['-accel', 'tcg,thread=single']),
          ['call', 'access'], id='smp-one-thread', marks=needs_native),
    param(Setup(machine=CHECKED, smp=2),
          ['call', 'access', 'lifetime', 'library', 'scan', 'smp'], id='checked-basic'),
    param(Setup(machine=CHECKED, smp=2, files=assets.c_library()),
          [f'in-4k-mode {name}' for name in ('mode-4k', 'handlers', 'scan', 'smp')],
          id='checked-4k'),
    param(Setup(), [f'in-4k-mode {name}' for name in ('system-v', 'views')],
          id='brief-4k', marks=quick),
    param(replace(ORACLE, cpu='power10'), [f'{name} --oracle' for name in BASIC],
          id='oracle-basic', marks=needs_native),
    param(Setup(machine='pseries'), ['library --oracle'], id='oracle-library'),
    param(Setup('6.12-4k'), ['handlers --oracle'], id='oracle-handlers'),
])
def test_suites(tap, setup, commands):
    run_suites(tap, setup, commands)


@pytest.mark.parametrize('setup, arguments', [
    param(Setup('6.1', smp=2), '', id='6.1'),
    param(Setup('6.12', smp=2), '', id='6.12'),
    param(ORACLE, '--oracle', id='oracle', marks=needs_native),
    param(Setup(machine=CHECKED, smp=2), '', id='checked', marks=full),
    param(Setup('6.12-4k', machine=CHECKED),
          'aliased_code code_written_by_another_process many_segments',
          id='checked-4k-kernel'),
])
def test_pressure(tap, setup, arguments):
    run_suites(tap, with_disk(setup), [f'pressure {arguments}'])


@pytest.mark.parametrize('setup, command', [
    param(Setup('6.12-4k', smp=2), '{} --oracle', id='oracle'),
    param(Setup('6.1', smp=2), 'in-4k-mode {}', id='6.1'),
    param(Setup(machine=CHECKED, smp=2), 'in-4k-mode {}', id='checked'),
])
def test_4k_suites(tap, setup, command):
    run_suites(tap, with_disk(replace(setup, files=assets.c_library())),
               [command.format(name) for name in scenarios.SUITES_4K])


@pytest.mark.parametrize('seed, steps, migrations', [
    param(4, 200, 0, id='brief', marks=quick),
    param(1, 2000, 0, id='plain'),
    param(3, 1000, 6, id='migrating'),
])
def test_random_4k_calls_agree_with_the_oracle(seed, steps, migrations):
    scenarios.compare_with_4k_kernel(seed, steps, migrations)


@needs_native
def test_threads_that_share_pages():
    with Guest(replace(scenarios.threads_setup('native'), machine='subprot')) as guest:
        scenarios.check_threads(
            2, guest.run('in-4k-mode threads-4k 2 500').splitlines()[-1])


@needs_native
def test_moves_under_threads():
    scenarios.moves_under_threads(1, 100)


@pytest.mark.parametrize('machine, processes, migrations', [
    param('subprot', 500, 2, id='smp'),
    param(CHECKED, 100, 1, id='checked'),
])
def test_stress(machine, processes, migrations):
    scenarios.stress(machine, 20, processes, migrations)


def test_random_arguments():
    scenarios.fuzz(1, 150)


@needs_big_endian
@pytest.mark.parametrize('bits', [32, 64])
def test_big_endian(tap, bits):
    Path('initrd').write_bytes(
        initramfs.archive({'init': assets.program(f'big-endian-{bits}')}))
    with Qemu(Setup('big-endian').command(Path('initrd'))) as qemu:
        tap.check('freestanding', qemu.expect(r'1\.\.\d+\n'))


# Linux's own selftests

@needs('selftests')
@pytest.mark.parametrize('cpu', CPUS)
@pytest.mark.parametrize('kernel', KERNELS)
def test_subpage_prot_selftest(kernel, cpu):
    with Guest(Setup(kernel, cpu=cpu,
                     files=assets.selftests('subpage_prot'))) as guest:
        output = guest.run('dd if=/dev/zero of=tempfile bs=64k count=1 && '
                           'subpage_prot')
    assert re.findall('success: (.*)', output) == ['subpage_prot_anon',
                                                   'subpage_prot_file']


@needs('selftests')
@pytest.mark.parametrize('prefix', ['', 'in-4k-mode'], ids=['64k', '4k'])
def test_pagemap_selftest(prefix):
    with Guest(Setup(smp=2, programs=['in-4k-mode'],
                     files=assets.selftests('pagemap_ioctl'))) as guest:
        guest.run('echo 8 > /proc/sys/vm/nr_hugepages')
        assert 'pass:115 fail:0' in guest.run(f'{prefix} /bin/pagemap_ioctl')


@needs('selftests')
def test_checked_tlbie_selftest():
    with Guest(Setup(machine=CHECKED, smp=4,
                     files=assets.selftests('tlbie_test'))) as guest:
        assert 'Starting Test' in guest.run('tlbie_test -n 2 -t 10')


# What the machine learns of the kernel's structures from its samples

def learned(tap, kernel):
    """The machine's record of the kernel, which must survive a migration."""
    with Guest(Setup(kernel, programs=['in-4k-mode', 'file-sizes'])) as guest:
        tap.in_guest(guest,
                     'in-4k-mode file-sizes ends_whatever_the_position_and_offset')
        record = guest.qemu.qmp('query-subprot')['kernel']
        summary = guest.qemu.hmp('info subprot')
        assert f'kernel: {record["memory-model"]} memory' in summary
        guest.migrate()
        assert guest.qemu.qmp('query-subprot')['kernel'] == record
    return record


@quick
def test_samples_agree_with_btf(tap):
    btf = Btf(assets.kernel('6.12'))
    assert learned(tap, '6.12') == {
        'memory-model': 'vmemmap', 'struct-page-size': btf.size('page'),
        'inode-size': btf.offset('inode', 'i_size'),
        'anon-vma-tree': btf.offset('anon_vma', 'rb_root'),
        'vma-offset': btf.offset('vm_area_struct', 'vm_pgoff'),
        'vma-file': btf.offset('vm_area_struct', 'vm_file'),
        'file-mapping': btf.offset('file', 'f_mapping'), 'btf-agrees': True,
        'limits': []}


@needs_native
def test_samples_without_a_vmemmap(tap):
    record = learned(tap, 'native')
    assert record['memory-model'] == 'sparse'
    assert record['struct-page-size'] == 56
    assert record['limits'] == []


def test_btf_that_differs_is_named():
    swapped = re.sub(rb'\0i_(size|rdev)(?=\0)',
                     lambda name: b'\0i_rdev' if name[1] == b'size' else b'\0i_size',
                     assets.kernel('6.12').read_bytes())
    Path('vmlinux').write_bytes(swapped)
    result = runner('--page-size=4k', '--kernel=./vmlinux',
                    assets.program('file-sizes'), 'truncation_drops_copies', status=1)
    assert result.err.count('BTF contradicts') == 1


@needs_native
def test_an_array_that_fits_only_the_sample_is_refused():
    """With so much room for RAM, the machine cannot search the table of sections."""
    with Guest(Setup('native', memory='1G,slots=1,maxmem=64G',
                     programs=['in-4k-mode', 'file-sizes'])) as guest:
        guest.attempt('in-4k-mode file-sizes truncation_drops_copies')
        assert 'memory-model' not in guest.qemu.qmp('query-subprot')['kernel']
        assert guest.qemu.messages().count('struct page was not found') == 1


def under_file_size_limit(blocks, status):
    return runner('--page-size=4k', 'sh', '-c', f'ulimit -f {blocks}; exec $0 $1',
                  assets.program('file-sizes'), 'truncation_drops_copies',
                  status=status)


def test_a_sample_fits_a_low_file_size_limit():
    assert under_file_size_limit(1000, 0).err == ''


def test_a_missing_sample_is_named():
    result = under_file_size_limit(500, 1)
    assert result.err.count('no sample has shown') == 1
