# SPDX-License-Identifier: GPL-2.0-or-later
"""Named guests: what stays in them, their settings, and how they can end."""
import functools
import http.server
import os
import random
import re
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from harness import assets
from harness.archives import fetch, make_deb, write, write_index
from harness.commands import (PATIENCE, Conversation, command, cross_compile,
                              is_running, runner, script)
from harness.guest import wait_until
from harness.marks import needs_perl_root, quick

pytestmark = pytest.mark.usefixtures('guests')
STORE = '''#include <fcntl.h>
#include <sys/mman.h>
int main() {
    char *p = mmap(0, 4 << 20, PROT_WRITE, MAP_SHARED, open("file", O_RDWR), 0);
    p[3 << 20] = 1;
    return munmap(p, 4 << 20);
}'''
SBIN = f'{os.defpath}:/usr/sbin:/sbin'


def shell(line, *flags, **settings):
    return runner('--name=g', *flags, 'sh', '-c', line, **settings)


@contextmanager
def started(line, *flags):
    """A command in the guest, once it has printed a line."""
    with subprocess.Popen([assets.RUNNER, '--name=g', *flags, 'sh', '-c', line],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
                          stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline(), process.stderr.read()
            yield process
        finally:
            process.kill()


def keepers(guests):
    """The daemon of the guest g, and its QEMU: both have its lock open."""
    found = set()
    for fd in Path('/proc').glob('[0-9]*/fd/*'):
        with suppress(OSError):
            if os.readlink(fd) == str(guests / '.g.lock'):
                found.add(int(fd.parts[2]))
    return sorted(found)


@quick
def test_files_and_daemons_stay(guests):
    shell('echo a > /root/f; echo b > /tmp/f; mkdir /mnt; mount -t tmpfs x /mnt; '
          'touch /mnt/f; httpd -p 80 -h /root')
    assert shell('wget -qO- 127.0.0.1/f; cat /tmp/f; ls /mnt').out == 'a\nb\nf\n'
    assert re.fullmatch(r'g running \dM --kernel=6.12 --cpu=power9 .*\n',
                        runner('--list').out)
    assert not any(path.stat().st_mode & 0o077 for path in
                   [guests, guests / 'g', guests / 'g/disk', guests / 'g/settings'])
    runner('--stop=g')
    assert runner('--list').out.startswith('g stopped ') and not keepers(guests)
    result = shell('cat /root/f /tmp/f; ! pidof httpd')
    assert (result.out, result.err) == ('a\nb\n', '')
    runner('--remove=g')
    assert (runner('--list').out, os.listdir(guests)) == ('', [])
    shell('! test -e /root/f')


def test_stopping_lets_daemons_clean_up():
    shell('(trap "sleep 1; echo bye > /root/f; exit" TERM; while :; do sleep 1; done) '
          '>&- 2>&- &')
    with started('echo; sleep 300') as other:
        runner('--stop=g')
        assert other.wait(PATIENCE) == 128 + signal.SIGTERM
    assert shell('cat /root/f').out == 'bye\n'


def test_each_command_has_its_own_directory(scratch):
    for name in 'ab':
        write(f'{name}/file', name)
    os.chdir('a')
    with started('echo private > file; echo; read _; cat file') as first:
        assert shell(f'cat file; echo x > made; ! cat {scratch}/a/file', '-w',
                     cwd='../b').out == 'b'
        assert shell('cat file').out == 'a'
        assert first.communicate('\n', PATIENCE) == (
            'private\n', "subprot-run: discarded the guest's changes to file; -w keeps "
            'them\n')
    assert Path('file').read_text() == 'a' and Path('../b/made').exists()
    wait_until('the shares are withdrawn',
               lambda: not shell('ls /.subprot/*/*/file 2>&-; :', cwd='/').out)
    assert '/lib/new' in shell('touch /lib/new').err


def test_a_daemon_keeps_its_program_and_its_directory():
    cross_compile('daemon', '''#include <stdio.h>\n#include <unistd.h>
        int main() { daemon(1, 0); while (access("/run/go", 0)) usleep(9999);
                     fputs("late", fopen("out", "w")); }''')
    runner('--name=g', '-w', './daemon')
    shell('touch /run/go', cwd='/')
    wait_until('it has written',
               lambda: Path('out').exists() and Path('out').read_text() == 'late')


def test_output_of_what_goes_on_is_discarded():
    result = shell('(while echo x; do sleep .2; echo >> /run/beats; done) &')
    assert 'discarding the output of what goes on' in result.err
    shell('rm /run/beats; sleep 1; rm /run/beats')


def test_one_commands_end_leaves_the_others_alone():
    with started('echo; read _; echo fine') as other:
        result = shell('sleep 301 & setsid sleep 302; :', '--timeout=1', status=124)
        assert 'timed out' in result.err
        with started('echo; sleep 303; :'):
            pass
        wait_until('they have gone', lambda: 'sleep' not in shell('ps').out)
        assert 'has been killed' in shell('kill -KILL $PPID', status=125).err
        assert other.communicate('\n', PATIENCE) == ('fine\n', '')


def test_a_program_leads_its_own_group():
    shell('sleep 300 & kill -9 0', status=137)
    assert shell('trap "" TERM; kill -- -$$; kill -TSTP $$; echo on').out == 'on\n'


def test_mounts_inside_mounts_stay():
    shell('mkdir /m; mount -t tmpfs x /m')
    shell('mkdir /m/n; mount -t tmpfs y /m/n; echo kept > /m/n/f')
    assert shell('cat /m/n/f').out == 'kept\n'


def test_a_loop_device_keeps_its_live_file():
    command('mke2fs', '-qt', 'ext4', 'image', '8M', env={'PATH': SBIN})
    shell('modprobe loop; mkdir /m; mount -o loop image /m', '-w')
    shell('echo kept > /m/f; umount /m', cwd='/')
    assert command('debugfs', '-R', 'cat f', 'image',
                   env={'PATH': SBIN}).out == 'kept\n'


def test_a_write_to_the_sysroot_is_told():
    assert '/lib/new lasts only until' in shell(': > /lib/new', '-w').err
    assert '/lib/other lasts only until' in runner(
        '--name=g', '--binfmt', fetch('system').path / 'bin/busybox', 'touch',
        '/lib/other').err


def test_a_lost_write_fails_the_command_that_made_it(guests):
    cross_compile('store', STORE)
    write('file', bytes(4 << 20))
    shell(':')
    for pid in keepers(guests):
        if Path(f'/proc/{pid}/comm').read_text() == 'subprot-run\n':
            command('prlimit', f'--pid={pid}', '--fsize=1000000')
    with started('./store; echo; read a; true', '-w') as writer:
        shell('true', cwd='/')
        assert 'file: File too large' in writer.communicate('\n', PATIENCE)[1]
        assert writer.returncode == 125
    shell('(while ! test -e /go; do sleep .1; done; ./store; touch /done) '
          '&>/dev/null &', '-w')
    shell('touch /go; while ! test -e /done; do sleep .1; done', cwd='/')
    assert 'file was lost after' in runner('--stop=g', status=125).err


def test_commands_that_race_to_create_it():
    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(
            lambda _: shell('cat /proc/sys/kernel/random/boot_id').out, range(6)))) == 1


def test_options_of_one_command():
    shell('echo u:x:500:600::/srv:/bin/sh >> /etc/passwd; mkdir /srv; '
          'echo more:x:7:u >> /etc/group')
    assert shell('id -u; id -G; stat -c %u $HOME .', '--user=u').out == (
        '500\n600 7\n0\n500\n')
    cross_compile('crash', '#include <unistd.h>\n'
                  'int main() { return 1 / (getpagesize() == 4096 ? *(int *)0 : 1); }',
                  '-g')
    runner('--name=g', './crash', status=1)
    assert 'in main at' in runner('--name=g', '--page-size=4k', '--core=core',
                                  './crash', status=128 + signal.SIGSEGV).err
    assert Path('core').read_bytes().startswith(b'\x7fELF')
    with Conversation('--name=g', '--shell', status=5) as talk:
        talk.type('echo $((6 * 7))\n')
        talk.expect('42')
        talk.type('exit 5\n')


def test_contradictions_are_refused(guests):
    own = '--cpu=power8', '--memory=512M'
    shell('true', *own)
    for state in 'running', 'stopped':
        for flag in ('--cpu=power9', '--memory=1G', '--smp=2', '--kernel=6.1',
                     '--with=perl', '--append=x'):
            assert 'contradicts the guest g' in shell(':', flag, status=125).err
        assert state in runner('--list').out
        assert 'POWER8' in shell('cat /proc/cpuinfo', *own, '--smp=1').out
        assert 'without --network; --stop g' in shell(':', '--network', status=125).err
        runner('--stop=g')
    shell('ip link show eth0', '--network')
    for cause, *words in [
            ("not '../x'", '--name=../x', 'true'), ('no guest h', '--stop=h'),
            ('no guest h', '--remove=h'), ('none of --suite', '--name=g', '--compare'),
            ('cannot boot', '--name=h', '--cpu=none', 'true'),
            ('one at a time', '--list', '--stop=g')]:
        assert cause in runner(*words, status=125).err
    assert sorted(os.listdir(guests)) == ['.g.lock', 'g']


def test_format_1_opens(guests):
    """This builds the guest by the description in docs/devel/daemons.rst."""
    script('tree/opt/show', 'echo $GREETING; grep -m1 -o POWER. /proc/cpuinfo')
    write(guests / 'g/format', '1\n')
    write(guests / 'g/settings', 'image=/gone\r\n# edited\r\n\r\ncpu=power8\r\n')
    write(guests / 'g/environment', 'GREETING=hello\0')
    command('mke2fs', '-qb4096', '-text4', '-dtree', guests / 'g/disk', '64G',
            '-Jsize=64', '-Elazy_journal_init', env={'PATH': SBIN})
    assert runner('--name=g', '/opt/show').out == 'hello\nPOWER8\n'
    runner('--stop=g')
    for name, text, cause in (('settings', 'smp=many', 'settings: '),
                              ('settings', 'write', "'write' is no setting"),
                              ('format', '2\n', 'format 2, which needs a later')):
        write(guests / 'g' / name, text)
        assert cause in shell('true', status=125).err


def check_disk(guests):
    """The journal's replay must leave nothing else to mend."""
    for flags in '-pEjournal_only', '-fn':
        command('e2fsck', flags, guests / 'g/disk', env={'PATH': SBIN})


def test_writes_survive_sigkill_at_any_moment(guests):
    chooser, kept = random.Random(1), []

    def write_files():
        while True:
            name = len(kept)
            if shell(f'seq {name} 9000 > /root/{name}; cp -R /usr /tmp/$$',
                     status=None).returncode or stopping.is_set():
                return
            kept.append(name)

    for _ in range(8):
        stopping = threading.Event()
        shell('(while :; do seq 99999 > /tmp/noise; done) >&- 2>&- &')
        with ThreadPoolExecutor() as pool:
            writer = pool.submit(write_files)
            time.sleep(chooser.uniform(0.1, 2))
            stopping.set()
            for pid in (victims := keepers(guests)):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            writer.result()
        wait_until('they have gone', lambda: not any(map(is_running, victims)))
        shell(f'set -e; for n in {" ".join(map(str, kept))}; do '
              'seq $n 9000 | cmp - /root/$n; done')
    assert len(kept) > 4
    runner('--stop=g')
    check_disk(guests)


def test_a_bad_end_is_told_once(guests):
    with started('echo; sleep 300') as other:
        shell('echo c > /proc/sysrq-trigger', status=125)
        assert 'the guest kernel crashed' in other.communicate('', PATIENCE)[1]
    assert 'ended badly: the guest kernel crashed' in shell('true').err
    with started('echo; sleep 300') as other:
        for pid in keepers(guests):
            if b'--keep-guest' in Path(f'/proc/{pid}/cmdline').read_bytes():
                os.kill(pid, signal.SIGKILL)
                break
        assert other.wait(PATIENCE) == 125
    assert 'ended badly: it was killed' in shell('true').err
    assert shell('true').err == ''


@pytest.mark.parametrize('megabytes', [1, 5, 9])
def test_a_full_host_disk_does_no_damage(megabytes):
    script('steps', f'''export XDG_DATA_HOME=$PWD/small PATH={SBIN}
        mkdir small; mount -t tmpfs -o size={megabytes}m x small
        run() {{ {assets.RUNNER} --name=g sh -ec "$1"; }}
        trap '{assets.RUNNER} --remove=g' EXIT
        n=0
        while run "seq $n 200000 > /root/$n; cp -R /usr /tmp/$n"; do n=$((n + 1)); done
        run "seq 2000000 > /root/more" && exit 1
        mount -o remount,size=200m small
        for i in $(seq 0 $((n - 1))); do run "seq $i 200000 | cmp - /root/$i" || exit
        done
        run true && {assets.RUNNER} --stop=g && e2fsck -fn small/*/*/g/disk >&2 &&
            echo $n''')
    result = command('unshare', '-rm', './steps')
    assert 'No space left on device' in result.err
    assert int(result.out) >= megabytes // 5


def free_port():
    with socket.create_server(('127.0.0.1', 0)) as probe:
        return probe.getsockname()[1]


@needs_perl_root
def test_a_debian_has_its_temporary_directories():
    assert shell('stat -c %a /tmp /var/tmp', '--with=perl').out == '1777\n1777\n'


def test_a_forwarded_port():
    port = free_port()
    shell('echo hello > /root/f; httpd -p 80 -h /root', f'--forward={port}:80')
    with socket.create_connection(('127.0.0.1', port), PATIENCE) as connection:
        connection.sendall(b'GET /f HTTP/1.0\r\n\r\n')
        assert connection.makefile().read().endswith('hello\n')
    assert f'cannot listen on port {port}' in runner(f'--forward={port}', 'true',
                                                     status=125).err
    with socket.create_server(('127.0.0.1', 0)) as server:
        shell(f'! nc -w 2 10.0.2.2 {server.getsockname()[1]}')
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@needs_perl_root
def test_apt_installs_from_a_repository():
    make_deb('repository/pool', 'greeter', '1', {'usr/share/greeting': 'hello\n'})
    write_index('repository', 'own', 'ppc64el')
    handler = functools.partial(http.server.SimpleHTTPRequestHandler,
                                directory=os.path.abspath('repository'))
    with http.server.ThreadingHTTPServer(('127.0.0.1', 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            assert assets.suite() in shell(
                f'cat /etc/apt/sources.list; echo deb [trusted=yes] '
                f'http://10.0.2.2:{server.server_port} own main > /etc/apt/sources.list'
                '&& apt update && apt install -y greeter',
                '--with=perl', '--network', '--clear-env').out
        finally:
            server.shutdown()
    runner('--stop=g')
    assert shell('cat /usr/share/greeting; stat -c "%U:%G %a" /etc/shadow '
                 '/usr/bin/passwd').out == 'hello\nroot:shadow 640\nroot:root 4755\n'
