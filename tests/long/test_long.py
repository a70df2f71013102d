# SPDX-License-Identifier: GPL-2.0-or-later
"""Stress, random comparisons and Linux's selftests, for over an hour in all."""
import re
from itertools import product

import pytest
from pytest import param

from harness import assets, random_code, scenarios
from harness.guest import DISK_MODULES, PSERIES_HUGE_PAGES, Guest, Setup, disk
from harness.marks import LONG, needs, needs_big_endian, needs_native, needs_peer
from harness.text import log

pytestmark = LONG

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


def test_stress_for_30_minutes():
    samples = scenarios.stress('subprot', seconds=1800, processes=100_000,
                               migrations=1)
    half = len(samples) // 2
    early, late = (max(resident for resident, _ in part)
                   for part in (samples[:half], samples[half:]))
    log.info(f'QEMU had at most {early >> 20} MiB, and then {late >> 20} MiB; '
             f'maps at most {max(maps for _, maps in samples) >> 10} KiB')
    assert late < early * 1.05, 'host memory grows'


def test_random_4k_calls():
    scenarios.compare_with_4k_kernel(2, 100_000)


@needs_native
def test_moves_under_threads():
    scenarios.moves_under_threads(2, 1000)


@needs_peer
@pytest.mark.parametrize('mode, cpu, first', [
    param(mode, cpu, number * 100_000, id=f'{mode}-{cpu}',
          marks=[] if mode == 'le64' else [needs_big_endian])
    for number, (mode, cpu) in enumerate(product(('le64', 'be64', 'be32'),
                                                 ('power8', 'power9', 'power10')), 1)])
def test_random_code(mode, cpu, first):
    random_code.compare(Setup(cpu=cpu), mode, first, 20_000)


@needs('unstable-kernel')
@pytest.mark.parametrize('size, line', [
    *(('64k', name) for name in ('call', 'access', 'lifetime', 'steps', 'library',
                                 'scan')),
    *(('4k', line) for line in (
        'scan', 'mode-4k', 'handlers', 'atomic-4k', 'views', 'linked-4k-pie',
        'system-v', 'file-sizes', 'aliases past_the_end_of_a_file',
        'aliases written_pages_end_with_their_file',
        'futexes priority_inheritance_beside_forks'))])
def test_debian_unstables_kernel(tap, size, line):
    name, *cases = line.split()
    tap.in_runner('--kernel=unstable', '--smp=2', '--page-size', size,
                  assets.program(name), *cases)


def test_fuzz_under_sanitizers(monkeypatch):
    monkeypatch.setenv('SUBPROT_QEMU',
                       str(assets.BUILD / 'qemu-asan/qemu-system-ppc64'))
    scenarios.fuzz(2, 1000)


@pytest.fixture(params=[
    param({}, id='subprot'),
    param({'machine': PSERIES_HUGE_PAGES, 'peer': 'peer'}, id='pseries',
          marks=needs_peer),
])
def machine(request):
    """Settings for this machine, and for unmodified pseries, which must agree."""
    return request.param


def verdicts(setup, preparation, commands, verdict):
    """Run the commands in one guest, and return {command: its verdict}."""
    with Guest(setup) as guest:
        guest.run(preparation)
        return {command: verdict(*guest.attempt(command, 900)) for command in commands}


def selftest_verdict(status, text):
    return ' '.join(sorted({*re.findall(r'(?m)^(success|skip|failure):', text)} |
                           ({'failure'} if status else set())))


@needs('selftests')
def test_selftests_as_on_pseries(machine):
    setup = Setup(smp=2, files=assets.selftests(*SELFTESTS), **machine)
    expected = {name: NOT_SUCCESSES.get(name, 'success') for name in SELFTESTS}
    assert verdicts(setup, 'echo 2 > /proc/sys/vm/nr_hugepages', expected,
                    selftest_verdict) == expected


@needs('cpu-selftests')
def test_cpu_selftests_as_on_pseries(machine):
    files = {f'bin/{name}': assets.prepare('cpu-selftests') / name
             for name in CPU_SELFTESTS}
    setup = Setup(cpu='power10', smp=2, files=files, **machine)
    expected = {name + CPU_ARGUMENTS.get(name, ''): CPU_VERDICTS.get(name, 'success')
                for name in CPU_SELFTESTS}
    assert verdicts(setup, 'dd if=/dev/zero of=/tmp/memory bs=64k count=2', expected,
                    selftest_verdict) == expected


@needs('rootfs')
def test_stress_ng_as_on_pseries(machine):
    setup = Setup(smp=2, memory='2G', modules=(*DISK_MODULES, 'crc32c_generic', 'ext4'),
                  flags=disk(assets.prepare('rootfs')), **machine)
    mount = ('mount -t ext4 /dev/vda /mnt && '
             'for d in proc sys dev; do mount --bind /$d /mnt/$d; done && '
             'mount -t tmpfs tmp /mnt/tmp && ln -sf /proc/mounts /mnt/etc/mtab && '
             'mkdir /dev/shm && mount -t tmpfs shm /mnt/dev/shm')
    # With privileges, madvise poisons its own pages and dies of that.
    expected = {
        ('unshare -r ' if name == 'madvise' else '') +
        f'chroot /mnt /usr/bin/stress-ng --temp-path /tmp --verify -t 2 --{name} 1':
        (0, True) for name in STRESSORS}
    assert verdicts(setup, mount, expected, lambda status, text: (
        status, ' successful run completed' in text)) == expected
