#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The tests of "make check-full", which take over an hour."""
import os
import re
from dataclasses import replace
from unittest import mock

from harness import assets, scenarios, tap
from harness.guest import (DISK_MODULES, PSERIES_HUGE_PAGES, Guest, Setup,
                           disk)

SELFTESTS = '''bad_accesses exec_prot hugetlb_vs_thp_test
    large_vm_fork_separation large_vm_gpr_corruption pkey_exec_prot
    pkey_siginfo prot_sao segv_errors stack_expansion_ldst
    stack_expansion_signal wild_bctr'''.split()

STRESSORS = '''bigheap brk madvise malloc mincore mlock mmap mmapaddr mmapfixed
    mmapfork mmaphuge mmapmany mprotect mremap msync munmap pagemove remap shm
    shm-sysv stack stackmmap tmpfs userfaultfd vm vm-addr vm-rw vm-segv
    vm-splice'''.split()


@tap.case
def stress_for_30_minutes():
    samples = scenarios.stress('subprot', seconds=1800, processes=100_000,
                               migrations=1)
    half = len(samples) // 2
    early, late = (max(resident for resident, _ in part)
                   for part in (samples[:half], samples[half:]))
    tap.note(f'QEMU had at most {early >> 20} MiB, and then {late >> 20} MiB; '
             f'maps at most {max(maps for _, maps in samples) >> 10} KiB')
    tap.check(late < early * 1.05, 'host memory grows')


@tap.case
def random_4k_calls():
    scenarios.compare_with_4k_kernel(2, 100_000)


@tap.case
def fuzz_under_sanitizers():
    binary = assets.BUILD / 'qemu-asan/qemu-system-ppc64'
    with mock.patch.dict(os.environ, SUBPROT_QEMU=str(binary)):
        scenarios.fuzz(2, 1000)


def same_as_pseries(setup, commands, verdict):
    results = []
    for each in (setup, replace(setup, machine=PSERIES_HUGE_PAGES, peer='peer')):
        with Guest(each) as guest:
            results.append([verdict(*guest.attempt(command, 900))
                            for command in commands])
    for command, ours, theirs in zip(commands, *results):
        tap.report(ours == theirs, f'{command}: {ours}, and on pseries {theirs}')


@tap.case
def selftests_as_on_pseries():
    same_as_pseries(
        Setup(smp=2, files=assets.selftests(*SELFTESTS)), SELFTESTS,
        lambda status, text: (status, re.findall(r'(success|skip|failure):',
                                                 text)))


@tap.case
def stress_ng_as_on_pseries():
    setup = Setup(smp=2, memory='2G', modules=(*DISK_MODULES, 'crc32c_generic',
                                               'ext4'),
                  flags=disk(assets.built('rootfs')))
    mount = ('mount -t ext4 /dev/vda /mnt && '
             'for d in proc sys dev tmp; do mount --bind /$d /mnt/$d; done && '
             'mkdir /dev/shm && mount -t tmpfs shm /mnt/dev/shm')
    same_as_pseries(setup, [mount] + [
        f'chroot /mnt /usr/bin/stress-ng --temp-path /tmp --verify -t 2 '
        f'--{name} 1' for name in STRESSORS], lambda status, _: status)


tap.main()
