#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""What subprot-run says of a program that crashes, hangs or runs out of memory."""
import re
from pathlib import Path

from harness import assets, tap
from harness.commands import command, cross_compile, runner, scratch

PROGRAM = assets.program('failures')


def functions(text):
    """Those that have a line in the program's source."""
    return re.findall(r'in (\w+) at \S*failures\.c:\d+', text)


def crash(how, status, expected, *flags):
    result = runner(*flags, PROGRAM, how, status=status)
    tap.equal(functions(result.err), expected.split())
    return result.err


for how, *rest in (
        ('store', 139, 'inlined store main'),
        ('in_library', 139, 'in_library main'),
        ('aborts', 134, 'aborts main'),
        ('traps', 133, 'traps main'),
        ('calls_null', 139, 'calls_null main'),
        ('in_thread', 139, 'inlined store thread'),
        ('in_handler', 134, 'aborts handler inlined store in_handler main'),
        ('overflows', 139, 'overflows ' * 64)):
    tap.add(f'backtrace-{how}', crash, how, *rest)


@tap.case
def backtraces_on_other_machines():
    for flags in (['--page-size=4k'], ['--kernel=6.1'], ['--user=nobody'],
                  ['--kernel', assets.kernel('native')], ['--kernel=6.12-4k']):
        text = crash('store', 139, 'inlined store main', *flags)
        tap.matches('SIGSEGV.*address 0x1234, pc 0x', text)


@tap.case
def the_line_is_the_guilty_one():
    lines = (assets.TOP / 'tests/guest/failures.c').read_text().splitlines()
    number = tap.matches(r'in inlined at \S*:(\d+)',
                         runner(PROGRAM, 'store', status=139).err)[1]
    tap.matches('0x1234', lines[int(number) - 1])


@tap.case
def a_child_is_blamed_only_if_the_program_fails_so():
    line = 'cp "$0" /tmp/copy; /tmp/copy store 2>&-; exit'
    result = runner('sh', '-c', line, PROGRAM, status=139)
    tap.equal(functions(result.err), ['inlined', 'store', 'main'])
    tap.equal(functions(runner('sh', '-c', f'{line} 0', PROGRAM).err), [])
    runner('sh', '-c', 'kill -TERM $$', status=143)


@tap.case
def separate_debugging_information():
    with scratch():
        tool = 'powerpc64le-linux-gnu-objcopy'
        command(tool, '--only-keep-debug', PROGRAM, 'p.debug')
        command(tool, '--strip-all', '--add-gnu-debuglink=p.debug', PROGRAM, 'p')
        tap.equal(functions(runner('./p', 'traps', status=133).err),
                  ['traps', 'main'])


@tap.case
def a_hang_shows_each_thread():
    result = runner('--timeout', '3s', 'sh', '-c', 'echo begun; "$0" hangs; :',
                    PROGRAM, status=124)
    tap.equal(result.out, 'begun\n')
    tap.matches('timed out after 3 s', result.err)
    tap.equal([functions(text) for text in result.err.split('  thread ')[1:]],
              [[], ['hangs', 'main'], ['spin'], ['await_lock']])


@tap.case
def out_of_memory():
    result = runner('--memory=256M', PROGRAM, 'eats_memory', status=137)
    tap.matches(r'ran out of memory.*\(failures\).*256M.*--memory', result.err)


def core_file(how, status, function, *flags):
    with scratch():
        result = runner('--core', 'my core', *flags, PROGRAM, how, status=status)
        line = tap.matches('wrote a core file: (.*)', result.err)[1]
        seen = command('sh', '-c', f'{line} -batch -ex "thread apply all bt"').out
        tap.matches(rf'in {function} \(.*failures\.c', seen)


tap.add('core-of-a-crash', core_file, 'in_library', 139, 'in_library')
tap.add('core-of-a-hang', core_file, 'hangs', 124, 'await_lock', '--timeout=2')


@tap.case
def core_files_are_whole_and_old_ones_stay():
    with scratch():
        cross_compile('large', '''
            #include <string.h>
            char data[300 << 20];
            int main(void) {
                memset(data, 1, 100 << 20);
                data[sizeof(data) - 1] = 7;
                __builtin_trap();
            }''', '-g')
        runner('--core=core', './large', status=133)
        tap.matches(r'= 8\n', command('gdb-multiarch', '-batch', '-ex',
                                      'p data[99 << 20] + data[sizeof(data) - 1]',
                                      'large', 'core').out)
        before = Path('core').stat()
        tap.check(before.st_blocks * 512 < 150 << 20, 'it is not sparse')
        runner('--core=core', 'true')
        tap.equal(Path('core').stat().st_size, before.st_size)


@tap.case
def guest_panic():
    result = runner('sh', '-c', 'echo c > /proc/sysrq-trigger', status=125)
    tap.matches('Kernel panic', result.err)


tap.main()
