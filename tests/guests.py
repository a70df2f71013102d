#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The guest suites and Linux's selftests, across kernels and CPUs."""
import re
import tempfile
from dataclasses import replace

from harness import assets, initramfs, scenarios, tap
from harness.btf import Btf
from harness.commands import runner
from harness.guest import DISK_MODULES, Guest, Setup, disk
from harness.qemu import Qemu
from harness.scenarios import CHECKED

BASIC = ('call', 'access', 'lifetime', 'steps')
ORACLE = Setup(kernel='native', machine='subprot,syscalls=off')


def run_suites(setup, *commands):
    programs = {word for command in commands for word in command.split()
                if assets.program(word).is_file()}
    with Guest(replace(setup, programs=sorted(programs))) as guest:
        for command in commands:
            guest.run_tap(command)


def run_with_disk(setup, *commands):
    with tempfile.NamedTemporaryFile() as image:
        image.truncate(64 << 20)
        run_suites(replace(setup, modules=DISK_MODULES, flags=disk(image.name)),
                   *commands)


def basic_suites(kernel, cpu):
    for name in BASIC:
        tap.forward(name, runner('--kernel', kernel, '--cpu', cpu,
                                 assets.program(name)).out)


def subpage_prot_selftest(kernel, cpu):
    with Guest(Setup(kernel, cpu=cpu,
                     files=assets.selftests('subpage_prot'))) as guest:
        output = guest.run('dd if=/dev/zero of=tempfile bs=64k count=1 && '
                           'subpage_prot')
    tap.equal(re.findall('success: (.*)', output),
              ['subpage_prot_anon', 'subpage_prot_file'])


for kernel in '6.1', '6.12':
    for cpu in 'power8', 'power9', 'power10':
        tap.add(f'selftest-{kernel}-{cpu}', subpage_prot_selftest, kernel, cpu)
        tap.add(f'basic-{kernel}-{cpu}', basic_suites, kernel, cpu)
    tap.add(f'features-{kernel}', run_suites, Setup(kernel), 'library', 'scan',
            'in-4k-mode scan')
    tap.add(f'pressure-{kernel}', run_with_disk, Setup(kernel, smp=2),
            'pressure')

tap.add('oracle-basic', run_suites, replace(ORACLE, cpu='power10'),
        *(f'{name} --oracle' for name in BASIC))
tap.add('oracle-pressure', run_with_disk, ORACLE, 'pressure --oracle')
tap.add('oracle-library', run_suites, Setup(machine='pseries'),
        'library --oracle')
tap.add('oracle-handlers', run_suites, Setup('6.12-4k'), 'handlers --oracle')
tap.add('features-handlers', run_suites, Setup(), 'in-4k-mode handlers')
tap.add('features-newer-calls', run_suites, Setup('unstable'), 'newer-calls',
        'in-4k-mode newer-calls')
for group, setup, prefix, flag in (
        ('oracle-4k', Setup('6.12-4k', smp=2), '', ' --oracle'),
        ('features-4k-6.1', Setup('6.1', smp=2), 'in-4k-mode ', ''),
        ('checked-4k', Setup(machine=CHECKED, smp=2), 'in-4k-mode ', '')):
    tap.add(group, run_with_disk, replace(setup, files=assets.c_library()),
            *(prefix + name + flag for name in scenarios.SUITES_4K))
tap.add('features-waits', run_suites, Setup(), 'waits')
tap.add('features-limits', run_suites,
        Setup(machine='subprot,process-limit=1M,machine-limit=3M'), 'limits')

for count in 2, 8:
    tap.add(f'smp-{count}', run_suites, Setup(smp=count), 'smp',
            'in-4k-mode smp')
tap.add('smp-one-thread', run_suites,
        Setup('native', smp=2, flags=['-accel', 'tcg,thread=single']),
        'call', 'access')

tap.add('checked-basic', run_suites, Setup(machine=CHECKED, smp=2), 'call',
        'access', 'lifetime', 'library', 'scan', 'smp')
tap.add('checked-pressure', run_with_disk, Setup(machine=CHECKED, smp=2),
        'pressure')
tap.add('checked-4k-kernel', run_with_disk, Setup('6.12-4k', machine=CHECKED),
        'pressure aliased_code code_written_by_another_process many_segments')


@tap.case
def checked_stress():
    scenarios.stress(CHECKED, seconds=20, processes=100, migrations=1)


@tap.case
def checked_tlbie_selftest():
    with Guest(Setup(machine=CHECKED, smp=4,
                     files=assets.selftests('tlbie_test'))) as guest:
        tap.matches('Starting Test', guest.run('tlbie_test -n 2 -t 10'))


@tap.case
def smp_stress():
    scenarios.stress('subprot', seconds=20, processes=500, migrations=2)


tap.add('features-fuzz', scenarios.fuzz, 1, 150)
tap.add('features-random-4k', scenarios.compare_with_4k_kernel, 1, 4000)
tap.add('smp-random-4k-migrating', scenarios.compare_with_4k_kernel, 3, 4000, 6)
tap.add('smp-moves', scenarios.moves_under_threads, 1, 100)


def learned(kernel):
    with Guest(Setup(kernel, programs=['in-4k-mode', 'file-sizes'])) as guest:
        guest.run_tap('in-4k-mode file-sizes ends_whatever_the_position_and_offset')
        record = guest.qemu.qmp('query-subprot')['kernel']
        tap.matches(f'kernel: {record["memory-model"]} memory',
                    guest.qemu.hmp('info subprot'))
        guest.migrate()
        tap.equal(guest.qemu.qmp('query-subprot')['kernel'], record)
    return record


@tap.case
def features_samples_agree_with_btf():
    btf = Btf(assets.kernel('6.12'))
    tap.equal(learned('6.12'), {
        'memory-model': 'vmemmap', 'struct-page-size': btf.size('page'),
        'inode-size': btf.offset('inode', 'i_size'),
        'anon-vma-tree': btf.offset('anon_vma', 'rb_root'),
        'vma-offset': btf.offset('vm_area_struct', 'vm_pgoff'),
        'vma-file': btf.offset('vm_area_struct', 'vm_file'),
        'file-mapping': btf.offset('file', 'f_mapping'), 'limits': []})


@tap.case
def features_samples_without_a_vmemmap():
    record = learned('native')
    tap.equal((record['memory-model'], record['struct-page-size'], record['limits']),
              ('sparse', 56, []))


@tap.case
def features_a_missing_sample_is_named():
    result = runner('--page-size=4k', 'sh', '-c', 'ulimit -f 1000; exec $0 $1',
                    assets.program('file-sizes'), 'truncation_drops_copies')
    tap.equal(result.err.count('no sample has shown'), 1)


@tap.case
def basic_misspelt_case():
    tap.matches('no case zero_lenght',
                runner(assets.program('call'), 'over_sc', 'zero_lenght', status=2).out)


def pagemap_selftest(prefix):
    with Guest(Setup(smp=2, programs=['in-4k-mode'],
                     files=assets.selftests('pagemap_ioctl'))) as guest:
        guest.run('echo 8 > /proc/sys/vm/nr_hugepages')
        tap.matches('pass:115 fail:0', guest.run(f'{prefix} /bin/pagemap_ioctl'))


tap.add('selftest-pagemap', pagemap_selftest, '')
tap.add('selftest-pagemap-4k', pagemap_selftest, 'in-4k-mode')


def big_endian(bits):
    with tempfile.NamedTemporaryFile() as initrd:
        initrd.write(initramfs.archive(
            {'init': assets.program(f'big-endian-{bits}')}))
        initrd.flush()
        with Qemu(Setup('big-endian').command(initrd.name)) as qemu:
            tap.forward('init', qemu.expect(r'1\.\.\d+\n'))


for bits in 32, 64:
    tap.add(f'features-big-endian-{bits}', big_endian, bits)

tap.main()
