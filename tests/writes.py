#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""With -w, a write reaches the host, or is named and fails the run."""
import os
import random
import re
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

from harness import assets, tap
from harness.commands import (PATIENCE, Conversation, command, cross_compile,
                              default_signals, runner, scratch)

SIZE = 300_000
WAYS = 'write', 'map', 'backdate', 'rename'

# The file, whether an argument names it, and whether it is there before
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


def in_work():
    for name in 'work', 'other':
        Path(name).mkdir()
    os.chdir('work')


def end_run(process, ending):
    if ending in ('signal', 'two-signals', 'closed-pipe', 'killed-qemu'):
        tap.equal(process.stdout.readline(), b'written\n')
    if ending == 'closed-pipe':
        process.stdout.close()
    elif ending == 'killed-qemu':
        os.kill(int(command('pgrep', '-P', str(process.pid)).out), signal.SIGKILL)
    elif ending in ('signal', 'two-signals'):
        process.terminate()
        if ending == 'two-signals':
            try:
                process.wait(0.3)
            except subprocess.TimeoutExpired:
                process.terminate()


def fill_disk(top):
    """This process has mounts of its own by now."""
    command('mount', '-t', 'tmpfs', '-o', 'size=512k', 'small', top)
    return top / 'filler'


def one_pair(way, place, ending, byte):
    name, is_named, is_there = PLACES[place]
    last_step, status = ENDINGS[ending]
    with scratch() as top:
        filler = fill_disk(top) if ending == 'full-disk' else None
        try:
            for directory in 'work', 'other':
                (top / directory).mkdir()
            path = Path(os.path.normpath(top / 'work' / name))
            if is_there:
                path.touch()
                os.truncate(path, SIZE)
            if filler:
                filler.write_bytes(b'f' * (400 << 10))
            with subprocess.Popen(
                    [assets.RUNNER, '-w', '--timeout', '2' if ending == 'timeout' else
                     '100', assets.program('write-file'), way, str(SIZE), byte,
                     *[name] * is_named], cwd=top / 'work', stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                    env=os.environ | {'FILE': name, 'ENDING': last_step},
                    preexec_fn=default_signals) as process:
                try:
                    end_run(process, ending)
                    result = process.wait(PATIENCE)
                finally:
                    process.kill()
                said = process.stderr.read().decode()
            is_kept = path.exists() and path.read_bytes() == byte.encode() * SIZE
        finally:
            if filler:
                command('umount', top)

    # A new directory may stand for what is in it.
    named = re.findall(r'(?m)^(?:    |.* could not write )(/\S*):', said)
    is_told = any(str(path).startswith(one) or one == f'{path}.new' for one in named)
    story = f'{way}, {place}, {ending}: status {result}\n{said}'
    tap.check(is_kept or (is_told and result != 0), f'a write is lost: {story}')
    if ending == 'full-disk' or place == 'unnamed':
        tap.check(not is_kept, f'it cannot have been written: {story}')
    elif status != 125:
        tap.check(is_kept and result == status, f'it should be kept: {story}')


def ending_case(ending):
    """Every way and every place; all of their pairs if PAIRS=all."""
    if ending == 'full-disk' and 'OWN_MOUNTS' not in os.environ:
        command('unshare', '-rm', sys.executable, assets.TOP / 'tests/writes.py',
                f'rule-{ending}', env=os.environ | {'OWN_MOUNTS': '1'})
        return
    dice = random.Random(f'{os.getenv("SEED", 1)} {ending}')
    pairs = list(product(WAYS, PLACES))
    if os.getenv('PAIRS') != 'all':
        ways = dice.sample(WAYS * 2, len(WAYS) * 2)
        pairs = {*zip(ways, [*PLACES] * 2), ('map', 'live')}
    for way, place in sorted(pairs):
        one_pair(way, place, ending, dice.choice('abcdefgh'))


for ending in ENDINGS:
    tap.add(f'rule-{ending}', ending_case, ending)


def listing():
    return sorted(command('find', '../other', '-mindepth', '1', '-printf',
                          r'%P %y %m %l\n').out.splitlines())


def named_files(*flags):
    def run(line, *names):
        runner(*flags, '-w', 'sh', '-c', line, *(f'../other/{name}' for name in names))

    flags = [assets.kernel('native') if flag == 'native' else flag for flag in flags]
    with scratch():
        in_work()
        for name in 'abc':
            Path(f'../other/{name}').write_text(name)
        run('mv $0 $1', 'a', 'moved')
        run('sed -i s/b/edited/ $0; chmod 640 $0', 'b')
        run('rm $0; ln -s b $0', 'c')
        run('mkdir -p $0/d; echo x > $0/d/f; mkfifo $0/p; touch -d @7 $0/d/f $0/d; '
            'chmod 6555 $0/d/f; chmod 555 $0/d', 'tree/')
        tap.equal(listing(), ['b f 640 ', 'c l 777 b', 'moved f 644 ', 'tree d 755 ',
                              'tree/d d 555 ', 'tree/d/f f 555 ', 'tree/p p 644 '])
        tap.equal([Path(f'../other/{name}').read_text() for name in ('moved', 'b')],
                  ['a', 'edited'])
        tap.equal([os.stat(f'../other/tree/{name}').st_mtime for name in ('d', 'd/f')],
                  [7, 7])
        runner(*flags, '-w', 'sh', '-c', 'echo x > here')
        tap.equal(Path('here').read_text(), 'x\n')
        os.chmod('../other/tree/d', 0o755)


os.umask(0o022)
tap.add('named-files', named_files)
tap.add('named-files-without-fuse', named_files, '--kernel', 'native')
tap.add('named-files-with-a-root', named_files, '--with', 'perl')


def unshared_places(*flags):
    with scratch() as top:
        in_work()
        Path('only').write_text('the only copy')
        said = runner(*flags, '-w', 'sh', '-c', '''
            mv only ../moved; mkdir -p /opt/a; echo > /opt/a/b; echo >> /etc/passwd
            echo > ~/plain; rm /usr/bin/yes /lib64/ld64.so.2''', status=125).err
        lost = set(re.findall(r'(?m)^    (/\S*): it is neither shared', said))
        tap.equal({path.removeprefix('/usr') for path in lost},
                  {f'{top}/moved', '/opt/a/b', '/etc/passwd', '/root/plain', '/bin/yes',
                   '/lib64/ld64.so.2'})
        copies = tap.matches(r'Copies of the files are under (.*)', said)[1]
        tap.equal(Path(f'{copies}{top}/moved').read_text(), 'the only copy')
        tap.equal(runner(*flags, '-w', '--scratch=/opt', 'sh', '-c', '''set -e
            for d in /tmp/d /var/tmp /var/cache /run /dev/shm /opt/a ~/.cache/a \\
                /usr/lib/__pycache__; do mkdir -p $d; echo > $d/f; done
            echo > /etc/temporary; rm /etc/temporary''').err, '')


tap.add('unshared-places', unshared_places)
tap.add('unshared-places-with-a-root', unshared_places, '--with', 'perl')


@tap.case
def a_removal_waits_for_the_other_writes():
    with scratch():
        in_work()
        Path('../other/a').write_text('a')
        said = runner('-w', 'gzip', '../other/a', status=125).err
        tap.matches(r'other/a.gz: it is neither.*\n.*other/a: it was not removed', said)
        tap.equal(os.listdir('../other'), ['a'])


@tap.case
def the_hosts_own_change_is_not_overwritten():
    with scratch():
        in_work()
        Path('../log').write_text('one\n')
        with Conversation('-w', 'sh', '-c', 'echo ready; read x; echo two >> $0',
                          '../log', status=125) as terminal:
            terminal.expect('ready')
            Path('../log').write_text('one\nthree\n')
            terminal.type('\n')
            terminal.expect('log: it has changed on the host')
        tap.equal(Path('../log').read_text(), 'one\nthree\n')


@tap.case
def what_a_copy_cannot_carry_is_named():
    with scratch():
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
            tap.matches(cause, runner('-w', *words, status=125).err)
        tap.equal(sorted(os.listdir('..')), ['link', 'other', 'target', 'work'])
        tap.equal(Path('../target').read_text(), 'old')


@tap.case
def tmp_as_an_argument():
    with scratch() as top:
        in_work()
        name = f'{top.name}-moved'
        Path(name).write_text('kept')
        runner('-w', 'mv', name, '/tmp/')
        tap.equal(Path('/tmp', name).read_text(), 'kept')
        os.remove(f'/tmp/{name}')


@tap.case
def a_replaced_file_leaves_its_other_names():
    with scratch():
        in_work()
        Path('../a').write_text('old\n')
        os.link('../a', '../b')
        runner('-w', 'sh', '-c', 'echo more >> $0', '../a')
        runner('-w', 'sed', '-i', 's/old/new/', '../a')
        tap.equal([Path(f'../{name}').read_text() for name in 'ab'],
                  ['new\nmore\n', 'old\nmore\n'])


@tap.case
def copies_have_their_modes_and_late_writes():
    with scratch():
        os.makedirs('private/below')
        for name in 'private', 'private/below':
            os.chmod(name, 0o700)
        os.mkdir('dated')
        runner('-w', '--kernel', assets.kernel('native'), 'sh', '-c',
               'mv $0 $1; touch -d @7 $2; (sleep .5; echo x > late) > /dev/null 2>&1 &',
               'private', 'moved', 'dated')
        tap.equal([stat.S_IMODE(os.stat(name).st_mode)
                   for name in ('moved', 'moved/below')], [0o700, 0o700])
        tap.equal((os.stat('dated').st_mtime, Path('late').read_text()), (7, 'x\n'))


@tap.case
def rescued_files_outlast_the_suite():
    with scratch() as top:
        in_work()
        Path('list').write_text(''.join(f'echo {i} > ../lost-$$\n' for i in range(8)))
        said = runner('-w', '--suite=list', status=1).err
        tap.equal([path.read_text()
                   for copies in re.findall(r'files are under (.*)', said)
                   for path in Path(f'{copies}{top}').iterdir()],
                  [f'{i}\n' for i in range(8)])


@tap.case
def more_directories_than_can_be_live():
    with scratch():
        in_work()
        names = [f'../other/{number}' for number in range(1100)]
        for name in names:
            os.mkdir(name)
        runner('-w', 'sh', '-c', 'for d; do echo x > $d/out; done', 'sh', *names)
        tap.equal(len(list(Path('../other').glob('*/out'))), 1100)


@tap.case
def each_test_answers_for_its_own_writes():
    with scratch():
        in_work()
        Path('list').write_text('echo 1 > ../other/a\nmkdir /lost\ntrue\n'
                                'echo 2 >> ../other/a\n')
        result = runner('-w', '--suite=list', status=1)
        tap.equal(re.findall('(?m)^(?:not )?ok', result.out),
                  ['ok', 'not ok', 'ok', 'ok'])
        tap.equal(Path('../other/a').read_text(), '1\n2\n')


@tap.case
def a_full_guest_fails_a_mapping():
    with scratch():
        said = runner('--memory=256M', '-E', 'FILE=big', '-E', 'ENDING=exit', 'sh',
                      '-c', 'yes | dd of=filler bs=1M count=254 iflag=fullblock; '
                      '"$0" map 9000000 x',
                      assets.program('write-file'), status=125).err
    tap.matches(r'/big: No space left', said)
    tap.matches('they have 256M', said)


@tap.case
def a_cut_connection_names_the_open_files():
    with scratch():
        said = runner('-w', '-E', 'FILE=file', '-E', 'ENDING=wait', 'sh', '-c',
                      '"$0" map 100000 x | { read x; cd /; umount -f $OLDPWD; '
                      'killall write-file; }; true', assets.program('write-file'),
                      status=125).err
    tap.matches('/file: it was open', said)


@tap.case
def the_umask_holds():
    with scratch():
        in_work()
        for mask in 0o077, 0o002:
            runner('-w', 'sh', '-c', 'touch file $0; mkdir dir', '../named', umask=mask)
            tap.equal([stat.S_IMODE(os.stat(name).st_mode)
                       for name in ('file', '../named', 'dir')],
                      [0o666 & ~mask, 0o666 & ~mask, 0o777 & ~mask])
            command('rm', '-r', 'file', '../named', 'dir')


@tap.case
def no_file_is_dated_in_the_future():
    with scratch():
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


tap.main()
