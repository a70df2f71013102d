# SPDX-License-Identifier: GPL-2.0-or-later
"""--binfmt: a host command in which ppc64le programs simply execute."""
import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from harness import assets
from harness.archives import fetch, write
from harness.commands import (PATIENCE, Conversation, command, cross_compile,
                              default_signals, runner, script)
from harness.marks import needs_perl_root, quick

PAGE_SIZE = '#include <unistd.h>\nint main() { return getpagesize() >> 12; }'


@pytest.fixture(autouse=True)
def project(scratch):
    """The working directory, with busybox for ppc64le."""
    Path('project').mkdir()
    os.chdir('project')
    shutil.copy(fetch('system').path / 'bin/busybox', 'busybox')
    for name in 'sh', 'cat', 'env':
        os.symlink('busybox', name)


def host(line, *flags, **settings):
    return runner(*flags, '--binfmt', 'bash', '-c', line, **settings)


@quick
def test_a_program_has_its_callers_surroundings():
    result = host('''uname -m; ./busybox uname -m; id -u
        mkdir d; cd d; umask 027; ulimit -s 4000
        env -i A='b c' PATH=/none HOME=/h ../env
        (exec -a echo ../busybox '' '*')
        echo in | ../sh -c 'cat; pwd; umask; ulimit -s; echo err >&2; exit 7'
        echo $?; exit 3''', status=3)
    assert result.out.split('\n') == [
        os.uname().machine, 'ppc64le', str(os.getuid()), 'A=b c', 'PATH=/none',
        'HOME=/h', ' *', 'in', os.path.abspath('d'), '0027', '4000', '7', '']
    assert result.err == 'err\n'


def test_files_are_live_at_once():
    """Each side sees the other's last change, however quickly it follows."""
    for number in range(2):
        cross_compile(f'p{number}', f'int main() {{ return {number}; }}')
    host('''set -e
        for i in $(seq 20); do
            echo $i > f; [ $(./cat f) = $i ]
            ./sh -c "echo $i$i > f"; [ $(cat f) = $i$i ]
            rm f; ./sh -c '[ ! -e f ]'
            cp p$((i % 2)) conftest; status=0; ./conftest || status=$?
            [ $status = $((i % 2)) ]
        done''')


def test_what_is_live_and_what_is_not(scratch):
    for name in 'named', 'secret', 'temporary':
        write(f'../{name}/file', name)
    result = host(f'''./cat ../named/file; ./busybox cp sh ../named/copy
        TMPDIR={scratch}/temporary ./sh -c 'cat $TMPDIR/file'
        ./sh -c 'cat ../secret/file ../named/file /.subprot/*/*/file' 2>&-
        cp busybox ../secret; cd /; {scratch}/secret/busybox echo .''')
    assert result.out == 'namedtemporary.\n'
    assert Path('../named/copy').exists()


def test_a_write_that_is_not_kept_fails_the_run():
    result = host('./sh -c "echo x > /etc/lost; echo x > /tmp/scratch"', status=125)
    assert '/etc/lost: it is neither' in result.err and '/tmp/scr' not in result.err


def test_input_is_left_for_the_next_reader():
    Path('lines').write_text('1\n2\n3\n')
    loop = 'while read a; do ./busybox true; ./sh -c \'read b; echo "$0 $b"\' $a; done'
    assert host(f'{loop} < lines; cat lines | {loop}').out == '1 2\n3 \n' * 2
    assert host('head -c 3000000 /dev/zero | ./cat | ./busybox wc -c').out == (
        '3000000\n')


def test_parallel_jobs_share_one_guest():
    """Each waits for all the others, so they must run at the same time."""
    script('job', "./sh -c 'touch /run/$0; until [ $(ls /run | grep -c job) = 24 ]; "
           "do sleep 1; done; echo $0' job$1")
    write('Makefile', 'all: $(shell seq 24)\n$(shell seq 24):; @./job $@\n')
    output = runner('--binfmt', 'make', '-j', '--no-print-directory').out
    assert len(set(output.split())) == 24
    host('''./busybox mkfifo fifo; ./cat fifo & ./sh -c 'echo x > fifo'; wait $!''')


def test_too_many_programs_are_refused():
    result = host('''for i in $(seq 130); do ./busybox sleep 300 & done
                     wait -n; echo $?; kill $(jobs -p); wait; ./busybox echo on''')
    assert result.out == '125\non\n' and 'has 126 commands already' in result.err


def test_signals_go_both_ways():
    result = host('''mkfifo ready
        ./sh -c 'trap "echo usr1" USR1; trap "echo term" TERM; trap "exit 9" HUP
                 echo; while :; do sleep 0.1; done' > ready &
        exec 3< ready; read <&3
        for name in USR1 TERM TERM; do kill -$name $!; read word <&3; echo $word; done
        kill -HUP $!; wait $!; echo $?
        ./busybox yes | head -n 1; echo ${PIPESTATUS[0]}
        exec ./sh -c 'kill -TERM $$' ''', status=-signal.SIGTERM,
                  preexec_fn=default_signals)
    assert (result.out, result.err) == ('usr1\nterm\nterm\n9\ny\n141\n', '')


def test_a_signal_reaches_a_program_whose_reader_stalls():
    result = host('''mkfifo pipe; ./busybox yes > pipe & exec 3< pipe
        read -u 3; sleep 2; kill $!; wait $!; echo $?; sort -u <&3 | grep -c y''')
    assert result.out == '143\n1\n'


def test_temporary_files_that_no_argument_names():
    assert host('''f=$(mktemp -p /tmp); F=$f ./sh -c 'echo a > $F'
        ./sh -c "echo b >>$f; true"; cat $f; rm $f''').out == 'a\nb\n'


def test_a_lost_write_fails_the_run_though_its_status_is_ignored():
    result = command('prlimit', '--fsize=3000000000', assets.RUNNER, '--binfmt',
                     'sh', '-c', './sh -c "echo | dd of=big bs=1M seek=3000 '
                     'conv=notrunc; :"; echo $?', status=125)
    assert result.out == '125\n' and 'big: File too large' in result.err


@pytest.mark.parametrize('words', [['-w', '/busybox'], ['--binfmt', './busybox']])
def test_a_root_without_mount_points(words):
    Path('root').mkdir()
    shutil.copy('busybox', 'root')
    Path('root/usr/lib').mkdir(parents=True)
    Path('root/lib').symlink_to('usr/lib')
    assert runner('--root=root', *words, 'true').err == ''


def test_a_killed_program_is_gone_from_the_guest():
    assert host('''./sh -c 'touch up; sleep 300; :' & until [ -e up ]; do sleep .1; done
        kill -KILL $!; while ./busybox pidof sleep >&-; do :; done; echo gone
        ''').out == 'gone\n'


def test_a_crash_has_its_backtrace_beside_other_programs():
    cross_compile('crash', 'void inner(int *p) { *p = 1; } int main() { inner(0); }',
                  '-g')
    result = host('for i in 1 2 3 4; do ./crash & done; wait; exec ./crash',
                  status=-signal.SIGSEGV)
    assert result.err.count('in inner at') == 5


def test_children_outlive_their_program():
    result = host('''./sh -c '(until [ -e go ]; do sleep .1; done; echo late) &' | {
                         sleep 1; echo early; touch go; cat; }
        echo $(./sh -c 'echo done; sleep 300 >&- &')''')
    assert result.out == 'early\nlate\ndone\n'
    assert 'ended the ppc64le processes that were still running' in result.err


def test_at_a_terminal():
    with Conversation('--binfmt', 'sh', '-c', 'trap : INT; ./sh -c "tty; read a; '
                      'echo got \\$a; sleep 300"; echo status $?') as talk:
        talk.expect('/dev/pts/')
        talk.type('word\n')
        talk.expect('got word')
        talk.type('\x03')
        talk.expect('status 130')


def test_the_runner_passes_signals_to_the_command():
    with subprocess.Popen([assets.RUNNER, '--binfmt', './sh', '-c', 'echo; sleep 300'],
                          stdout=subprocess.PIPE, stdin=subprocess.DEVNULL) as process:
        process.stdout.readline()
        process.terminate()
        assert process.wait(PATIENCE) == -signal.SIGTERM


def test_a_crashed_guest_fails_the_run():
    result = host('./sh -c "echo c > /proc/sysrq-trigger"; ./busybox true; echo $?',
                  status=125)
    assert result.out == '125\n' and 'the guest kernel crashed' in result.err


@pytest.mark.parametrize('flags, pages', [
    ([], 16), (['--page-size=4k'], 1), (['--name=g'], 16),
    (['--name=g', '--page-size=4k'], 1),
    pytest.param(['--with=perl'], 16, marks=needs_perl_root)])
def test_with_other_options(guests, flags, pages):
    cross_compile('pages', PAGE_SIZE)
    host('./sh -c "echo x > made"; ./pages', *flags, status=pages)
    assert Path('made').exists()


@pytest.mark.parametrize('flags', [[], ['--name=g']])
def test_one_audit_of_all_programs(guests, flags):
    """Each program is gone before the report, as configure's are."""
    for name in 'first', 'second':
        cross_compile(name, f'''#include <sys/mman.h>
            void {name}(char *p) {{ mprotect(p + 4096, 4096, PROT_READ); }}
            int main() {{ {name}(mmap(0, 1 << 17, 3, MAP_PRIVATE | MAP_ANON, -1, 0)); }}
            ''', '-g')
    result = host('for p in first first second; do cp $p t; ./t; rm t; done 2>log',
                  '--audit-status=9', '--audit-json=j', *flags, status=9)
    assert re.findall(r'in (first|second) at', result.err) == ['first', 'second']
    assert result.err.count('audit: 2 findings') == 1 and not Path('log').read_text()
    assert len(json.loads(Path('j').read_text())) == 2


def test_qemu_users_variables_are_each_programs_own():
    result = host('''QEMU_SET_ENV=A=1 ./sh -c 'echo $A'; ./sh -c 'echo $A.'
                     QEMU_CPU=power8 ./busybox true''', status=125)
    assert result.out == '1\n.\n' and 'QEMU_CPU is power8' in result.err


def test_it_needs_no_root():
    assert command('unshare', '--map-user=1234', '--map-group=99', assets.RUNNER,
                   '--binfmt', 'sh', '-c', 'id -u; id -g; ./busybox uname -m'
                   ).out == '1234\n99\nppc64le\n'


def test_refusals_say_what_to_do():
    result = command('unshare', '-r', 'sh', '-c',
                     'echo 0 > /proc/sys/user/max_user_namespaces; "$@"', 'sh',
                     assets.RUNNER, '--binfmt', 'touch', 'ran', status=125)
    assert 'cannot make a user namespace' in result.err and 'sysctl' in result.err
    assert 'cannot boot' in runner('--cpu=none', '--binfmt', 'touch', 'ran',
                                   status=125).err
    assert not Path('ran').exists()
    assert 'cannot run absent' in runner('--binfmt', 'absent', status=127).err
    assert 'none of --shell' in runner('--binfmt', '--gdb', 'true', status=125).err
