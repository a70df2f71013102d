# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run for kernel developers."""
import gzip
import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pytest import param

from harness import assets
from harness.commands import PATIENCE, command, runner, script
from harness.marks import needs, needs_perl_root

WARN = 'modprobe lkdtm; echo WARNING > /sys/kernel/debug/provoke-crash/DIRECT'

needs_build = needs('kernel-build')


def build():
    return assets.prepare('kernel-build')


@needs_build
def test_forms_of_a_kernel():
    release = (build() / 'include/config/kernel.release').read_text()
    Path('vmlinuz').write_bytes(gzip.compress((build() / 'vmlinux').read_bytes(),
                                              1))
    for kernel in 'vmlinuz', build() / 'arch/powerpc/boot/zImage', build():
        assert runner('--kernel', kernel, 'uname', '-r').out == release


@pytest.mark.parametrize('kernel, module', [
    param(lambda: '6.12', 'squashfs', id='6.12'),
    param(lambda: '6.1', 'ext4', id='6.1'),
    param(lambda: 'unstable', 'squashfs', id='unstable',
          marks=needs('unstable-kernel')),
    param(build, 'lkdtm', id='build', marks=needs_build),
    param(assets.kernel_package, 'squashfs', id='package'),
])
def test_modules(kernel, module):
    Path('seen').write_text('seen\n')
    result = runner('--kernel', kernel(), 'sh', '-c',
                    f'cat seen; /sbin/modprobe -n {module} && '
                    f'modprobe {module} && cat /proc/modules; '
                    'ls /sys/kernel/debug/tracing/trace /sys/kernel/tracing/trace',
                    timeout=900)
    assert re.search(f'(?m)^seen\n(.*\n)*{module} ', result.out)


@pytest.mark.parametrize('flags', [
    param([], id='plain'),
    param(['--with=perl'], id='with-a-root', marks=needs_perl_root),
])
def test_the_kernel_loads_modules_itself(flags):
    runner(*flags, 'sh', '-c', 'mkdir /tmp/a; mount -t overlay a /tmp/a; '
           'grep -q overlay /proc/modules')


def test_a_taint_is_shown_and_can_fail_the_run():
    job = 'sh', '-c', 'echo 64 > /proc/sys/kernel/tainted'
    assert 'the kernel is now tainted U' in runner(*job).err
    runner('--fail-on-warning', *job, status=125)


@needs_build
def test_warnings_are_shown_with_their_test():
    script('t/1-before', ':')
    script('t/2-warns', WARN)
    script('t/3-taints', 'echo 64 > /proc/sys/kernel/tainted')
    script('t/4-after', ':')
    job = '--kernel', build(), '--suite=t', '--junit=xml'
    for flags, status, tag in ([], 0, 'system-err'), (['--fail-on-warning'], 1,
                                                      'failure'):
        runner(*job, *flags, status=status)
        said = [case.findtext(tag)
                for case in ElementTree.parse('xml').iter('testcase')]
        assert (said[0], said[3]) == (None, None)
        assert re.search(r'W \(warning\):\n +WARNING: .*lkdtm', said[1])
        assert re.search(r'^the kernel is now tainted U \([^,]*$', said[2])
    assert re.search(r'WARNING: (?s:.*)\n    GPR04: ',
                     runner('--kernel', build(), 'sh', '-c', WARN).err)
    runner('--kernel', build(), '--fail-on-warning', 'sh', '-c', WARN, status=125)


@pytest.mark.parametrize('asset', [param(name, marks=needs(name))
                                   for name in ('native-kernel', 'kernel-build')])
def test_gdb(asset):
    kernel = assets.prepare(asset)
    with subprocess.Popen([assets.RUNNER, '--kernel', kernel, '--kernel-gdb-port=0',
                           'sync'], stdin=subprocess.DEVNULL, text=True,
                          stderr=subprocess.PIPE) as process:
        try:
            line = next(line for line in process.stderr if 'waiting' in line)
            result = command('sh', '-c', line.split('for: ')[1].strip() +
                             ' -batch -nx -ex "break start_kernel" -ex continue'
                             ' -ex "break ksys_sync" -ex continue -ex bt -ex detach')
            assert re.search(r'Breakpoint 1[.\d]*, .*start_kernel[^$]*#1 .*sync',
                             result.out)
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()


@needs('kernel-build', 'kselftest-tree')
def test_kselftests_on_a_build():
    tree = assets.prepare('kselftest-tree')
    result = runner('--kernel', build(), '--suite', tree, '--read-tap', status=1,
                    timeout=1500)
    verdicts = dict((name, verdict) for verdict, name in
                    re.findall(r'(?m)^\[\d+/\d+\] (\w+) +(\S+)', result.err))
    assert sorted(verdicts) == sorted((tree / 'kselftest-list.txt').read_text().split())
    # exec_prot fails on pseries too.  lib's tests need modules, and only printf's is
    # built.
    assert verdicts == {
        name: 'FAIL' if name == 'powerpc/mm:exec_prot' else
        'SKIP' if name.startswith('lib:') and name != 'lib:printf.sh' else 'PASS'
        for name in verdicts}
