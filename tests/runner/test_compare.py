# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run --compare: what counts as a difference, and how it is shown."""
import os
import re
import resource
from pathlib import Path

import pytest

from harness import assets
from harness.commands import cross_compile, runner
from harness.marks import quick
from harness.text import find

PROGRAM = assets.program('page-size')
SOURCE = assets.program_source('page-size')


def differences(*ways, **settings):
    text = runner('--compare', PROGRAM, *ways, status=1, **settings).out
    assert re.search('^4K and 64K pages differ:\n', text)
    return text


def diff(text):
    return re.findall(r'(?m)^    ([-+~] .*)', text)


@quick
def test_addresses_pids_and_counts_do_not_count():
    assert runner('--compare', PROGRAM, 'correct').out == '4K and 64K pages agree.\n'


@quick
def test_status_and_output():
    text = differences('capacity', 'status')
    assert 'on 4K pages: exit status 0\n  on 64K pages: exit status 3\n' in text
    assert re.search(r'output \(- 4K, \+ 64K\):\n    @@ line 2\n', text)
    assert diff(text) == ['- a pipe holds 65536', '+ a pipe holds 1048576']
    assert re.search(r'another result: page-size: fcntl\(0x3, 0x408, \w+\) gives '
                     r'65536 on 4K pages, and 1048576 on 64K pages\n'
                     r'(    .*\n)*    in capacity', text)
    assert 'the first call that differs' not in text


def test_another_result_is_only_a_clue():
    cross_compile('asks', '''
        #include <fcntl.h>
        #include <sys/mman.h>
        #include <sys/random.h>
        #include <unistd.h>
        int main() {
            static char text[1 << 20];
            unsigned varying, ends[2];
            madvise(text - (long)text % 65536, 1, MADV_HUGEPAGE);
            open("/sys/kernel/mm/transparent_hugepage/enabled", O_RDONLY);
            getrandom(&varying, sizeof(varying), 0);
            pipe2(ends, O_NONBLOCK);
            read(open("/proc/self/smaps", O_RDONLY), text, sizeof(text));
            ftruncate(open("file", O_RDWR | O_CREAT, 0600), varying % sizeof(text));
            read(open("file", O_RDONLY), text, sizeof(text));
            write(ends[1], text, 100000);
        }''', '-g', '-w', '-D_GNU_SOURCE')
    assert re.search(r'^4K and 64K pages agree:\n.*another result: asks: write\(.* '
                     r'gives 65536 on 4K pages, and 100000 on '
                     r'(?s:.*) in main at .*:16\n',
                     runner('--compare', './asks').out)


def test_a_crash_has_its_backtrace():
    assert re.search(r'on 64K pages: .*SIGSEGV.*\n    in crash at \S*page-size.c:\d+\n'
                     r'(    .*\n)*  --audit names',
                     differences('crash'))


@quick
def test_the_first_failing_call():
    line = find(r'first call that differs: page-size: mlock\(0x\w+, 0x1\) '
                r'fails with ENOMEM on 64K pages only\n'
                r'(?:    .*\n)*    in lock_limit at \S*page-size.c:(\d+)\n'
                r'    in main ', differences('lock_limit'))[1]
    assert 'the first to differ' in SOURCE.read_text().splitlines()[int(line) - 1]


def test_a_call_of_a_child_with_all_its_arguments():
    text = runner('--compare', 'sh', '-c', '"$0" offset; :', PROGRAM, status=1).out
    assert re.search(r'mmap\(0x0, 0x1, 0x1, 0x1, 0x\w+, 0x1000\) fails with EINVAL',
                     text)
    assert 'in offset at' in text


def test_varying_output_is_marked():
    text = runner('--compare', PROGRAM, 'varies', 'correct').out
    assert re.search(r'^4K and 64K pages agree:\n  output \(~ varies .*\):\n'
                     r'    ~ token \w+ is new\n$',
                     text)


def test_varying_output_hides_no_difference():
    lines = diff(differences('varies', 'rambles', 'prints_size'))
    assert [line for line in lines if not line.startswith('~ a ')] == [
        '- size 4096', '+ size 65536']


def test_each_run_gets_the_input_and_the_files():
    Path('log').write_text('old\n')
    text = runner('--compare', 'sh', '-c', 'echo new >> log; '
                  'echo $(cat - log) $("$0" prints_size)', PROGRAM,
                  input=b'one\ntwo\n', status=1).out
    assert Path('log').read_text() == 'old\n'
    assert diff(text) == ['- one two old new size 4096', '+ one two old new size 65536']


def test_a_flood_of_lines_takes_little_memory():
    """QEMU inherits the limit, so give it a small guest and a small code cache."""
    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (900 << 20, 900 << 20))

    text = runner('--compare', '--memory=256M', '--qemu-args=-accel tcg,tb-size=64',
                  PROGRAM, 'prints_size', 'floods', status=1, preexec_fn=limit).out
    assert diff(text) == ['- size 4096', '+ size 65536']


def test_a_timeout_on_both_is_no_agreement():
    result = runner('--compare', '--timeout=1', 'sleep', '1000', status=124)
    assert re.search('nothing to compare.*timed out', result.err)
    assert result.out == ''


def test_a_crash_of_the_guest_is_no_agreement():
    panic = 'echo c > /proc/sysrq-trigger'
    for line in panic, f'grep -q "TracerPid:.0" /proc/self/status || {panic}':
        result = runner('--compare', 'sh', '-c', line, status=125)
        assert 'the guest kernel crashed' in result.err
        assert result.out == ''
    text = runner('--compare', 'sh', '-c', f'"$0" prints_size | grep 4096 || {panic}',
                  PROGRAM, status=1).out
    assert 'on 64K pages: the guest kernel crashed' in text


def test_a_missing_command_is_no_agreement():
    Path('list').write_text('absent\n')
    assert 'status is 127' in runner('--compare', '--suite=list', status=1).err


def test_a_closed_input_is_an_empty_one():
    runner('--compare', 'true', preexec_fn=lambda: os.close(0))


def test_a_skip_is_no_pass():
    runner('--compare', 'sh', '-c', 'exit 77', status=77)
    Path('list').write_text('exit 77\nexit 5\n')
    for flags, skipped in ([], '77'), (['--skip-status=5'], '5'):
        result = runner('--compare', '--suite=list', *flags)
        assert re.findall(r'(\d+) # SKIP', result.out) == [skipped]


def test_a_suite_lists_what_depends_on_the_page_size():
    Path('list').write_text(f'false\n{PROGRAM} capacity\n')
    result = runner('--compare', '--suite=list', status=1)
    assert re.findall(r'(?m)^(not ok|ok) ', result.out) == ['ok', 'not ok']
    assert re.search(r'\+ a pipe holds 1048576', result.out)
    assert re.search(
        'These depend on the page size:\n  .* capacity\n1 passed, 1 failed',
        result.err)


@pytest.mark.parametrize('words, cause', [
    ('--kernel=6.1 true', 'drop --kernel'),
    ('--page-size=4k true', 'drop --kernel'),
    ('-w true', 'same files'),
    ('--audit-status=1 true', 'none of --audit'),
    ('absent', 'No such file'),
])
def test_what_does_not_go_with_it_is_named(words, cause):
    assert cause in runner('--compare', *words.split(), status=125).err
