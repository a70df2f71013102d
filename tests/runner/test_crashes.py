# SPDX-License-Identifier: GPL-2.0-or-later
"""What subprot-run says of a program that crashes, hangs or runs out of memory."""
import re
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.commands import command, cross_compile, runner
from harness.marks import kernels, quick
from harness.text import find

PROGRAM = assets.program('failures')


def functions(text):
    """The functions in a backtrace that have a line in the program's source."""
    return re.findall(r'in (\w+) at \S*failures\.c:\d+', text)


def crash(how, status, expected, *flags):
    result = runner(*flags, PROGRAM, how, status=status)
    assert functions(result.err) == expected.split()
    return result.err


@pytest.mark.parametrize('how, status, expected', [
    param('store', 139, 'inlined store main', marks=quick),
    ('in_library', 139, 'in_library main'),
    ('aborts', 134, 'aborts main'),
    ('traps', 133, 'traps main'),
    ('calls_null', 139, 'calls_null main'),
    ('in_thread', 139, 'inlined store thread'),
    ('in_handler', 134, 'aborts handler inlined store in_handler main'),
    param('overflows', 139, 'overflows ' * 64, id='overflows'),
])
def test_backtrace(how, status, expected):
    crash(how, status, expected)


def check_store(*flags):
    text = crash('store', 139, 'inlined store main', *flags)
    assert re.search('SIGSEGV.*address 0x1234, pc 0x', text)


@pytest.mark.parametrize('flag', ['--page-size=4k', '--user=nobody'])
def test_backtrace_with_a_flag(flag):
    check_store(flag)


@kernels('6.1', '6.12-4k', 'native')
def test_backtrace_on_another_kernel(kernel):
    check_store('--kernel', assets.kernel_argument(kernel))


def test_the_line_is_the_guilty_one():
    lines = assets.program_source('failures').read_text().splitlines()
    said = runner(PROGRAM, 'store', status=139).err
    number = find(r'in inlined at \S*:(\d+)', said)[1]
    assert '0x1234' in lines[int(number) - 1]


def test_a_child_is_blamed_only_if_the_program_fails_so():
    line = 'cp "$0" /tmp/copy; /tmp/copy store 2>&-; exit'
    result = runner('sh', '-c', line, PROGRAM, status=139)
    assert functions(result.err) == ['inlined', 'store', 'main']
    assert functions(runner('sh', '-c', f'{line} 0', PROGRAM).err) == []
    runner('sh', '-c', 'kill -TERM $$', status=143)


def test_separate_debugging_information():
    tool = 'powerpc64le-linux-gnu-objcopy'
    command(tool, '--only-keep-debug', PROGRAM, 'p.debug')
    command(tool, '--strip-all', '--add-gnu-debuglink=p.debug', PROGRAM, 'p')
    assert functions(runner('./p', 'traps', status=133).err) == ['traps', 'main']


def test_a_hang_shows_each_thread():
    result = runner('--timeout', '3s', 'sh', '-c', 'echo begun; "$0" hangs; :',
                    PROGRAM, status=124)
    assert result.out == 'begun\n'
    assert 'timed out after 3 s' in result.err
    assert [functions(text) for text in result.err.split('  thread ')[1:]] == [
        [], ['hangs', 'main'], ['spin'], ['await_lock']]


def test_out_of_memory():
    result = runner('--memory=256M', PROGRAM, 'eats_memory', status=137)
    assert re.search(r'ran out of memory.*\(failures\).*256M.*--memory', result.err)


@pytest.mark.parametrize('how, status, function, flags', [
    param('in_library', 139, 'in_library', [], id='crash'),
    param('hangs', 124, 'await_lock', ['--timeout=3'], id='hang', marks=quick),
])
def test_core_file(how, status, function, flags):
    result = runner('--core', 'my core', *flags, PROGRAM, how, status=status)
    line = find('wrote a core file: (.*)', result.err)[1]
    seen = command('sh', '-c', f'{line} -batch -ex "thread apply all bt"').out
    assert re.search(rf'in {function} \(.*failures\.c', seen)


def test_core_files_are_whole_and_old_ones_stay():
    cross_compile('large', '''
        #include <string.h>
        char data[300 << 20];
        int main(void) {
            memset(data, 1, 100 << 20);
            data[sizeof(data) - 1] = 7;
            __builtin_trap();
        }''', '-g')
    runner('--core=core', './large', status=133)
    assert re.search(
        r'= 8\n',
        command('gdb-multiarch', '-batch', '-ex',
                'p data[99 << 20] + data[sizeof(data) - 1]',
                'large', 'core').out)
    before = Path('core').stat()
    assert before.st_blocks * 512 < 150 << 20, 'it is not sparse'
    runner('--core=core', 'true')
    assert Path('core').stat().st_size == before.st_size


def test_guest_panic():
    result = runner('sh', '-c', 'echo c > /proc/sysrq-trigger', status=125)
    assert 'Kernel panic' in result.err
