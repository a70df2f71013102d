# SPDX-License-Identifier: GPL-2.0-or-later
"""With -w, each write reaches the host, or else the runner names it and fails."""
import os
import random
import re
import signal
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from itertools import product
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.commands import (PATIENCE, Conversation, command, cross_compile,
                              default_signals, qemu_serving, runner)
from harness.marks import full, needs_native, needs_perl_root, quick
from harness.text import find, log

SIZE = 300_000
WAYS = 'write', 'map', 'backdate', 'rename'

# The file's path, whether an argument names it, and whether it exists beforehand
PLACES = {'live': ('file', False, True),
          'live-new': ('new/file', False, False),
          'named': ('../other/file', True, True),
          'named-new': ('../other/new/deep/file', True, False),
          'unnamed': ('../unnamed-file', False, False)}

# What the program does at its end, and the status if nothing is lost
ENDINGS = {'exit': ('exit', 0), 'crash': ('crash', 128 + signal.SIGSEGV),
           'timeout': ('wait', 124), 'signal': ('wait', -signal.SIGTERM),
           'two-signals': ('stubborn', -signal.SIGTERM),
           'closed-pipe': ('chatter', -signal.SIGPIPE), 'full-disk': ('exit', None),
           'panic': ('panic', 125), 'killed-qemu': ('wait', 125)}


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def in_work():
    for name in 'work', 'other':
        Path(name).mkdir()
    os.chdir('work')


def end_run(process, ending):
    if ending in ('signal', 'two-signals', 'closed-pipe', 'killed-qemu'):
        assert process.stdout.readline() == b'written\n'
    if ending == 'closed-pipe':
        process.stdout.close()
    elif ending == 'killed-qemu':
        os.kill(qemu_serving(process.pid), signal.SIGKILL)
    elif ending in ('signal', 'two-signals'):
        process.terminate()
        if ending == 'two-signals':
            try:
                process.wait(0.3)
            except subprocess.TimeoutExpired:
                process.terminate()


@contextmanager
def nearly_full_disk(top):
    """Mount a small tmpfs on a directory, in namespaces that a helper process holds.

    Yield the path by which this process sees the tmpfs, and the words that run a
    command in those namespaces.
    """
    with subprocess.Popen(
            ['unshare', '-rm', 'sh', '-c',
             'mount -t tmpfs -o size=512k small "$0" && echo mounted && exec cat', top],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b'mounted\n'
        seen = Path(f'/proc/{holder.pid}/root{top}')
        (seen / 'filler').write_bytes(b'f' * (400 << 10))
        yield seen, ['nsenter', f'--target={holder.pid}', '--user', '--mount',
                     '--preserve-credentials', 'env', f'--chdir={top}/work']


def combinations():
    """Every way, place and ending.

    For each ending, "make check" runs a sample that has every way and every place.
    SEED in the environment chooses another sample.
    """
    for ending in ENDINGS:
        dice = random.Random(f'{os.getenv("SEED", 1)} {ending}')
        ways = dice.sample(WAYS * 2, len(WAYS) * 2)
        sample = {*zip(ways, [*PLACES] * 2), ('map', 'live')}
        for way, place in product(WAYS, PLACES):
            marks = [] if (way, place) in sample else [full]
            if (way, place) == ('map', 'live') and ending in ('exit', 'signal'):
                marks = [quick]
            yield param(way, place, ending, dice.choice('abcdefgh'), marks=marks,
                        id=f'{ending}-{way}-{place}')


@pytest.mark.parametrize('way, place, ending, byte', list(combinations()))
def test_a_write_is_kept_or_named(scratch, way, place, ending, byte):
    name, is_named, is_there = PLACES[place]
    last_step, status = ENDINGS[ending]
    with (nearly_full_disk(scratch) if ending == 'full-disk' else
          nullcontext((scratch, []))) as (top, enter):
        for directory in 'work', 'other':
            (top / directory).mkdir()
        relative = os.path.normpath(f'work/{name}')
        file = top / relative
        if is_there:
            file.touch()
            os.truncate(file, SIZE)
        with subprocess.Popen(
                [*enter, assets.RUNNER, '-w', '--timeout',
                 '2' if ending == 'timeout' else '100', assets.program('write-file'),
                 way, str(SIZE), byte, *[name] * is_named],
                cwd=top / 'work', stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                env=os.environ | {'FILE': name, 'ENDING': last_step},
                preexec_fn=default_signals) as process:
            try:
                end_run(process, ending)
                result = process.wait(PATIENCE)
            finally:
                process.kill()
            said = process.stderr.read().decode()
        is_kept = file.exists() and file.read_bytes() == byte.encode() * SIZE
    log.info('status %d\n%s', result, said)

    # The runner may name a new directory instead of each file in it.
    path = f'{scratch}/{relative}'
    named = re.findall(r'(?m)^(?:    |.* could not write )(/\S*):', said)
    is_told = any(path.startswith(one) or one == f'{path}.new' for one in named)
    assert is_kept or (is_told and result != 0), 'a write is silently lost'
    if ending == 'full-disk' or place == 'unnamed':
        assert not is_kept
    elif status != 125:
        assert is_kept
        assert result == status


def listing():
    return sorted(command('find', '../other', '-mindepth', '1', '-printf',
                          r'%P %y %m %l\n').out.splitlines())


@pytest.mark.parametrize('flags', [
    param([], id='plain', marks=quick),
    param(['--kernel', 'native'], id='without-fuse', marks=needs_native),
    param(['--with', 'perl'], id='with-a-root', marks=needs_perl_root),
])
def test_named_files(flags):
    def run(line, *names):
        runner(*flags, '-w', 'sh', '-c', line, *(f'../other/{name}' for name in names))

    flags = [assets.kernel('native') if flag == 'native' else flag for flag in flags]
    in_work()
    for name in 'abc':
        Path(f'../other/{name}').write_text(name)
    run('mv $0 $1', 'a', 'moved')
    run('sed -i s/b/edited/ $0; chmod 640 $0', 'b')
    run('rm $0; ln -s b $0', 'c')
    run('mkdir -p $0/d; echo x > $0/d/f; mkfifo $0/p; touch -d @7 $0/d/f $0/d; '
        'chmod 6555 $0/d/f; chmod 555 $0/d', 'tree/')
    assert listing() == [
        'b f 640 ', 'c l 777 b', 'moved f 644 ', 'tree d 755 ',
        'tree/d d 555 ', 'tree/d/f f 555 ', 'tree/p p 644 ']
    assert [Path(f'../other/{name}').read_text() for name in ('moved', 'b')] == [
        'a', 'edited']
    assert [os.stat(f'../other/tree/{name}').st_mtime for name in ('d', 'd/f')] == [
        7, 7]
    runner(*flags, '-w', 'sh', '-c', 'echo x > here')
    assert Path('here').read_text() == 'x\n'
    os.chmod('../other/tree/d', 0o755)


@pytest.mark.parametrize('flags', [
    param([], id='plain'),
    param(['--with', 'perl'], id='with-a-root', marks=needs_perl_root),
])
def test_unshared_places(scratch, flags):
    in_work()
    Path('only').write_text('the only copy')
    said = runner(*flags, '-w', 'sh', '-c', '''
        mv only ../moved; mkdir -p /opt/a; echo > /opt/a/b; echo >> /etc/passwd
        echo > ~/plain; rm /usr/bin/yes /lib64/ld64.so.2''', status=125).err
    lost = set(re.findall(r'(?m)^    (/\S*): it is neither shared', said))
    assert {path.removeprefix('/usr') for path in lost} == {
        f'{scratch}/moved', '/opt/a/b', '/etc/passwd', '/root/plain', '/bin/yes',
        '/lib64/ld64.so.2'}
    copies = find(r'Copies of the files are under (.*)', said)[1]
    assert Path(f'{copies}{scratch}/moved').read_text() == 'the only copy'
    assert (runner(*flags, '-w', '--scratch=/opt', 'sh', '-c', '''set -e
      for d in /tmp/d /var/tmp /var/cache /run /dev/shm /opt/a ~/.cache/a \\
          /usr/lib/__pycache__; do mkdir -p $d; echo > $d/f; done
      echo > /etc/temporary; rm /etc/temporary''').err == '')


def test_a_removal_waits_for_the_other_writes():
    in_work()
    Path('../other/a').write_text('a')
    said = runner('-w', 'gzip', '../other/a', status=125).err
    assert re.search(r'other/a.gz: it is neither.*\n.*other/a: it was not removed',
                     said)
    assert os.listdir('../other') == ['a']


def test_the_hosts_own_change_is_not_overwritten():
    in_work()
    Path('../log').write_text('one\n')
    with Conversation('-w', 'sh', '-c', 'echo ready; read x; echo two >> $0',
                      '../log', status=125) as terminal:
        terminal.expect('ready')
        Path('../log').write_text('one\nthree\n')
        terminal.type('\n')
        terminal.expect('log: it has changed on the host')
    assert Path('../log').read_text() == 'one\nthree\n'


def test_what_a_copy_cannot_carry_is_named():
    in_work()
    Path('../target').write_text('old')
    os.symlink('target', '../link')
    os.symlink('/tmp/absent', 'dangling')
    for cause, *words in (
            ('large: it is larger', '--memory=256M', 'truncate', '-s', '1000G',
             '../large'),
            ('link: the argument', 'sh', '-c', 'echo new > $0', '../link'),
            ('/tmp/absent: the argument', 'sh', '-c', 'echo > $0', 'dangling'),
            ('/run/absent: it is directly', 'touch', '/run/absent'),
            ('/tmp/target: it was moved', 'sh', '-c', 'mv $0 /tmp', '../target'),
            ('null: Operation not permitted', 'mknod', '../null', 'c', '1', '3')):
        assert re.search(cause, runner('-w', *words, status=125).err)
    assert sorted(os.listdir('..')) == ['link', 'other', 'target', 'work']
    assert Path('../target').read_text() == 'old'


def test_tmp_as_an_argument(scratch):
    in_work()
    name = f'{scratch.name}-moved'
    Path(name).write_text('kept')
    runner('-w', 'mv', name, '/tmp/')
    assert Path('/tmp', name).read_text() == 'kept'
    os.remove(f'/tmp/{name}')


def test_a_replaced_file_leaves_its_other_names():
    in_work()
    Path('../a').write_text('old\n')
    os.link('../a', '../b')
    runner('-w', 'sh', '-c', 'echo more >> $0', '../a')
    runner('-w', 'sed', '-i', 's/old/new/', '../a')
    assert [Path(f'../{name}').read_text() for name in 'ab'] == [
        'new\nmore\n', 'old\nmore\n']


@needs_native
def test_copies_have_their_modes_and_late_writes():
    os.makedirs('private/below')
    for name in 'private', 'private/below':
        os.chmod(name, 0o700)
    os.mkdir('dated')
    runner('-w', '--kernel', assets.kernel('native'), 'sh', '-c',
           'mv $0 $1; touch -d @7 $2; (sleep .5; echo x > late) > /dev/null 2>&1 &',
           'private', 'moved', 'dated')
    assert ([stat.S_IMODE(os.stat(name).st_mode)
             for name in ('moved', 'moved/below')] == [0o700, 0o700])
    assert (os.stat('dated').st_mtime, Path('late').read_text()) == (7, 'x\n')


def test_rescued_files_outlast_the_suite(scratch):
    in_work()
    Path('list').write_text(''.join(f'echo {i} > ../lost-$$\n' for i in range(8)))
    said = runner('-w', '--suite=list', status=1).err
    assert ([path.read_text()
             for copies in re.findall(r'files are under (.*)', said)
             for path in Path(f'{copies}{scratch}').iterdir()] ==
            [f'{i}\n' for i in range(8)])


def test_more_directories_than_can_be_live():
    in_work()
    names = [f'../other/{number}' for number in range(1100)]
    for name in names:
        os.mkdir(name)
    runner('-w', 'sh', '-c', 'for d; do echo x > $d/out; done', 'sh', *names)
    assert len(list(Path('../other').glob('*/out'))) == 1100


def test_each_test_answers_for_its_own_writes():
    in_work()
    Path('list').write_text('echo 1 > ../other/a\nmkdir /lost\ntrue\n'
                            'echo 2 >> ../other/a\n')
    result = runner('-w', '--suite=list', status=1)
    assert re.findall('(?m)^(?:not )?ok', result.out) == ['ok', 'not ok', 'ok', 'ok']
    assert Path('../other/a').read_text() == '1\n2\n'


def test_a_full_guest_fails_a_mapping():
    said = runner('--memory=256M', '-E', 'FILE=big', '-E', 'ENDING=exit', 'sh',
                  '-c', 'yes | dd of=filler bs=1M count=254 iflag=fullblock; '
                  '"$0" map 9000000 x',
                  assets.program('write-file'), status=125).err
    assert r'/big: No space left' in said
    assert 'they have 256M' in said


def test_a_cut_connection_names_the_open_files():
    said = runner('-w', '-E', 'FILE=file', '-E', 'ENDING=wait', 'sh', '-c',
                  '"$0" map 100000 x | { read x; cd /; umount -f $OLDPWD; '
                  'killall write-file; }; true', assets.program('write-file'),
                  status=125).err
    assert '/file: it was open' in said


def test_the_umask_holds():
    in_work()
    for mask in 0o077, 0o002:
        runner('-w', 'sh', '-c', 'touch file $0; mkdir dir', '../named', umask=mask)
        assert ([stat.S_IMODE(os.stat(name).st_mode)
                 for name in ('file', '../named', 'dir')] ==
                [0o666 & ~mask, 0o666 & ~mask, 0o777 & ~mask])
        command('rm', '-r', 'file', '../named', 'dir')


def test_no_file_is_dated_in_the_future():
    cross_compile('date', '''
        #include <fcntl.h>
        #include <stdlib.h>
        #include <sys/stat.h>
        #include <time.h>
        int main(void) {
            struct timespec now;
            struct stat st;
            for (int i = 0; i < 100; i++) {
                fstat(mkstemp((char[]) { "XXXXXX" }), &st);
                clock_gettime(CLOCK_REALTIME, &now);
                if ((now.tv_sec - st.st_mtime) * 1000000000 +
                    now.tv_nsec - st.st_mtim.tv_nsec < 0) {
                    return 1;
                }
            }
        }''')
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda flags: runner(*flags, './date'), [[], ['-w']] * 2))
