#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The machine as QEMU's users meet it: booting, devices, flags and refusals."""
import subprocess
import tempfile
from pathlib import Path

from harness import assets, initramfs, tap
from harness.guest import DISK_MODULES, Guest, Setup, disk, wait_until
from harness.qemu import TIMEOUT, Qemu

NO_SUBPAGE_PROT = 'not ok 1 - zero_length'


@tap.case
def boots_with_no_other_flag():
    with tempfile.TemporaryDirectory() as scratch:
        Setup().write_initramfs(Path(scratch, 'initrd'))
        with Qemu([assets.qemu(), '-M', 'subprot', '-kernel',
                   assets.kernel('6.12'), '-initrd', 'initrd', '-append',
                   'quiet', '-nographic'], cwd=scratch) as qemu:
            qemu.expect('@@ready\n')
            qemu.send('grep MMU /proc/cpuinfo')
            tap.matches('Hash', qemu.expect('@@status'))
            tap.equal(qemu.messages(), '')


def is_refused(reason, *flags):
    with Qemu([assets.qemu(), '-nographic', *flags], monitor=False) as qemu:
        tap.equal(qemu.wait()[0], 1)
        tap.matches(reason, qemu.messages())


for name, reason, *flags in (
        ('old-cpu', 'POWER8 or later', '-M', 'subprot', '-cpu', 'power7'),
        ('other-cpu', 'sPAPR CPU', '-M', 'subprot', '-cpu', 'e500v2'),
        ('old-mode', 'POWER8 or later', '-M', 'subprot,max-cpu-compat=power7'),
        ('kvm', 'needs TCG', '-M', 'subprot', '-accel', 'kvm'),
        ('enable-kvm', 'needs TCG', '-M', 'subprot', '-enable-kvm'),
        ('nesting', 'radix', '-M', 'subprot,cap-nested-hv=on'),
        ('bad-limit', 'process-limit', '-M', 'subprot,process-limit=lots'),
        ('no-chardev', "no chardev 'x'", '-M', 'subprot,audit=x')):
    tap.add(f'refuses-{name}', is_refused, reason, *flags)


def leaves_calls_alone(setup, mmu):
    with Guest(setup) as guest:
        tap.matches(mmu, guest.run('grep MMU /proc/cpuinfo'))
        tap.matches(NO_SUBPAGE_PROT, guest.attempt('call zero_length')[1])


for name, mmu, settings in (
        ('syscalls-off', 'Hash', {'machine': 'subprot,syscalls=off'}),
        ('4k-kernel', 'Hash', {'kernel': '6.12-4k'}),
        ('pseries-hash', 'Hash', {'machine': 'pseries'}),
        ('pseries-radix', 'Radix', {'machine': 'pseries', 'radix': True})):
    tap.add(name, leaves_calls_alone, Setup(programs=['call'], **settings), mmu)


@tap.case
def keys_and_changed_bits_without_linux():
    with Qemu([assets.qemu(), '-M', 'subprot', '-nographic', '-kernel',
               assets.program('bare-metal')]) as qemu:
        tap.equal(qemu.expect(r'[01]+\n').strip(), '1' * 22)


def timer_after_migration(cpu):
    """These CPUs have no wake-up bits in LPCR."""
    command = [assets.qemu(), '-M', 'pseries,x-vof=on', '-cpu', cpu, '-nographic',
               '-vga', 'none', '-kernel', assets.kernel('big-endian'),
               '-append', 'rootdelay=10']
    with tempfile.NamedTemporaryFile() as state:
        with Qemu(command) as qemu:
            qemu.expect('Waiting 10 sec')
            qemu.qmp('migrate', uri=f'file:{state.name}')
            wait_until('it is saved',
                       lambda: qemu.qmp('query-migrate')['status'] == 'completed')
        with Qemu([*command, '-incoming', f'file:{state.name}']) as qemu:
            qemu.expect('Freeing unused kernel')


for cpu in '970', 'power5+':
    tap.add(f'pseries-timer-after-migration-{cpu}', timer_after_migration, cpu)


@tap.case
def network_and_9p():
    with tempfile.TemporaryDirectory() as share:
        Path(share, 'file').write_text('shared\n')
        flags = ['-virtfs', f'local,path={share},mount_tag=t,security_model=none',
                 '-nic', 'user,model=virtio-net-pci,restrict=on']
        with Guest(Setup(flags=flags, modules=[
                'virtio_pci', 'virtio_net', '9pnet_virtio', '9p'])) as guest:
            tap.matches('shared', guest.run('mount -t 9p t /mnt; cat /mnt/file'))
            tap.matches('lease of 10.0.2.15',
                        guest.run('ip link set eth0 up; udhcpc -nq -s true'))


@tap.case
def debian_root_from_a_disk():
    init = (b'#!/bin/busybox sh\n/bin/busybox --install -s /bin\n'
            b'mkdir /mnt\nmount -t devtmpfs d /dev\n'
            b'for m in /modules/*; do insmod $m; done\n'
            b'mount -t ext4 /dev/vda /mnt\nexec switch_root /mnt /bin/bash\n')
    guest = Guest(Setup(modules=(*DISK_MODULES, 'crc32c_generic', 'ext4'),
                        flags=disk(assets.built('rootfs')),
                        files={'init': init}))
    with Qemu(guest.command) as qemu:
        qemu.expect(':/# ')
        qemu.send('/usr/bin/head -1 /usr/lib/os-release')
        qemu.expect('PRETTY_NAME="Debian')


@tap.case
def strace_and_gdb():
    setup = Setup(modules=(*DISK_MODULES, 'crc32c_generic', 'ext4'),
                  flags=disk(assets.built('rootfs')),
                  programs=['call', 'library'])
    with Guest(setup) as guest:
        guest.run('mount -t ext4 /dev/vda /mnt && cp /bin/call /bin/library /mnt'
                  ' && mount --bind /proc /mnt/proc && mount --bind /dev /mnt/dev')
        guest.run_tap('chroot /mnt /usr/bin/strace -fo /dev/null /library')
        tap.matches('exited normally', guest.run(
            "chroot /mnt /usr/bin/gdb -batch -ex 'set startup-with-shell off' "
            "-ex 'set follow-fork-mode child' -ex 'handle SIGSEGV nostop' "
            "-ex 'run map_not_resident' /call"))


@tap.case
def slof_boots_from_a_disk():
    """SLOF loads an ELF file from a PReP boot partition."""
    kernel = assets.program('bare-metal-on-disk').read_bytes()
    sectors = len(kernel) // 512 + 1
    table = bytearray(512)
    table[446:462] = (bytes([0x80, 0, 0, 0, 0x41, 0, 0, 0]) +
                      (1).to_bytes(4, 'little') + sectors.to_bytes(4, 'little'))
    table[510:] = b'\x55\xaa'
    with tempfile.NamedTemporaryFile() as image:
        image.write(table + kernel + bytes(1 << 20))
        image.flush()
        with Qemu([assets.qemu(), '-M', 'subprot', '-nographic',
                   *disk(image.name)]) as qemu:
            qemu.expect('SLOF')
            qemu.expect('1' * 22)
            tap.equal(qemu.messages(), '')


@tap.case
def linux_under_slof():
    with Guest(Setup(programs=['call'], flags=['-bios', 'slof.bin'])) as guest:
        guest.run_tap('call over_sc')


@tap.case
def gdb_stub_stops_in_chained_code():
    with tempfile.TemporaryDirectory() as scratch:
        flags = ['-gdb', f'unix:{scratch}/gdb,server=on,wait=off']
        with Guest(Setup(flags=flags)) as guest:
            address = guest.run('grep -w __task_pid_nr_ns /proc/kallsyms').split()
            guest.qemu.send('while :; do sh -c :; done')
            target = int(address[0], 16)
            gdb = subprocess.run(
                ['gdb-multiarch', '-batch', '-nx', assets.kernel('6.12'),
                 '-ex', f'target remote {scratch}/gdb',
                 '-ex', f'break *{target + 8}', '-ex', 'continue'],
                capture_output=True, text=True, timeout=TIMEOUT, check=True)
            tap.matches('Breakpoint 1, ', gdb.stdout)


@tap.case
def cpus_come_and_go():
    with Guest(Setup(programs=['smp'], flags=['-smp', 'maxcpus=2'])) as guest:
        guest.qemu.qmp('device_add', id='core', **{
            'driver': 'power9_v2.2-spapr-cpu-core', 'core-id': 1})
        wait_until('it is online', lambda: guest.run('nproc') == '2\n')
        guest.run_tap('smp stores')
        guest.qemu.qmp('device_del', id='core')
        wait_until('it is gone',
                   lambda: len(guest.qemu.qmp('query-cpus-fast')) == 1)
        tap.matches('(?m)^1$', guest.run('nproc'))


def expect_nothing_left(guest):
    guest.await_boot()
    tap.equal(guest.qemu.qmp('query-subprot')['spaces'], [])
    guest.run_tap('lifetime has_no_map forks_copy')


@tap.case
def reboot_leaves_nothing():
    with Guest(Setup(programs=['holder', 'lifetime'])) as guest:
        guest.qemu.send('holder')
        guest.qemu.expect('holding')
        guest.qemu.qmp('system_reset')
        expect_nothing_left(guest)


@tap.case
def kexec_leaves_nothing():
    second = initramfs.archive({**initramfs.shell(),
                                'bin/lifetime': assets.program('lifetime')})
    libraries = Path('/usr/powerpc64le-linux-gnu/lib')
    with Guest(Setup(programs=['holder'], files={
            'kernel': assets.kernel('6.12'), 'initrd': second,
            'kexec': assets.package('kexec-tools') / 'sbin/kexec',
            'lib64/ld64.so.2': libraries / 'ld64.so.2',
            'lib/libc.so.6': libraries / 'libc.so.6'})) as guest:
        guest.run('/kexec -l /kernel --initrd=/initrd --append=quiet')
        guest.qemu.send('sleep 1000 | holder | { read line; /kexec -e; }')
        expect_nothing_left(guest)


tap.main()
