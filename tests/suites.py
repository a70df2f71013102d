#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run --suite."""
import re
import signal
from pathlib import Path
from xml.etree import ElementTree

from harness import assets, tap
from harness.commands import Conversation, cross_compile, runner, scratch, script
from harness.guest import wait_until


def verdicts(result):
    return re.findall(r'(?m)^((?:not )?ok) \d+ - (.*)', result.out)


@tap.case
def directory():
    with scratch():
        script('t/1-pass', 'cat data; touch /tmp/mark')
        script('t/2-same-boot', 'test -e /tmp/mark')
        script('t/3-hang', 'sleep 999')
        script('t/4-crash', 'echo c > /proc/sysrq-trigger')
        script('t/5-skip', 'exit 4')
        script('t/sub/<&\x01\udcff # SKIP', r'printf "]]>\0\377\033"; exit 1')
        Path('t/data').write_text('not ok 1 - quoted\n')
        result = runner('--suite', 't', '--timeout', '5', '--junit', 'xml',
                        status=1)
        suite = ElementTree.parse('xml').find('testsuite')
    tap.equal(verdicts(result), [
        ('ok', '1-pass'), ('ok', '2-same-boot'), ('not ok', '3-hang'),
        ('not ok', '4-crash'), ('ok', '5-skip # SKIP'),
        ('not ok', r'sub/<&\\x01\\xff \# SKIP')])
    tap.matches(r'\[3/6\] FAIL +3-hang.*timed out[^$]*2 passed, 3 failed, 1 skip',
                result.err)
    tap.equal([suite.get(key) for key in ('tests', 'failures', 'errors',
                                          'skipped')], ['6', '2', '1', '1'])
    tap.matches('Kernel panic', suite.findtext('testcase/error'))
    tap.equal(suite[5].get('name'), r'sub/<&\x01\xff # SKIP')
    tap.equal(suite[5].findtext('system-out'), r']]>\x00\xff\x1b')


@tap.case
def lists_read_the_same_however_saved():
    text = '# comment\n\n./has "a b"\n  \nwith space\nabsent/test'
    with scratch():
        script('has', 'test "$1" = "a b"')
        script('with space', ':')
        for data in (text.encode(), text.encode('utf-8-sig'),
                     text.encode('utf-16'), text.replace('\n', '\r\n').encode()):
            Path('list').write_bytes(data)
            tap.equal(verdicts(runner('--suite', 'list', status=1)),
                      [('ok', './has "a b"'), ('ok', 'with space'),
                       ('not ok', 'absent/test')])


@tap.case
def kselftest_tree_on_several_machines():
    with scratch():
        script('k/powerpc/mm/new', 'uname -r | grep -q ^6.12 && test -e helper')
        script('k/powerpc/mm/helper', 'exit 1')
        Path('k/kselftest-list.txt').write_text('powerpc/mm:new\n')
        runner('--suite=k', '--kernel=6.1', '--kernel=6.12', '--tap=out',
               '--cpu=power8,power9', status=1)
        tap.equal(re.findall('(?m)^(?:not )?ok.*', Path('out').read_text()),
                  ['not ok 1 - 6.1 power8: powerpc/mm:new',
                   'not ok 2 - 6.1 power9: powerpc/mm:new',
                   'ok 3 - 6.12 power8: powerpc/mm:new',
                   'ok 4 - 6.12 power9: powerpc/mm:new'])


@tap.case
def shell_operators():
    lines = {
        './pass && ./crash': 'not ok', './crash || ./pass': 'ok',
        './pass;./crash': 'not ok', './say a | ./hear a': 'ok',
        './say a | ./hear b': 'not ok', './say a >out && ./hear a <out': 'ok',
        'X=1 ./pass && ! ./crash': 'ok', 'test "$(./say a)" = b': 'not ok',
        "test '&&' = \\&\\&": 'ok', './pass # && ./crash': 'ok',
    }
    with scratch():
        cross_compile('crash', 'int main(void) { return *(int *)8; }', '-g')
        script('pass', ':')
        script('say', 'echo "$@"')
        script('hear', 'read word; test "$word" = "$1"')
        Path('list').write_text('\n'.join(lines))
        for kernel in '6.12', 'native':
            result = runner('--kernel', assets.kernel(kernel), '--suite=list',
                            status=1)
            tap.equal([verdict for verdict, _ in verdicts(result)],
                      list(lines.values()))
            tap.matches('SIGSEGV[^[]* in main at', result.err)


@tap.case
def skip_statuses():
    with scratch():
        for status in 4, 5, 77:
            script(f't/{status}', f'exit {status}')
        for flags, skipped in (([], ['4', '77']), (['--skip-status=5, 4'], ['4', '5']),
                               (['--skip-status=none'], [])):
            result = runner('--suite=t', *flags, status=1)
            tap.equal(re.findall(r'(\d+) # SKIP', result.out), skipped)


@tap.case
def tap_of_the_tests():
    outputs = {
        'bails': ('1..1|ok 1|Bail out! no disk', 'no disk'),
        'fails': ('1..2|ok 1 - a|not ok 2 - <b>', '1 of 2 subtests failed'),
        'known': ('ok 1 # SKIP why|not ok 2 b # TODO|  not ok 1|# not ok|ok|1..3', ''),
        'method': ('1..1|not ok 1 - List#todos', '1 of 1 subtests failed'),
        'repeats': ('1..2|ok 1|ok 1', 'subtest 1 twice'),
        'short': ('1..2\r|ok 1\r', 'planned 2 subtests, and ran 1'),
        'silent': ('okay', 'no TAP'),
        'skips': ('1..0 # SKIP no disk', 'no disk'),
        'unicode': ('1..2|ok 1 \u2705 a|not ok 2 \xc5 b', '1 of 2 subtests failed'),
        'unplanned': ('ok 1', 'no plan'),
    }
    with scratch():
        for name, (text, _) in outputs.items():
            script(f't/{name}', f"echo '{text}' | tr '|' '\\n'")
        script('t/very-long', 'echo 1..1; yes | head -c 3000000; echo not ok; '
               'yes | head -c 5000000')
        runner('--suite=t')
        result = runner('--suite=t', '--read-tap', '--junit=xml', status=1)
        suite = ElementTree.parse('xml').find('testsuite')
    tap.matches('1 passed, 9 failed, 1 skipped', result.err)
    for name, (_, reason) in outputs.items():
        tap.matches(f' {name} .*{reason}', result.err)
    cases = {case.get('name'): case[0].tag if len(case) else '' for case in suite}
    tap.equal([cases[name] for name in ('fails: 1 a', 'fails: 2 <b>', 'known: 1',
                                        'known: 2 b', 'known: 3')],
              ['', 'failure', 'skipped', 'skipped', ''])
    tap.equal(int(suite.get('tests')), len(cases))


@tap.case
def kselftest_conventions():
    with scratch():
        script('k/kselftest/helpers.sh', 'helped=yes')
        script('k/a/helped', '. ../kselftest/helpers.sh; test $helped = yes')
        Path('k/a/bash.sh').write_text(
            '#!/bin/bash -e\nlist=("$@"); [[ ${list[1]} = y ]]\n')
        script('k/a/77', 'exit 77')
        script('k/b/slow', 'sleep 4')
        Path('k/b/settings').write_text('# comment\ntimeout=1\n')
        Path('k/kselftest-list.txt').write_text('a:helped\na:bash.sh\na:77\nb:slow\n')
        for kernel in '6.12', 'native':
            result = runner('--kernel', assets.kernel(kernel), '--suite=k', '--env',
                            'KSELFTEST_BASH_SH_ARGS=x y', status=1)
            tap.equal([verdict for verdict, _ in verdicts(result)],
                      ['ok', 'ok', 'not ok', 'not ok'])
            tap.matches('timed out after 1 s', result.err)
        runner('--suite=k', '--shard=4/4', '--timeout=1m')


@tap.case
def an_interrupted_suite_keeps_its_results():
    with scratch():
        script('t/a', ':')
        script('t/b', 'touch ../begun; sleep 300')
        script('t/c', ':')
        with Conversation('-w', '--suite=t', '--junit=xml',
                          status=-signal.SIGINT) as terminal:
            wait_until('b runs', Path('begun').exists)
            terminal.type('\x03')
            terminal.expect('Bail out!')
        suite = ElementTree.parse('xml').find('testsuite')
    tap.equal((suite.get('tests'), suite.get('failures')), ('2', '1'))


@tap.case
def shards_cover_it_once():
    with scratch():
        for name in 'abcde':
            script(f't/{name}', ':')
        tap.equal([''.join(name for _, name in verdicts(
            runner('--suite', 't', '--shard', shard)))
            for shard in ('1/2', '2/2', '9/9')], ['ace', 'bd', ''])


@tap.case
def bad_input_names_its_cause():
    with scratch():
        script('t/a', ':')
        Path('empty').mkdir()
        Path('quote').write_text('a\nb "c\n')
        for cause, *words in (('no tests', '--suite=empty'),
                              ('No such file', '--suite=absent'),
                              ('quote:2', '--suite=quote'),
                              ('K/N', '--suite=t', '--shard=3/2'),
                              ('cannot write', '--suite=t', '--junit=no/such'),
                              ('1 to 255', '--suite=t', '--skip-status=0'),
                              ('need --suite', '--tap=x', 'true')):
            tap.matches(cause, runner(*words, status=125).err)


tap.main()
