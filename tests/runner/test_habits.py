# SPDX-License-Identifier: GPL-2.0-or-later
"""The flags and variables of qemu-ppc64le."""
import os
import re
from pathlib import Path

from harness import assets
from harness.commands import command, cross_compile, runner


def shell(line, *flags, status=0, **variables):
    return runner(*flags, 'sh', '-c', line, status=status, env=os.environ | variables)


def test_the_cpu():
    show = 'grep -m1 -o "POWER[0-9]*" /proc/cpuinfo'
    assert shell(show, QEMU_CPU='power8').out == 'POWER8\n'
    assert shell(show, '-cpu', 'power8', '-cpu', 'power9').out == 'POWER9\n'
    assert shell(show, '--cpu=power9', QEMU_CPU='power8').out == 'POWER9\n'
    assert 'ignoring QEMU_CPU=cortex-a53' in shell(show, QEMU_CPU='cortex-a53').err


def test_variables():
    show = 'echo $A.$B.$C'
    assert shell(show, QEMU_SET_ENV='A=1,B=2').out == '1.2.\n'
    assert shell(show, '-E', 'A=1,B=2', QEMU_SET_ENV='A=0,C=3').out == '1,B=2..3\n'
    assert shell(show, '-U', 'A', A='1', B='2', C='3',
                 QEMU_UNSET_ENV='C').out == '.2.\n'
    assert shell(show, '-U', 'A,B', '-E', 'B=2', A='1').out == '.2.\n'
    assert 'names of variables' in shell(show, '-U', 'A=1', status=125).err


def test_name_and_stack():
    assert runner('-0', 'echo', '/bin/false', 'a').out == 'a\n'
    assert shell('ulimit -s', '-s', '16M').out == '16384\n'
    assert shell('ulimit -s', QEMU_STACK_SIZE='0x100000').out == '1024\n'
    assert 'QEMU_STACK_SIZE: ' in shell(':', QEMU_STACK_SIZE='big', status=125).err


def test_strace():
    cross_compile('p', '#include <unistd.h>\n#include <sys/wait.h>\n'
                  'int main() { if (!fork()) chdir("/absent"); wait(0); return 3; }')
    for flags in [], ['--page-size=4k', '--user=nobody']:
        os.chmod('.', 0o755)
        result = runner(*flags, '-strace', './p', status=3)
        assert re.search(r'execve\(.*chdir\("/absent".*ENOENT.*exited with 3',
                         result.err, re.S)
        assert result.out == ''


def test_input_is_left_for_the_next_reader():
    Path('lines').write_text('1\n2\n3\n')
    loop = 'while read a; do "$0" sh -c \'read b; echo "$0 $b"\' $a; done'
    assert command('sh', '-c', f'{loop} < lines; cat lines | {loop}',
                   assets.RUNNER).out == '1 2\n3 \n' * 2
