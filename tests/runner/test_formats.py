# SPDX-License-Identifier: GPL-2.0-or-later
"""The TAP that subprot-run reads, and the JUnit that it writes."""
import re
from pathlib import Path
from xml.etree import ElementTree

from harness.commands import command, runner, script
from harness.marks import quick

LONG = 'x' * 5000

# For each test: what it prints, with | for a newline, its verdict, and the reason given
TAP = {
    'bails': ('1..1|ok 1|Bail out! no disk', 'FAIL', 'no disk'),
    'bails-below': ('1..1|    bail OUT! no disk|ok 1', 'FAIL', 'no disk'),
    'escaped': (r'1..1|not ok 1 - a \# TODO', 'FAIL', 'first 1 a # TODO'),
    'escaped-twice': (r'1..2|not ok 1 - a \\# TODO|ok 2', 'PASS', ''),
    'failed-skip': ('TAP version 14|1..2|ok 1|not ok 2 # SKIP no disk', 'PASS', ''),
    'fails': ('1..2|ok 1 - a|not ok 2 - <b>', 'FAIL', '1 of 2 subtests failed'),
    'known': ('ok 1 # SKIP why|not ok 2 b # TODO|  not ok 1|# not ok|ok|1..3', 'PASS',
              ''),
    'ktap-error': ('KTAP version 1|1..1|ok 1 a # ERROR no disk', 'FAIL', '1 of 1'),
    'ktap-gap': ('KTAP version 1|ok 1 a|ok 3 c', 'FAIL', 'subtest 3, outside'),
    'ktap-nested': ('KTAP version 1|1..1|  KTAP version 1|  1..1|  ok 1 b|ok 1 a',
                    'PASS', ''),
    'ktap-unplanned': ('KTAP version 1|ok 1 a|ok 2 b # rcode=0', 'PASS', ''),
    'late-directive': ('1..1|not ok 1 - a # b # TODO', 'FAIL', '1 of 1'),
    'long-skip': (f'1..1|ok 1 - {LONG} # SKIP', 'SKIP', 'skipped all'),
    'method': ('1..1|not ok 1 - List#todos', 'FAIL', '1 of 1 subtests failed'),
    'numbers-go-on': ('1..3|ok 2|ok|ok 1', 'PASS', ''),
    'outside': ('1..2|ok 1|ok 7', 'FAIL', r'subtest 7, outside 1\.\.2'),
    'plan-between': ('ok 1|1..2|ok 2', 'FAIL', 'plan between'),
    'plans': ('1..1|ok 1|1..1', 'FAIL', 'two plans'),
    'repeats': ('1..2|ok 1|ok 1', 'FAIL', 'subtest 1 twice'),
    'short': ('1..2\r|ok 1\r', 'FAIL', 'planned 2 subtests, and ran 1'),
    'silent': ('okay', 'FAIL', 'no TAP'),
    'skips': ('1..0 # SKIP no disk', 'SKIP', 'no disk'),
    'unicode': ('1..2|ok 1 \u2705 a|not ok 2 \xc5 b', 'FAIL', '1 of 2 subtests failed'),
    'unplanned': ('ok 1', 'FAIL', 'no plan'),
    'url': ('1..1|not ok 1 - a.html#skip-nav', 'FAIL', '1 of 1'),
    'url-skip': ('1..1|ok 1 - a.html#top # SKIP', 'SKIP', 'skipped all'),
    'xfail': ('TAP version 14|1..1|not ok 1 # XFAIL', 'FAIL', '1 of 1'),
    'xfail-ktap': ('KTAP version 1|1..2|ok 1|not ok 2 # XFAIL', 'PASS', ''),
    'zero': ('1..1|ok 0', 'FAIL', 'subtest 0'),
}


def printing(text):
    return f"printf %s '{text}' | tr '|' '\\n'"


def judged(result):
    return {name: (verdict, why) for verdict, name, why in
            re.findall(r'(?m)^\[\d+/\d+\] (\w+) +(\S+) \(.*? s\)(.*)', result.err)}


@quick
def test_tap_of_the_tests():
    for name, (text, *_) in TAP.items():
        script(f't/{name}', printing(text))
    script('t/very-long', 'echo 1..1; yes | head -c 3000000; echo not ok; '
           'yes | head -c 5000000')
    script('t/stderr', 'echo 1..1; printf "not ok\\nworking " >&2; echo ok 1')
    runner('--suite=t')
    result = runner('--suite=t', '--read-tap', '--junit=xml', status=1)
    suite = ElementTree.parse('xml').find('testsuite')
    found = judged(result)
    for name, (_, verdict, why) in (TAP | {'very-long': ('', 'FAIL', '1 of 1'),
                                           'stderr': ('', 'PASS', '')}).items():
        assert found[name][0] == verdict, name
        assert re.search(why, found[name][1]), name
    cases = {case.get('name'): case[0].tag if len(case) else '' for case in suite}
    assert ([cases[name] for name in ('fails: 1 a', 'fails: 2 <b>', 'known: 1',
                                      'known: 2 b', 'known: 3')] ==
            ['', 'failure', 'skipped', 'skipped', ''])
    assert int(suite.get('tests')) == len(cases)


def test_a_kselftest_may_run_several_programs():
    one = 'TAP version 13|1..1|ok 1|'
    script('k/c/whole', printing(one * 2))
    script('k/c/short', printing(f'TAP version 13|1..2|ok 1|{one}'))
    script('k/c/none', ':')
    Path('k/kselftest-list.txt').write_text('c:whole\nc:short\nc:none\n')
    result = runner('--suite=k', '--read-tap', status=1)
    assert [verdict for verdict, _ in judged(result).values()] == [
        'PASS', 'FAIL', 'PASS']


def test_libxml2_reads_any_output():
    script('t/zeros', 'head -c 4000000 /dev/zero; exit 1')
    script('t/random', 'head -c 5000000 /dev/urandom')
    script('t/wide', 'yes "\u2705\x01&" | head -c 4000000')
    runner('--suite=t', '--tap=/dev/null', '--junit=xml', status=1)
    command('xmllint', '--noout', 'xml')


def test_names_are_unique():
    for name in 'unit/basic', 'unit/only', 'system/basic':
        script(name, 'echo 1..1; echo ok')
    script('unit/only: 1', 'echo 1..0')
    Path('list').write_text('unit/only\nunit/only\n')
    runner('--suite=unit', '--suite=system', '--suite=list', '--read-tap',
           '--cpu=power9,power9', '--junit=xml')
    cases = [(case.get('classname'), case.get('name'))
             for case in ElementTree.parse('xml').iter('testcase')]
    assert (len(cases), len(set(cases))) == (22, 22)
    assert [name for _, name in cases[:11] if ': 1' not in name] == [
        'unit/basic', 'only', 'system/basic', 'unit/only', 'unit/only (2)']
