#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run --suite."""
import re
from pathlib import Path
from xml.etree import ElementTree

from harness import tap
from harness.commands import runner, scratch, script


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
                              ('need --suite', '--tap=x', 'true')):
            tap.matches(cause, runner(*words, status=125).err)


tap.main()
