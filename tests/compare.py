#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run --compare: what counts as a difference, and how it is shown."""
import os
import re
import resource
from pathlib import Path

from harness import assets, tap
from harness.commands import runner, scratch

PROGRAM = assets.program('page-size')
SOURCE = assets.TOP / 'tests/guest/page-size.c'


def differences(*ways, **settings):
    text = runner('--compare', PROGRAM, *ways, status=1, **settings).out
    tap.matches('^4K and 64K pages differ:\n', text)
    return text


def diff(text):
    return re.findall(r'(?m)^    ([-+~] .*)', text)


@tap.case
def addresses_pids_and_counts_do_not_count():
    tap.equal(runner('--compare', PROGRAM, 'correct').out, '4K and 64K pages agree.\n')


@tap.case
def status_and_output():
    text = differences('capacity', 'status')
    tap.matches('on 4K pages: exit status 0\n  on 64K pages: exit status 3\n', text)
    tap.matches(r'output \(- 4K, \+ 64K\):\n    @@ line 2\n', text)
    tap.equal(diff(text), ['- a pipe holds 65536', '+ a pipe holds 1048576'])
    tap.check('call' not in text, f'no call differs:\n{text}')


@tap.case
def a_crash_has_its_backtrace():
    tap.matches(r'on 64K pages: .*SIGSEGV.*\n    in crash at \S*page-size.c:\d+\n'
                r'(    .*\n)*  --audit names', differences('crash'))


@tap.case
def the_first_failing_call():
    line = tap.matches(r'first call that differs: page-size: mlock\(0x\w+, 0x1\) '
                       r'fails with ENOMEM on 64K pages only\n'
                       r'(?:    .*\n)*    in lock_limit at \S*page-size.c:(\d+)\n'
                       r'    in main ', differences('lock_limit'))[1]
    tap.matches('the first to differ', SOURCE.read_text().splitlines()[int(line) - 1])


@tap.case
def a_call_of_a_child_with_all_its_arguments():
    text = runner('--compare', 'sh', '-c', '"$0" offset; :', PROGRAM, status=1).out
    tap.matches(r'mmap\(0x0, 0x1, 0x1, 0x1, 0x\w+, 0x1000\) fails with EINVAL', text)
    tap.matches('in offset at', text)


@tap.case
def varying_output_is_marked():
    text = runner('--compare', PROGRAM, 'varies', 'correct').out
    tap.matches(r'^4K and 64K pages agree:\n  output \(~ varies .*\):\n'
                r'    ~ token \w+ is new\n$', text)


@tap.case
def varying_output_hides_no_difference():
    lines = diff(differences('varies', 'rambles', 'prints_size'))
    tap.equal([line for line in lines if not line.startswith('~ a ')],
              ['- size 4096', '+ size 65536'])


@tap.case
def each_run_gets_the_input_and_the_files():
    with scratch():
        Path('log').write_text('old\n')
        text = runner('--compare', 'sh', '-c', 'echo new >> log; '
                      'echo $(cat - log) $("$0" prints_size)', PROGRAM,
                      input=b'one\ntwo\n', status=1).out
        tap.equal(Path('log').read_text(), 'old\n')
    tap.equal(diff(text), ['- one two old new size 4096',
                           '+ one two old new size 65536'])


@tap.case
def a_flood_of_lines_takes_little_memory():
    """QEMU inherits the limit, so its guest and its code cache are small."""
    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, (900 << 20, 900 << 20))

    text = runner('--compare', '--memory=256M', '--qemu-args=-accel tcg,tb-size=64',
                  PROGRAM, 'prints_size', 'floods', status=1, preexec_fn=limit).out
    tap.equal(diff(text), ['- size 4096', '+ size 65536'])


@tap.case
def a_timeout_on_both_is_no_agreement():
    result = runner('--compare', '--timeout=1', 'sleep', '1000', status=124)
    tap.matches('nothing to compare.*timed out', result.err)
    tap.equal(result.out, '')


@tap.case
def a_crash_of_the_guest_is_no_agreement():
    panic = 'echo c > /proc/sysrq-trigger'
    for line in panic, f'grep -q "TracerPid:.0" /proc/self/status || {panic}':
        result = runner('--compare', 'sh', '-c', line, status=125)
        tap.matches('the guest kernel crashed', result.err)
        tap.equal(result.out, '')
    text = runner('--compare', 'sh', '-c', f'"$0" prints_size | grep 4096 || {panic}',
                  PROGRAM, status=1).out
    tap.matches('on 64K pages: the guest kernel crashed', text)


@tap.case
def a_missing_command_is_no_agreement():
    with scratch():
        Path('list').write_text('absent\n')
        tap.matches('status is 127', runner('--compare', '--suite=list', status=1).err)


@tap.case
def a_closed_input_is_an_empty_one():
    runner('--compare', 'true', preexec_fn=lambda: os.close(0))


@tap.case
def a_skip_is_no_pass():
    runner('--compare', 'sh', '-c', 'exit 77', status=77)
    with scratch():
        Path('list').write_text('exit 77\nexit 5\n')
        for flags, skipped in ([], '77'), (['--skip-status=5'], '5'):
            result = runner('--compare', '--suite=list', *flags)
            tap.equal(re.findall(r'(\d+) # SKIP', result.out), [skipped])


@tap.case
def a_suite_lists_what_depends_on_the_page_size():
    with scratch():
        Path('list').write_text(f'false\n{PROGRAM} capacity\n')
        result = runner('--compare', '--suite=list', status=1)
    tap.equal(re.findall(r'(?m)^(not ok|ok) ', result.out), ['ok', 'not ok'])
    tap.matches(r'\+ a pipe holds 1048576', result.out)
    tap.matches('These depend on the page size:\n  .* capacity\n1 passed, 1 failed',
                result.err)


@tap.case
def what_does_not_go_with_it_is_named():
    for cause, *words in (('drop --kernel', '--kernel=6.1', 'true'),
                          ('drop --kernel', '--page-size=4k', 'true'),
                          ('same files', '-w', 'true'),
                          ('none of --audit', '--audit-status=1', 'true'),
                          ('No such file', 'absent')):
        tap.matches(cause, runner('--compare', *words, status=125).err)


tap.main()
