# SPDX-License-Identifier: GPL-2.0-or-later
"""subprot-run --suite."""
import os
import re
import signal
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pytest import param

from harness import assets
from harness.commands import Conversation, cross_compile, runner, script
from harness.guest import wait_until
from harness.marks import kernels, quick
from harness.text import find


def verdicts(result):
    return re.findall(r'(?m)^((?:not )?ok) \d+ - (.*)', result.out)


def test_directory():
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
    assert verdicts(result) == [
        ('ok', '1-pass'), ('ok', '2-same-boot'), ('not ok', '3-hang'),
        ('not ok', '4-crash'), ('ok', '5-skip # SKIP'),
        ('not ok', r'sub/<&\\x01\\xff \# SKIP')]
    assert re.search(r'\[3/6\] FAIL +3-hang.*timed out[^$]*2 passed, 3 failed, 1 skip',
                     result.err)
    assert [suite.get(key) for key in ('tests', 'failures', 'errors', 'skipped')] == [
        '6', '2', '1', '1']
    assert 'Kernel panic' in suite.findtext('testcase/error')
    assert suite[5].get('name') == r'sub/<&\x01\xff # SKIP'
    assert suite[5].findtext('system-out') == r']]>\x00\xff\x1b'


def test_lists_read_the_same_however_saved():
    text = '# comment\n\n./has "a b"\n  \nwith space\nabsent/test'
    script('has', 'test "$1" = "a b"')
    script('with space', ':')
    for data in (text.encode(), text.encode('utf-8-sig'),
                 text.encode('utf-16'), text.replace('\n', '\r\n').encode()):
        Path('list').write_bytes(data)
        assert verdicts(runner('--suite', 'list', status=1)) == [
            ('ok', './has "a b"'), ('ok', 'with space'), ('not ok', 'absent/test')]


def test_kselftest_tree_on_several_machines():
    script('k/powerpc/mm/new', 'uname -r | grep -q ^6.12 && test -e helper')
    script('k/powerpc/mm/helper', 'exit 1')
    Path('k/kselftest-list.txt').write_text('powerpc/mm:new\n')
    runner('--suite=k', '--kernel=6.1', '--kernel=6.12', '--tap=out',
           '--cpu=power8,power9', status=1)
    assert re.findall('(?m)^(?:not )?ok.*', Path('out').read_text()) == [
        'not ok 1 - 6.1 power8: powerpc/mm:new',
        'not ok 2 - 6.1 power9: powerpc/mm:new',
        'ok 3 - 6.12 power8: powerpc/mm:new',
        'ok 4 - 6.12 power9: powerpc/mm:new']


@kernels('6.12', 'native')
def test_shell_operators(kernel):
    lines = {
        './pass && ./crash': 'not ok', './crash || ./pass': 'ok',
        './pass;./crash': 'not ok', './say a | ./hear a': 'ok',
        './say a | ./hear b': 'not ok', './say a >out && ./hear a <out': 'ok',
        'X=1 ./pass && ! ./crash': 'ok', 'test "$(./say a)" = b': 'not ok',
        "test '&&' = \\&\\&": 'ok', './pass # && ./crash': 'ok',
    }
    cross_compile('crash', 'int main(void) { return *(int *)8; }', '-g')
    script('pass', ':')
    script('say', 'echo "$@"')
    script('hear', 'read word; test "$word" = "$1"')
    Path('list').write_text('\n'.join(lines))
    result = runner('--kernel', assets.kernel(kernel), '--suite=list',
                    status=1)
    assert [verdict for verdict, _ in verdicts(result)] == list(lines.values())
    assert re.search('SIGSEGV[^[]* in main at', result.err)


def test_skip_statuses():
    for status in 4, 5, 77:
        script(f't/{status}', f'exit {status}')
    for flags, skipped in (([], ['4', '77']), (['--skip-status=5, 4'], ['4', '5']),
                           (['--skip-status=none'], [])):
        result = runner('--suite=t', *flags, status=1)
        assert re.findall(r'(\d+) # SKIP', result.out) == skipped


def test_lines_run_as_the_shell_runs_them():
    lines = {
        '. ./settings': 'ok', 'command -v sh': 'ok', 'exec true': 'ok', ':': 'ok',
        'test ~ = /root': 'ok', 'cd /': 'ok', 'exit 3': 'not ok', '! true': 'not ok',
        'test "$(echo "it\'s")" = "it\'s"': 'ok', './plain a': 'ok', 'here': 'ok',
        'cp here made': 'ok', './made': 'ok', './empty': 'not ok', 'absent': 'not ok',
    }
    script('here', ':')
    for name, text in ('settings', 'A=1'), ('plain', 'test $1 = a'), ('empty', ''):
        Path(name).write_text(text)
        os.chmod(name, 0o755)
    Path('list').write_text('\n'.join(lines))
    assert verdicts(runner('--suite=list', status=1)) == [
        (verdict, line) for line, verdict in lines.items()]


def test_every_executable_is_run_or_mentioned():
    script('t/good', ':')
    script('t/.hidden', 'exit 1')
    script('t/.libs/real', 'exit 1')
    script('elsewhere/test', 'exit 1')
    cross_compile('t/libf.so', 'int f;', '-shared')
    os.symlink('../elsewhere', 't/linked')
    os.symlink('absent', 't/dangling')
    for name, data in (('empty', b''), ('text', b'true'),
                       ('cut', Path('t/libf.so').read_bytes()[:40])):
        Path('t', name).write_bytes(data)
        Path('t', name).chmod(0o755)
    result = runner('--suite=t', status=1)
    assert verdicts(result) == [
        ('not ok', 'cut'), ('not ok', 'empty'), ('ok', 'good'), ('not ok', 'text')]
    assert re.search(r'not run.*: \.hidden, \.libs/, dangling, libf.so, linked/\n',
                     result.err)


# After each of these, the runner must give the next test a healthy guest.
HARM = [
    'cat /dev/zero > /tmp/filler.$$', 'cat /dev/zero > /dev/shm/x',
    'yes | dd of=big bs=1M iflag=fullblock',
    'mount -o remount,ro /', 'mount -o remount,bind,ro $PWD', 'umount -f $PWD',
    'umount -l /proc', 'mount -t tmpfs none $PWD', 'rmdir /run/lock /root',
    'chmod 0 /tmp',
    'rm /dev/null', 'rm /bin/cat',
    'rm -rf /.subprot/init', 'ip link set lo down', 'ip addr flush dev lo',
    'echo 2 > /proc/sys/vm/overcommit_memory; echo 0 > /proc/sys/vm/overcommit_ratio',
]

# In a list these changes stay, since one line may prepare for the next on purpose.
# The working directory is in /tmp, so "rm -rf /tmp" empties it too.
HARM_OUTSIDE_A_LIST = [
    'echo 1 > /proc/sys/vm/overcommit_memory', 'hostname other', 'date -s 2001-01-01',
    'rm data', 'rm -rf /tmp', 'echo > /etc/passwd',
    'rm /bin/cat; touch /bin/cat', 'mount -t tmpfs none /etc',
    'echo 1 > /proc/sys/net/ipv4/icmp_echo_ignore_all',
]
HEALTHY = ('test $(cat data) = data && test $(id -un) = root && test -c /dev/null && '
           'test $(stat -c %a /tmp) = 1777 && test $(date +%Y) -gt 2001 && '
           'test $(hostname) = subprot && grep -q 0 /proc/sys/vm/overcommit_memory && '
           'ping -c1 -W5 127.0.0.1 && '
           '/bin/cat /.subprot/init >/dev/null && '
           'seq 99999 | tee /tmp/a /dev/shm/a > a && touch ~/a')


@pytest.mark.parametrize('kind, deeds', [
    param('list', HARM, id='list'),
    param('directory', HARM[:1] + HARM_OUTSIDE_A_LIST, id='directory'),
])
def test_harm_stays_with_its_test(kind, deeds):
    lines = [line for deed in deeds for line in (f'{deed}; true', HEALTHY)]
    for number, line in enumerate(lines):
        script(f't/{number:02}', line)
    Path('t/data').write_text('data')
    Path('t/list').write_text('\n'.join(lines))
    result = runner('--memory=256M', '--suite', 't/list' if kind == 'list' else 't')
    assert len(verdicts(result)) == len(lines)
    assert 'has used up half of /tmp, so the next test gets a fresh' in result.err


@quick
def test_a_lists_lines_build_on_each_other():
    Path('data').write_text('old')
    Path('list').write_text(
        'echo new > data; mkdir /new; mount -t tmpfs none /new; touch /new/a\n'
        'echo 7 > /proc/sys/vm/swappiness\n./lacks-interpreter\n'
        'grep new data && ls /new/a && grep -x 7 /proc/sys/vm/swappiness\n')
    Path('lacks-interpreter').write_text('#!/absent\n')
    os.chmod('lacks-interpreter', 0o755)
    result = runner('--suite=list', status=1)
    assert [verdict for verdict, _ in verdicts(result)] == ['ok', 'ok', 'not ok', 'ok']


def test_memory_does_not_grow_with_the_output():
    Path('list').write_text('head -c 3000000 /dev/urandom\n' * 40 +
                            'touch begun; sleep 300\n')
    with Conversation('-w', '--suite=list', '--tap=/dev/null', '--junit=xml',
                      status=-signal.SIGINT) as terminal:
        terminal.expect(r'\[40/41\]')
        wait_until('the last test runs', Path('begun').exists)
        status = Path(f'/proc/{terminal.process.pid}/status').read_text()
        terminal.type('\x03')
    assert os.path.getsize('xml') > 120e6, 'the output is not there'
    assert int(find(r'VmHWM:\s*(\d+)', status)[1]) < 100_000, status


@kernels('6.12', 'native')
def test_kselftest_conventions(kernel):
    script('k/kselftest/helpers.sh', 'helped=yes')
    script('k/a/helped', '. ../kselftest/helpers.sh; test $helped = yes')
    Path('k/a/bash.sh').write_text(
        '#!/bin/bash -e\nlist=("$@"); [[ ${list[1]} = y ]]\n')
    script('k/a/77', 'exit 77')
    script('k/b/sub/slow', 'sleep 4')
    Path('k/b/settings').write_text('# comment\ntimeout=1\n')
    script('k/a/xfail', 'exit 2')
    script('k/c/ksft_runner.sh', 'grep -q data "$1"')
    Path('k/c/a.pkt').write_text('data')
    Path('k/kselftest-list.txt').write_text(
        'a:helped\na:bash.sh\na:77\nb:sub/slow\na:xfail\nc:a.pkt\nc:absent\n')
    result = runner('--kernel', assets.kernel(kernel), '--suite=k', '--env',
                    'KSELFTEST_BASH_SH_ARGS=x y', status=1)
    assert [verdict for verdict, _ in verdicts(result)] == [
        'ok', 'ok', 'not ok', 'not ok', 'ok', 'ok', 'not ok']
    assert 'timed out after 1 s' in result.err
    assert 'a:xfail # XFAIL' in result.out
    runner('--suite=k', '--shard=4/7', '--timeout=1m')


@quick
def test_an_interrupted_suite_keeps_its_results():
    script('t/a', ':')
    script('t/b', 'touch ../begun; sleep 300')
    script('t/c', ':')
    with Conversation('-w', '--suite=t', '--junit=xml',
                      status=-signal.SIGINT) as terminal:
        wait_until('b runs', Path('begun').exists)
        terminal.type('\x03')
        terminal.expect('Bail out!')
    suite = ElementTree.parse('xml').find('testsuite')
    assert (suite.get('tests'), suite.get('failures')) == ('2', '1')


@quick
def test_shards_cover_it_once():
    for name in 'abcde':
        script(f't/{name}', ':')
    assert ([''.join(name for _, name in verdicts(
      runner('--suite', 't', '--shard', shard)))
      for shard in ('1/2', '2/2', '9/9')] == ['ace', 'bd', ''])


def test_bad_input_names_its_cause():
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
        assert re.search(cause, runner(*words, status=125).err)
