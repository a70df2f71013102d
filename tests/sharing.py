#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""What a guest of subprot-run sees of the host's files, and does to them."""
import fcntl
import os
import shutil
import stat
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import assets, tap
from harness.commands import (Conversation, command, cross_compile, runner,
                              scratch, script)

ON_TMPFS = 'sh', '-c', 'cp -a . /dev/shm/copy && cd /dev/shm/copy && exec "$@"', 'sh'
MODES = {'tmpfs': ON_TMPFS, 'private': (), 'written-through': ('-w',)}


def state():
    return command('find', '.', '-printf', r'%p %m %s %n %T@ %C@\n').out


def local_behaviour(mode, kernel):
    with scratch():
        Path('old').mkdir()
        for number in range(20):
            Path(f'old/{number}').write_text('old')
        os.link('old/0', 'old/twin')
        before = state()
        result = runner('--kernel', kernel, '--smp', '2', *MODES[mode],
                        assets.program('files'))
        tap.forward(mode, result.out)
        tap.equal(state() != before, mode == 'written-through')


for mode, kernel in (('tmpfs', '6.12'), ('private', '6.12'), ('private', '6.1'),
                     ('written-through', '6.12'), ('written-through', '6.1')):
    tap.add(f'local-{mode}-{kernel}', local_behaviour, mode, kernel)


def random_calls(seeds, steps):
    def transcript(mode, seed):
        with scratch():
            for directory in 'a', 'a/a', 'b':
                Path(directory).mkdir()
                Path(directory, 'c').write_bytes(bytes(range(256)) * 400)
                Path(directory, 'd').symlink_to('c')
            os.link('a/c', 'c')
            return runner(*MODES[mode], assets.program('random-files'), str(seed),
                          str(steps)).out.splitlines()

    for seed in seeds:
        expected = transcript('tmpfs', seed)
        tap.equal(len(expected), steps)
        for mode in 'private', 'written-through':
            for wanted, got in zip(expected, transcript(mode, seed), strict=True):
                tap.equal(f'{mode} {seed} {got}', f'{mode} {seed} {wanted}')


tap.add('random-calls', random_calls, range(1, 1 + int(os.getenv('SEEDS', 3))),
        2000)


@tap.case
def writes_are_kept_on_request():
    job = 'sh', '-c', 'cp f g; echo new > f; mkdir -p d/e; rm gone; cat f g'
    with scratch():
        Path('f').write_text('old\n')
        Path('gone').touch()
        result = runner(*job)
        tap.equal((result.out, result.err), ('new\nold\n', ''))
        with Conversation(*job) as terminal:
            terminal.expect(r"changes to d/, f, g, gone \(removed\); -w keeps them")
        tap.equal(sorted(os.listdir()), ['f', 'gone'])
        with Conversation('-w', *job) as terminal:
            tap.equal(terminal.rest(), 'new\r\nold\r\n')
        tap.equal([Path(name).read_text() for name in 'fg'], ['new\n', 'old\n'])
        tap.equal(sorted(os.listdir()), ['d', 'f', 'g'])


def named_outputs(kernel):
    with scratch() as top:
        Path('work').mkdir()
        Path('same').write_text('same')
        os.utime('same', (1, 1))
        os.chdir('work')
        job = '--kernel', assets.kernel(kernel), 'cp', top / 'same', '../copy'
        with Conversation(*job) as terminal:
            terminal.expect(f'changes to {top}/copy;')
        tap.check(not (top / 'copy').exists(), 'it was written')
        runner('-w', *job)
        tap.equal((top / 'copy').read_text(), 'same')
        tap.equal((top / 'same').stat().st_mtime, 1)


for kernel in '6.12', 'native':
    tap.add(f'named-outputs-{kernel}', named_outputs, kernel)


@tap.case
def a_killed_program_loses_no_store():
    with scratch():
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
        tap.equal(set(Path('data').read_bytes()), {1})


def is_live(*flags):
    with scratch():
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


for name, *flags in (('private',), ('written-through', '-w'),
                     ('read-only', '--share', '.')):
    tap.add(f'live-{name}', is_live, *flags)


@tap.case
def locks_and_appends_hold_between_guests():
    with scratch():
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
            tap.equal(os.path.getsize('count'), 0)
            fcntl.lockf(count, fcntl.LOCK_UN)
            for run in runs:
                run.result()
        tap.equal(int.from_bytes(Path('count').read_bytes(), 'little'), 600)
        tap.equal(os.path.getsize('log'), 600)


@tap.case
def nothing_leads_outside():
    with scratch() as top:
        Path('secret').write_text('secret')
        Path('work').mkdir()
        os.chdir('work')
        os.symlink(top / 'secret', 'absolute')
        os.symlink('..', 'up')
        os.mkfifo('fifo')
        result = runner('-w', 'sh', '-c', '''
            ln -s ../secret made; cp /bin/busybox program; chmod 6755 program
            cat absolute up/secret made ../secret /.subprot/*/*/../secret
            echo x > absolute; echo x > up/new; mknod null c 1 3; echo done''',
                        status=125)
        tap.equal(result.out, 'done\n')
        tap.equal(sorted(os.listdir(top)), ['secret', 'work'])
        tap.equal((top / 'secret').read_text(), 'secret')
        tap.equal(stat.S_IMODE(os.stat('program').st_mode), 0o755)
        tap.check(not os.path.lexists('null'), 'the guest made a device')
        tap.equal(runner('sh', '-c', f'cat {top}/secret', cwd='/', status=1).out, '')


@tap.case
def a_new_link_leads_no_argument_outside():
    with scratch() as top:
        Path('outside').mkdir()
        Path('outside/secret').write_text('secret')
        Path('work/out').mkdir(parents=True)
        Path('work/tree').mkdir()
        os.chdir('work')
        runner('-w', 'ln', '-s', top / 'outside/secret', 'link')
        runner('-w', 'sh', '-c', 'rmdir out; mkdir ../outside; ln -s ../outside out; '
               'echo x > $0', 'out/new', status=125)
        tap.equal(os.listdir(top / 'outside'), ['secret'])
        script('relink', 'rmdir tree; ln -s ../outside tree; ln -s tree/secret file')
        Path('list').write_text('./relink\ncat file\ngrep -r . tree/\n')
        result = runner('-w', '--suite=list', status=1)
        tap.matches('1 passed, 2 failed', result.err)
        tap.check('secret' not in result.out, result.out)


@tap.case
def a_share_that_has_become_a_link_is_refused():
    with scratch() as top:
        Path('outside').mkdir()
        Path('outside/secret').write_text('hidden')
        Path('work/data').mkdir(parents=True)
        os.chdir('work')
        script('relink', f'umount data; rmdir data; ln -s {top}/outside data; sync\n'
               'echo c > /proc/sysrq-trigger')
        Path('list').write_text('./relink\nsh -c "cat $PWD/data/* /.subprot/*/*/s*"\n')
        result = runner('-w', '--share=data', '--suite=list', status=1)
        tap.check(Path('data').is_symlink(), 'the link was not made')
        tap.matches('cannot share', result.out + result.err)
        tap.check('hidden' not in result.out, result.out)


@tap.case
def private_writes_have_a_limit():
    with scratch():
        result = runner('--memory', '256M', 'sh', '-c',
                        'yes | dd of=large bs=1M iflag=fullblock; du -m large; '
                        'rm large; echo x > small; cat small')
        tap.equal(result.out, '256\tlarge\nx\n')
        tap.matches('No space left', result.err)


@tap.case
def names_through_links():
    with scratch() as top:
        script('real/tools/show', 'cat data "$PWD/data" "${0%/*}/beside" "$@"')
        Path('real/work').mkdir()
        Path('real/work/data').write_text('1')
        Path('real/tools/beside').write_text('2')
        Path('elsewhere').write_text('3')
        os.symlink('real', 'alias')
        os.symlink(top / 'elsewhere', 'real/work/named')
        result = runner(top / 'alias/tools/show', 'named', cwd='alias/work',
                        env=os.environ | {'PWD': str(top / 'alias/work')})
        tap.equal(result.out, '1123')


@tap.case
def a_slash_is_the_guests_root():
    with scratch():
        tap.equal(runner('ls', '/', '//').err, '')


@tap.case
def shares_nest():
    with scratch():
        for name in 'source', 'work/fixed/open':
            Path(name).mkdir(parents=True)
        os.chdir('work')
        runner('--source', '../source', '--share', 'fixed', '--share-rw=fixed/open',
               'sh', '-c', 'touch a ../source/a fixed/open/a && ! touch fixed/a')
        tap.equal(command('find', '..', '-name', 'a').out, '../work/fixed/open/a\n')


@tap.case
def kernel_with_9p_and_no_fuse():
    with scratch():
        shutil.copy(assets.built('kernel-build') / 'vmlinux', 'kernel')
        Path('shared').mkdir()
        Path('shared/old').write_text('old')
        result = runner('--kernel', 'kernel', '--share-rw', 'shared', 'sh', '-c',
                        'cp shared/old shared/new; ls; grep -o " 9p " /proc/mounts')
        tap.equal(result.out, 'shared\n 9p \n')
        tap.equal(Path('shared/new').read_text(), 'old')
        tap.matches('needs CONFIG_FUSE_FS',
                    runner('--kernel=kernel', '--root=.', 'true', status=125).err)


tap.main()
