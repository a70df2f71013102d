# SPDX-License-Identifier: GPL-2.0-or-later
"""What a guest of subprot-run sees of the host's files, and does to them."""
import fcntl
import os
import re
import shutil
import stat
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.commands import Conversation, command, cross_compile, runner, script
from harness.marks import kernels, needs, quick

ON_TMPFS = 'sh', '-c', 'cp -a . /dev/shm/copy && cd /dev/shm/copy && exec "$@"', 'sh'
MODES = {'tmpfs': ON_TMPFS, 'private': (), 'written-through': ('-w',)}


def state():
    return command('find', '.', '-printf', r'%p %m %s %n %T@ %C@\n').out


@pytest.mark.parametrize('mode, kernel', [
    ('tmpfs', '6.12'),
    ('private', '6.12'),
    ('private', '6.1'),
    param('written-through', '6.12', marks=quick),
    ('written-through', '6.1'),
])
def test_files_behave_as_local_ones(tap, mode, kernel):
    Path('old').mkdir()
    for number in range(20):
        Path(f'old/{number}').write_text('old')
    os.link('old/0', 'old/twin')
    before = state()
    tap.in_runner('--kernel', kernel, '--smp', '2', *MODES[mode],
                  assets.program('files'))
    assert (state() != before) == (mode == 'written-through')


@pytest.mark.parametrize('seed', range(1, 1 + int(os.getenv('SEEDS', 3))))
def test_random_calls_give_what_tmpfs_gives(seed):
    def transcript(mode):
        for name in 'a', 'a/a', 'b':
            Path(mode, name).mkdir(parents=True)
            Path(mode, name, 'c').write_bytes(bytes(range(256)) * 400)
            Path(mode, name, 'd').symlink_to('c')
        os.link(f'{mode}/a/c', f'{mode}/c')
        return runner(*MODES[mode], assets.program('random-files'), str(seed), '2000',
                      cwd=mode).out.splitlines()

    expected = transcript('tmpfs')
    assert len(expected) == 2000
    assert transcript('private') == expected
    assert transcript('written-through') == expected


@quick
def test_writes_are_kept_on_request():
    job = 'sh', '-c', 'cp f g; echo new > f; mkdir -p d/e; rm gone; cat f g'
    Path('f').write_text('old\n')
    Path('gone').touch()
    result = runner(*job)
    assert (result.out, result.err) == ('new\nold\n', '')
    with Conversation(*job) as terminal:
        terminal.expect(r"changes to d/, f, g, gone \(removed\); -w keeps them")
    assert sorted(os.listdir()) == ['f', 'gone']
    with Conversation('-w', *job) as terminal:
        assert terminal.rest() == 'new\r\nold\r\n'
    assert [Path(name).read_text() for name in 'fg'] == ['new\n', 'old\n']
    assert sorted(os.listdir()) == ['d', 'f', 'g']


@kernels('6.12', 'native')
def test_named_outputs(scratch, kernel):
    Path('work').mkdir()
    Path('same').write_text('same')
    os.utime('same', (1, 1))
    os.chdir('work')
    job = '--kernel', assets.kernel(kernel), 'cp', scratch / 'same', '../copy'
    with Conversation(*job) as terminal:
        terminal.expect(f'changes to {scratch}/copy;')
    assert not (scratch / 'copy').exists(), 'it was written'
    runner('-w', *job)
    assert (scratch / 'copy').read_text() == 'same'
    assert (scratch / 'same').stat().st_mtime == 1


def test_a_killed_program_loses_no_store():
    Path('data').write_bytes(bytes(20 << 20))
    cross_compile('store', '''
        #include <fcntl.h>
        #include <string.h>
        #include <sys/mman.h>
        #include <unistd.h>
        int main(void) {
            memset(mmap(0, 20 << 20, 3, MAP_SHARED, open("data", O_RDWR), 0),
                   1, 20 << 20);
            return write(1, "\\n", 1) + pause();
        }''')
    runner('-w', 'sh', '-c', 'mkfifo /run/f; ./store > /run/f & read x < /run/f')
    assert set(Path('data').read_bytes()) == {1}


@pytest.mark.parametrize('flags', [[], ['-w'], ['--share', '.']],
                         ids=['private', 'written-through', 'read-only'])
def test_the_hosts_changes_show_at_once(flags):
    Path('edited').write_text('one ')
    Path('replaced').write_text('two ')
    Path('removed').write_text('three ')
    with Conversation(*flags, 'sh', '-c', 'exec 3< replaced; while :; do '
                      'cat edited replaced removed made 2>&-; echo *; '
                      'read x || exit 0; done') as terminal:
        terminal.expect('one two three edited removed replaced')
        Path('edited').write_text('longer ')
        Path('made').write_text('four ')
        Path('other').write_text('2 ')
        os.rename('other', 'replaced')
        os.remove('removed')
        terminal.type('\n')
        terminal.expect('longer 2 four edited made replaced')
        terminal.type('\x04')


def test_locks_and_appends_hold_between_guests():
    cross_compile('add', '''
        #include <fcntl.h>
        #include <unistd.h>
        int main(void) {
            int fd = open("count", O_RDWR);
            int log = open("log", O_WRONLY | O_CREAT | O_APPEND, 0644);
            for (int i = 0, count = 0; i < 300; i++) {
                lockf(fd, F_LOCK, 0);
                pread(fd, &count, 4, 0);
                count++;
                pwrite(fd, &count, 4, 0);
                lockf(fd, F_ULOCK, 0);
                write(log, "x", 1);
            }
        }''')
    with open('count', 'wb') as count, ThreadPoolExecutor() as pool:
        fcntl.lockf(count, fcntl.LOCK_EX)
        runs = [pool.submit(runner, '-w', './add') for _ in range(2)]
        time.sleep(3)
        assert os.path.getsize('count') == 0
        fcntl.lockf(count, fcntl.LOCK_UN)
        for run in runs:
            run.result()
    assert int.from_bytes(Path('count').read_bytes(), 'little') == 600
    assert os.path.getsize('log') == 600


@quick
def test_nothing_leads_outside(scratch):
    Path('secret').write_text('secret')
    Path('work').mkdir()
    os.chdir('work')
    os.symlink(scratch / 'secret', 'absolute')
    os.symlink('..', 'up')
    os.mkfifo('fifo')
    result = runner('-w', 'sh', '-c', '''
        ln -s ../secret made; cp /bin/busybox program; chmod 6755 program
        cat absolute up/secret made ../secret /.subprot/*/*/../secret
        echo x > absolute; echo x > up/new; mknod null c 1 3; echo done''',
                    status=125)
    assert result.out == 'done\n'
    assert sorted(os.listdir(scratch)) == ['secret', 'work']
    assert (scratch / 'secret').read_text() == 'secret'
    assert stat.S_IMODE(os.stat('program').st_mode) == 0o755
    assert not os.path.lexists('null'), 'the guest made a device'
    assert runner('sh', '-c', f'cat {scratch}/secret', cwd='/', status=1).out == ''


def test_a_new_link_leads_no_argument_outside(scratch):
    Path('outside').mkdir()
    Path('outside/secret').write_text('secret')
    Path('work/out').mkdir(parents=True)
    Path('work/tree').mkdir()
    os.chdir('work')
    runner('-w', 'ln', '-s', scratch / 'outside/secret', 'link')
    runner('-w', 'sh', '-c', 'rmdir out; mkdir ../outside; ln -s ../outside out; '
           'echo x > $0', 'out/new', status=125)
    assert os.listdir(scratch / 'outside') == ['secret']
    script('relink', 'rmdir tree; ln -s ../outside tree; ln -s tree/secret file')
    Path('list').write_text('./relink\ncat file\ngrep -r . tree/\n')
    result = runner('-w', '--suite=list', status=1)
    assert '1 passed, 2 failed' in result.err
    assert 'secret' not in result.out, result.out


def test_a_share_that_has_become_a_link_is_refused(scratch):
    Path('outside').mkdir()
    Path('outside/secret').write_text('hidden')
    Path('work/data').mkdir(parents=True)
    os.chdir('work')
    script('relink', f'umount data; rmdir data; ln -s {scratch}/outside data; sync\n'
           'echo c > /proc/sysrq-trigger')
    Path('list').write_text('./relink\nsh -c "cat $PWD/data/* /.subprot/*/*/s*"\n')
    result = runner('-w', '--share=data', '--suite=list', status=1)
    assert Path('data').is_symlink(), 'the link was not made'
    assert 'cannot share' in result.out + result.err
    assert 'hidden' not in result.out, result.out


def test_private_writes_have_a_limit():
    result = runner('--memory', '256M', 'sh', '-c',
                    'yes | dd of=large bs=1M iflag=fullblock; du -m large; '
                    'rm large; echo x > small; cat small')
    assert result.out == '256\tlarge\nx\n'
    assert 'No space left' in result.err


def test_names_through_links(scratch):
    script('real/tools/show', 'cat data "$PWD/data" "${0%/*}/beside" "$@"')
    Path('real/work').mkdir()
    Path('real/work/data').write_text('1')
    Path('real/tools/beside').write_text('2')
    Path('elsewhere').write_text('3')
    os.symlink('real', 'alias')
    os.symlink(scratch / 'elsewhere', 'real/work/named')
    result = runner(scratch / 'alias/tools/show', 'named', cwd='alias/work',
                    env=os.environ | {'PWD': str(scratch / 'alias/work')})
    assert result.out == '1123'


def test_a_slash_is_the_guests_root():
    assert runner('ls', '/', '//').err == ''


def test_shares_nest():
    for name in 'source', 'work/fixed/open':
        Path(name).mkdir(parents=True)
    os.chdir('work')
    runner('--source', '../source', '--share', 'fixed', '--share-rw=fixed/open',
           'sh', '-c', 'touch a ../source/a fixed/open/a && ! touch fixed/a')
    assert command('find', '..', '-name', 'a').out == '../work/fixed/open/a\n'


@needs('kernel-build')
def test_kernel_with_9p_and_no_fuse():
    shutil.copy(assets.prepare('kernel-build') / 'vmlinux', 'kernel')
    Path('shared').mkdir()
    Path('shared/old').write_text('old')
    result = runner('--kernel', 'kernel', '--share-rw', 'shared', 'sh', '-c',
                    'cp shared/old shared/new; ls; grep -o " 9p " /proc/mounts')
    assert result.out == 'shared\n 9p \n'
    assert Path('shared/new').read_text() == 'old'
    assert re.search('needs CONFIG_FUSE_FS',
                     runner('--kernel=kernel', '--root=.', 'true', status=125).err)
