# SPDX-License-Identifier: GPL-2.0-or-later
"""A kernel that hangs or crashes, a bisection for one, and KUnit."""
import re
import struct
import textwrap
from pathlib import Path
from xml.etree import ElementTree

import pytest

from harness import assets
from harness.commands import command, runner, script
from harness.marks import full, needs, needs_native
from harness.text import find

SPIN, TRAP, BRD_OF_POWER10 = 0x48000000, 0x7fe00008, 0x7c630176
PAST_LOCAL_ENTRY = 8


def broken(function, instruction=SPIN, name='vmlinux'):
    """A copy of the native kernel, with this instruction at a function's start."""
    kernel = assets.prepare('native-kernel')
    data = bytearray(kernel.read_bytes())
    symbols = command('sh', '-c', 'powerpc64le-linux-gnu-nm "$0" | grep -w "$1"',
                      kernel, function).out
    offset, address = struct.unpack_from('<QQ', data,
                                         struct.unpack_from('<Q', data, 32)[0] + 8)
    struct.pack_into('<I', data, int(symbols.split()[0], 16) - address + offset +
                     PAST_LOCAL_ENTRY, instruction)
    Path(name).write_bytes(data)
    return f'--kernel={name}'


@needs_native
def test_hang_in_the_boot():
    said = runner(broken('rest_init'), '--smp=2', '--boot-timeout=8', '--console=log',
                  'true', status=125).err
    assert re.search(r'does not answer after 8 s\n  CPU 0:\n    in rest_init\+0x8\n'
                     r'    in start_kernel\+(?s:.*)CPU 1 has not been started\n', said)
    assert 'Linux version' in Path('log').read_text()
    assert said.splitlines()[-1] == Path('log').read_text().splitlines()[-1]


@needs_native
def test_hang_before_the_kernel_has_moved():
    assert 'CPU 0:\n    in prom_init+0x8\n' in runner(
        broken('prom_init'), '--boot-timeout=3', '--crash-status=7', 'true',
        status=7).err


@needs_native
def test_hang_in_a_system_call():
    said = runner(broken('ksys_sync'), '--smp=2', '--timeout=2', '--crash-status=7',
                  'sync', status=7).err
    assert 'timed out after 2 s' in said and len(re.findall(r'CPU \d:', said)) == 2
    assert re.search(r'in ksys_sync\+0x8\n +in \w*sys_sync\+.*\n +in system_call', said)


@full
@needs_native
def test_hang_without_a_timeout():
    assert 'in ksys_sync+0x8' in runner(broken('ksys_sync'), 'sync', status=125,
                                        timeout=600).err


@needs_native
@pytest.mark.parametrize('function', ['prom_init', 'early_setup', 'rest_init'])
def test_a_cpu_that_lacks_an_instruction_is_no_crash(function):
    assert 'the kernel cannot run on --cpu power9' in runner(
        broken(function, BRD_OF_POWER10), '--crash-status=7', 'true', status=125).err


@needs_native
def test_only_the_kernel_gets_the_crash_status():
    runner(broken('rest_init', TRAP), 'true', status=125)
    runner('--kernel=vmlinux', '--crash-status=7', 'true', status=7)
    Path('list').write_text('dmesg\ntrue\n')
    assert '1 passed, 1 failed' in runner(broken('do_syslog', TRAP), '--suite=list',
                                          '--crash-status=7', status=7).err
    runner('--kernel=vmlinux', '--crash-status=7', 'sh', '-c', 'exit 3', status=3)
    runner('--kernel=vmlinux', '--crash-status=7', '--cpu=none', 'true', status=125)
    runner('--kernel=vmlinux', '--crash-status=7', '--append=rdinit=/absent', 'true',
           status=125)
    runner('--kernel=vmlinux', '--crash-status=7', '--append=loglevel=0', 'dmesg',
           status=7)
    runner('--kernel=vmlinux', '--console=/dev/full', 'true', status=125)


@needs_native
def test_the_manuals_bisection():
    """Each commit's "make" copies a kernel.  One fails, and must be skipped."""
    def git(*words):
        return command('git', '-c', 'user.name=test', '-c',
                       'user.email=test@subprot.example', *words).out

    broken('do_syslog', TRAP, 'bad')
    Path('good').symlink_to(assets.prepare('native-kernel'))
    script('reproducer', 'dmesg')
    git('init', '-q')
    for number, source in enumerate(['good', 'good', 'absent', 'good', 'bad', 'bad']):
        Path('Makefile').write_text(f'# {number}\n.PHONY: vmlinux\n'
                                    f'vmlinux:\n\tcp -L {source} vmlinux\n')
        git('add', 'Makefile')
        git('commit', '-qm', f'step {number}')
    git('bisect', 'start', 'HEAD', 'HEAD~5')
    line = find(r"(?s)  git bisect run .*?'\n",
                (assets.TOP / 'docs/kernels.rst').read_text())[0]
    assert re.search(r'is the first bad commit(?s:.*)step 4\n', command(
        'sh', '-c', f'PATH={assets.BUILD}:$PATH\n{textwrap.dedent(line)}').out)


@needs('kernel-build')
def test_the_kernel_names_a_modules_functions():
    said = runner('--kernel', assets.prepare('kernel-build'), '--timeout=5', 'sh', '-c',
                  'modprobe lkdtm; echo HARDLOCKUP > /sys/kernel/debug/provoke-crash/'
                  'DIRECT', status=124).err
    assert re.search(r'in vfs_write\+\w+ at \S+:\d+\n(?s:.*)lkdtm_HARDLOCKUP', said)


@needs('kernel-build')
def test_kunit():
    kernel = '--kernel', assets.prepare('kernel-build')
    result = runner(*kernel, '--kunit-module=list-test', '--kunit-module=lkdtm',
                    '--append=quiet', '--junit=xml')
    assert re.findall(r'loading (.*) has run no', result.err) == ['lkdtm']
    assert re.findall(r'(?m)^ok \d - (.*)', result.out) == [
        'example_init', 'example', 'list-kunit-test', 'hlist', 'klist']
    cases = {case.get('name'): case
             for case in ElementTree.parse('xml').iter('testcase')}
    skipped, = (case for name, case in cases.items() if 'example_skip_test' in name)
    assert skipped.find('skipped') is not None
    assert re.search('ERROR kernel .*absent', runner(*kernel, '--kunit-module=absent',
                                                     status=1).err)


def fake_suite(*lines):
    """A kernel that has no KUnit prints these while it is to load a module."""
    script('fake', '\n'.join(f"echo '{line}' > /dev/kmsg" if line else
                             'echo c > /proc/sysrq-trigger' for line in lines))
    Path('fake.conf').write_text(f'install fake {Path.cwd()}/fake\n')
    return runner('--kunit-module=fake', '--append=printk.devkmsg=on',
                  f'--env=MODPROBE_OPTIONS=-C {Path.cwd()}/fake.conf', status=1).err


def test_kunit_failures():
    said = fake_suite('    # Subtest: a', '    1..2', '    ok 1 x', '    not ok 2 y',
                      'not ok 1 a', '    # Subtest: b', '    1..0', 'ok 2 b # SKIP',
                      'not ok 3 unready',
                      '    # Subtest: c', '    1..2', '    ok 1 z', '')
    assert re.search(r'FAIL  a .*1 of 2 subtests failed, first 2 y\n(?s:.*)SKIP  b '
                     r'(?s:.*)FAIL  unready '
                     r'(?s:.*)ERROR c .*the guest kernel crashed', said)
    assert 'it ran no suite' in runner('--kunit', status=1).err
