# SPDX-License-Identifier: GPL-2.0-or-later
"""The machine as QEMU's users meet it: booting, devices, flags and refusals."""
import re
from pathlib import Path

import pytest
from pytest import param

from harness import assets, initramfs
from harness.commands import command
from harness.guest import DISK_MODULES, Guest, Setup, disk, wait_until
from harness.marks import needs, needs_big_endian, quick
from harness.qemu import Qemu

NO_SUBPAGE_PROT = 'not ok 1 - zero_length'


@quick
def test_boots_with_no_other_flag():
    Setup().write_initramfs(Path('initrd'))
    with Qemu([assets.qemu(), '-M', 'subprot', '-kernel', assets.kernel('6.12'),
               '-initrd', 'initrd', '-append', 'quiet', '-nographic']) as qemu:
        qemu.expect('@@ready\n')
        qemu.send('grep MMU /proc/cpuinfo')
        assert 'Hash' in qemu.expect('@@status')
        assert qemu.messages() == ''


@quick
@pytest.mark.parametrize('flags, reason', [
    param('-M subprot -cpu power7', 'POWER8 or later', id='old-cpu'),
    param('-M subprot -cpu e500v2', 'sPAPR CPU', id='other-cpu'),
    param('-M subprot,max-cpu-compat=power7', 'POWER8 or later', id='old-mode'),
    param('-M subprot -accel kvm', 'needs TCG', id='kvm'),
    param('-M subprot -enable-kvm', 'needs TCG', id='enable-kvm'),
    param('-M subprot,cap-nested-hv=on', 'radix', id='nesting'),
    param('-M subprot,process-limit=lots', 'process-limit', id='bad-limit'),
    param('-M subprot,audit=x', "no chardev 'x'", id='no-chardev'),
])
def test_refuses(flags, reason):
    with Qemu([assets.qemu(), '-nographic', *flags.split()], monitor=False) as qemu:
        assert qemu.wait()[0] == 1
        assert reason in qemu.messages()


@pytest.mark.parametrize('settings, mmu', [
    param({'machine': 'subprot,syscalls=off'}, 'Hash', id='syscalls-off'),
    param({'kernel': '6.12-4k'}, 'Hash', id='4k-kernel'),
    param({'machine': 'pseries'}, 'Hash', id='pseries-hash'),
    param({'machine': 'pseries', 'radix': True}, 'Radix', id='pseries-radix'),
])
def test_leaves_calls_alone(settings, mmu):
    with Guest(Setup(programs=['call'], **settings)) as guest:
        assert mmu in guest.run('grep MMU /proc/cpuinfo')
        assert NO_SUBPAGE_PROT in guest.attempt('call zero_length')[1]


@quick
def test_keys_and_changed_bits_without_linux():
    with Qemu([assets.qemu(), '-M', 'subprot', '-nographic', '-kernel',
               assets.program('bare-metal')]) as qemu:
        assert qemu.expect(r'[01]+\n').strip() == '1' * 22


@needs_big_endian
@pytest.mark.parametrize('cpu', ['970', 'power5+'])
def test_pseries_timer_after_migration(cpu):
    """The timer must wake these CPUs, though they have no wake-up bits in LPCR."""
    words = [assets.qemu(), '-M', 'pseries,x-vof=on', '-cpu', cpu, '-nographic',
             '-vga', 'none', '-kernel', assets.kernel('big-endian'),
             '-append', 'rootdelay=10']
    with Qemu(words) as qemu:
        qemu.expect('Waiting 10 sec')
        qemu.qmp('migrate', uri='file:state')
        wait_until('it is saved',
                   lambda: qemu.qmp('query-migrate')['status'] == 'completed')
    with Qemu([*words, '-incoming', 'file:state']) as qemu:
        qemu.expect('Freeing unused kernel')


def test_network_and_9p(scratch):
    Path('file').write_text('shared\n')
    flags = ['-virtfs', f'local,path={scratch},mount_tag=t,security_model=none',
             '-nic', 'user,model=virtio-net-pci,restrict=on']
    with Guest(Setup(flags=flags, modules=[
            'virtio_pci', 'virtio_net', '9pnet_virtio', '9p'])) as guest:
        assert 'shared' in guest.run('mount -t 9p t /mnt; cat /mnt/file')
        output = guest.run('ip link set eth0 up; udhcpc -nq -s true')
        assert 'lease of 10.0.2.15' in output


@needs('rootfs')
def test_debian_root_from_a_disk():
    init = (b'#!/bin/busybox sh\n/bin/busybox --install -s /bin\n'
            b'mkdir /mnt\nmount -t devtmpfs d /dev\n'
            b'for m in /modules/*; do insmod $m; done\n'
            b'mount -t ext4 /dev/vda /mnt\nexec switch_root /mnt /bin/bash\n')
    guest = Guest(Setup(modules=(*DISK_MODULES, 'crc32c_generic', 'ext4'),
                        flags=disk(assets.prepare('rootfs')),
                        files={'init': init}))
    with Qemu(guest.command) as qemu:
        qemu.expect(':/# ')
        qemu.send('/usr/bin/head -1 /usr/lib/os-release')
        qemu.expect('PRETTY_NAME="Debian')


@needs('rootfs')
def test_strace_and_gdb(tap):
    setup = Setup(modules=(*DISK_MODULES, 'crc32c_generic', 'ext4'),
                  flags=disk(assets.prepare('rootfs')),
                  programs=['call', 'library'])
    with Guest(setup) as guest:
        guest.run('mount -t ext4 /dev/vda /mnt && cp /bin/call /bin/library /mnt'
                  ' && mount --bind /proc /mnt/proc && mount --bind /dev /mnt/dev')
        tap.in_guest(guest, 'chroot /mnt /usr/bin/strace -fo /dev/null /library')
        assert re.search('exited normally', guest.run(
            "chroot /mnt /usr/bin/gdb -batch -ex 'set startup-with-shell off' "
            "-ex 'set follow-fork-mode child' -ex 'handle SIGSEGV nostop' "
            "-ex 'run map_not_resident' /call"))


def test_slof_boots_from_a_disk():
    """SLOF loads an ELF file from a PReP boot partition."""
    kernel = assets.program('bare-metal-on-disk').read_bytes()
    sectors = len(kernel) // 512 + 1
    table = bytearray(512)
    table[446:462] = (bytes([0x80, 0, 0, 0, 0x41, 0, 0, 0]) +
                      (1).to_bytes(4, 'little') + sectors.to_bytes(4, 'little'))
    table[510:] = b'\x55\xaa'
    Path('disk').write_bytes(table + kernel + bytes(1 << 20))
    with Qemu([assets.qemu(), '-M', 'subprot', '-nographic',
               *disk(Path('disk'))]) as qemu:
        qemu.expect('SLOF')
        qemu.expect('1' * 22)
        assert qemu.messages() == ''


def test_linux_under_slof(tap):
    with Guest(Setup(programs=['call'], flags=['-bios', 'slof.bin'])) as guest:
        tap.in_guest(guest, 'call over_sc')


def test_gdb_stub_stops_in_chained_code(scratch):
    flags = ['-gdb', f'unix:{scratch}/gdb,server=on,wait=off']
    with Guest(Setup(flags=flags)) as guest:
        address = guest.run('grep -w __task_pid_nr_ns /proc/kallsyms').split()
        guest.qemu.send('while :; do sh -c :; done')
        target = int(address[0], 16)
        gdb = command('gdb-multiarch', '-batch', '-nx', assets.kernel('6.12'),
                      '-ex', f'target remote {scratch}/gdb',
                      '-ex', f'break *{target + 8}', '-ex', 'continue')
        assert 'Breakpoint 1, ' in gdb.out


def test_cpus_come_and_go(tap):
    with Guest(Setup(programs=['smp'], flags=['-smp', 'maxcpus=2'])) as guest:
        guest.qemu.qmp('device_add', id='core', **{
            'driver': 'power9_v2.2-spapr-cpu-core', 'core-id': 1})
        wait_until('it is online', lambda: guest.run('nproc') == '2\n')
        tap.in_guest(guest, 'smp stores')
        guest.qemu.qmp('device_del', id='core')
        wait_until('it is gone',
                   lambda: len(guest.qemu.qmp('query-cpus-fast')) == 1)
        assert re.search('(?m)^1$', guest.run('nproc'))


def expect_nothing_left(tap, guest):
    guest.await_boot()
    assert guest.qemu.qmp('query-subprot')['spaces'] == []
    tap.in_guest(guest, 'lifetime has_no_map forks_copy')


def test_reboot_leaves_nothing(tap):
    with Guest(Setup(programs=['holder', 'lifetime'])) as guest:
        guest.qemu.send('holder')
        guest.qemu.expect('holding')
        guest.qemu.qmp('system_reset')
        expect_nothing_left(tap, guest)


def test_kexec_leaves_nothing(tap):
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
        expect_nothing_left(tap, guest)


def test_the_monitor_resets_the_audit(scratch):
    def findings():
        guest.attempt('assumptions guard')
        return (scratch / 'audit').read_text().count('"finding"')

    with Guest(Setup(machine='subprot,audit=a', programs=['assumptions'],
                     files=assets.c_library(),
                     flags=['-chardev', f'file,id=a,path={scratch}/audit'])) as guest:
        assert [findings(), findings()] == [1, 1]
        assert guest.qemu.hmp('subprot-audit-reset') == ''
        assert findings() == 2
