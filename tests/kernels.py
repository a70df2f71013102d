#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run for kernel developers."""
import gzip
import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

from harness import assets, tap
from harness.commands import PATIENCE, command, runner, scratch, script

WARN = 'modprobe lkdtm; echo WARNING > /sys/kernel/debug/provoke-crash/DIRECT'


def build():
    return assets.built('kernel-build')


@tap.case
def forms_of_a_kernel():
    release = (build() / 'include/config/kernel.release').read_text()
    with scratch():
        Path('vmlinuz').write_bytes(gzip.compress((build() / 'vmlinux').read_bytes(),
                                                  1))
        for kernel in 'vmlinuz', build() / 'arch/powerpc/boot/zImage', build():
            tap.equal(runner('--kernel', kernel, 'uname', '-r').out, release)


def modules(kernel, module):
    with scratch():
        Path('seen').write_text('seen\n')
        result = runner('--kernel', kernel(), 'sh', '-c',
                        f'cat seen; /sbin/modprobe -n {module} && '
                        f'modprobe {module} && cat /proc/modules; '
                        'ls /sys/kernel/debug/tracing/trace /sys/kernel/tracing/trace',
                        timeout=900)
    tap.matches(f'(?m)^seen\n(.*\n)*{module} ', result.out)


tap.add('modules-6.12', modules, lambda: '6.12', 'squashfs')
tap.add('modules-6.1', modules, lambda: '6.1', 'ext4')
tap.add('modules-unstable', modules, lambda: 'unstable', 'squashfs')
tap.add('modules-of-a-build', modules, build, 'lkdtm')
tap.add('modules-of-a-package', modules, assets.kernel_package, 'squashfs')


@tap.case
def the_kernel_loads_modules_itself():
    for flags in [], ['--with=perl']:
        runner(*flags, 'sh', '-c', 'mkdir /tmp/a; mount -t overlay a /tmp/a; '
               'grep -q overlay /proc/modules', timeout=900)


@tap.case
def warnings_are_shown_with_their_test():
    with scratch():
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
            tap.equal((said[0], said[3]), (None, None))
            tap.matches(r'W \(warning\):\n +WARNING: .*lkdtm', said[1])
            tap.matches(r'^the kernel is now tainted U \([^,]*$', said[2])
    tap.matches('WARNING: ', runner('--kernel', build(), 'sh', '-c', WARN).err)
    runner('--kernel', build(), '--fail-on-warning', 'sh', '-c', WARN, status=125)


@tap.case
def gdb():
    with subprocess.Popen([assets.RUNNER, '--kernel', build(), '--kernel-gdb-port=0',
                           'sync'], stdin=subprocess.DEVNULL, text=True,
                          stderr=subprocess.PIPE) as process:
        try:
            line = next(line for line in process.stderr if 'waiting' in line)
            result = command('sh', '-c', line.split('for: ')[1].strip() +
                             ' -batch -nx -ex "break start_kernel" -ex continue'
                             ' -ex "break ksys_sync" -ex continue -ex bt -ex detach')
            tap.matches(r'Breakpoint 1[.\d]*, .*start_kernel[^$]*#1 .*sync',
                        result.out)
            tap.equal(process.wait(PATIENCE), 0)
        finally:
            process.kill()


@tap.case
def kselftests_on_a_build():
    tree = assets.built('kselftest-tree')
    result = runner('--kernel', build(), '--suite', tree, '--read-tap', status=1,
                    timeout=1500)
    verdicts = dict((name, verdict) for verdict, name in
                    re.findall(r'(?m)^\[\d+/\d+\] (\w+) +(\S+)', result.err))
    tap.equal(sorted(verdicts),
              sorted((tree / 'kselftest-list.txt').read_text().split()))
    # exec_prot fails on pseries too.  Of lib's modules, the build has printf's.
    for name, verdict in verdicts.items():
        tap.equal((name, verdict),
                  (name, 'FAIL' if name == 'powerpc/mm:exec_prot' else
                   'SKIP' if name.startswith('lib:') and name != 'lib:printf.sh'
                   else 'PASS'))


tap.main()
