#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The tests of "make check-full", which take over an hour."""
import os
import re
from dataclasses import replace
from itertools import product
from unittest import mock

from harness import assets, random_code, scenarios, tap
from harness.commands import runner
from harness.guest import (DISK_MODULES, PSERIES_HUGE_PAGES, Guest, Setup,
                           disk)

SELFTESTS = '''bad_accesses exec_prot hugetlb_vs_thp_test
    large_vm_fork_separation large_vm_gpr_corruption pkey_exec_prot
    pkey_siginfo prot_sao segv_errors stack_expansion_ldst
    stack_expansion_signal wild_bctr'''.split()

# pseries under TCG offers no protection keys and no SAO.  exec_prot expects a
# fault for a load from an execute-only page, which the hash MMU needs a key for.
NOT_SUCCESSES = {'exec_prot': 'failure', 'pkey_exec_prot': 'skip',
                 'pkey_siginfo': 'skip', 'prot_sao': 'skip'}

CPU_SELFTESTS = '''fpu_denormal fpu_preempt fpu_signal fpu_syscall mma vmx_preempt
    vmx_signal vmx_syscall vsx_preempt signal sigfuz sig_sc_double_restart
    sigreturn_kernel sigreturn_unaligned sigreturn_vdso alignment_handler
    copy_first_unaligned perf-hwbreak ptrace-gpr ptrace-hwbreak ptrace-perf-hwbreak
    ptrace-syscall ptrace-tar ptrace-vsx'''.split()

# alignment_handler asks for a frame buffer, but takes any file.
CPU_ARGUMENTS = {'sigfuz': ' -t 2 -i 50', 'alignment_handler': ' /tmp/memory'}

# QEMU lacks the copy instruction, and its watchpoints are not exact.  One part of
# alignment_handler is for POWER6.
CPU_VERDICTS = {'copy_first_unaligned': 'failure', 'perf-hwbreak': 'failure',
                'ptrace-hwbreak': 'failure', 'ptrace-perf-hwbreak': 'failure',
                'alignment_handler': 'skip success'}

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


tap.add('moves', scenarios.moves_under_threads, 2, 1000)

for index, (mode, cpu) in enumerate(product(('le64', 'be64', 'be32'),
                                            ('power8', 'power9', 'power10'))):
    tap.add(f'random-code-{mode}-{cpu}', random_code.compare, Setup(cpu=cpu), mode,
            (index + 1) * 100_000, 20_000)


@tap.case
def debian_unstables_kernel():
    plain = 'call', 'access', 'lifetime', 'steps', 'library', 'scan'
    for size, names in ('64k', plain), ('4k', (
            'scan', 'mode-4k', 'handlers', 'atomic-4k', 'views', 'linked-4k-pie',
            'system-v', 'file-sizes', 'aliases past_the_end_of_a_file',
            'aliases written_pages_end_with_their_file',
            'futexes priority_inheritance_beside_forks')):
        for name, *case in map(str.split, names):
            tap.forward(f'{size} {name}', runner(
                '--kernel=unstable', '--smp=2', '--page-size', size,
                assets.program(name), *case).out)


@tap.case
def fuzz_under_sanitizers():
    binary = assets.BUILD / 'qemu-asan/qemu-system-ppc64'
    with mock.patch.dict(os.environ, SUBPROT_QEMU=str(binary)):
        scenarios.fuzz(2, 1000)


def check_both(setup, preparation, expected, verdict):
    """Each command must give what is expected of it, here and on pseries."""
    for each in (setup, replace(setup, machine=PSERIES_HUGE_PAGES, peer='peer')):
        with Guest(each) as guest:
            guest.run(preparation)
            for command, wanted in expected.items():
                status, text = guest.attempt(command, 900)
                if (actual := verdict(status, text)) != wanted:
                    tap.note(text)
                tap.report(actual == wanted, f'{each.machine}: {command}: {actual}')


def selftest_verdict(status, text):
    return ' '.join(sorted({*re.findall(r'(?m)^(success|skip|failure):', text)} |
                           ({'failure'} if status else set())))


@tap.case
def selftests_as_on_pseries():
    check_both(Setup(smp=2, files=assets.selftests(*SELFTESTS)),
               'echo 2 > /proc/sys/vm/nr_hugepages',
               {name: NOT_SUCCESSES.get(name, 'success') for name in SELFTESTS},
               selftest_verdict)


@tap.case
def cpu_selftests_as_on_pseries():
    files = {f'bin/{name}': assets.built('cpu-selftests') / name
             for name in CPU_SELFTESTS}
    check_both(Setup(cpu='power10', smp=2, files=files),
               'dd if=/dev/zero of=/tmp/memory bs=64k count=2',
               {name + CPU_ARGUMENTS.get(name, ''): CPU_VERDICTS.get(name, 'success')
                for name in CPU_SELFTESTS}, selftest_verdict)


@tap.case
def stress_ng_as_on_pseries():
    setup = Setup(smp=2, memory='2G', modules=(*DISK_MODULES, 'crc32c_generic',
                                               'ext4'),
                  flags=disk(assets.built('rootfs')))
    mount = ('mount -t ext4 /dev/vda /mnt && '
             'for d in proc sys dev; do mount --bind /$d /mnt/$d; done && '
             'mount -t tmpfs tmp /mnt/tmp && ln -sf /proc/mounts /mnt/etc/mtab && '
             'mkdir /dev/shm && mount -t tmpfs shm /mnt/dev/shm')
    # With privileges, madvise poisons its own pages and dies of that.
    check_both(setup, mount, {
        ('unshare -r ' if name == 'madvise' else '') +
        f'chroot /mnt /usr/bin/stress-ng --temp-path /tmp --verify -t 2 --{name} 1':
        (0, True) for name in STRESSORS
    }, lambda status, text: (status, ' successful run completed' in text))


tap.main()
