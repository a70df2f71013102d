# SPDX-License-Identifier: GPL-2.0-or-later
"""A spare guest and kept code make a command faster, and change nothing else."""
import os
import resource
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from pytest import param

from harness import assets, audit_jobs
from harness.archives import share_downloads
from harness.commands import PATIENCE, command, cross_compile, is_running, runner
from harness.guest import wait_until
from harness.marks import full, needs, needs_perl_root, quick

LOOK = '''cat /proc/sys/kernel/tainted /proc/sys/vm/swappiness /proc/sys/kernel/hostname
    ls /tmp /mnt /dev/shm; pidof sleep; dmesg | grep -c litter; grep -c mnt /proc/mounts
    cut -d. -f1 /proc/uptime | wc -c; head -c 16 /dev/urandom | md5sum'''
LITTER = '''echo 64 >/proc/sys/kernel/tainted; echo 7 >/proc/sys/vm/swappiness
    hostname litter; echo '<7>litter' >/dev/kmsg; mkdir /mnt; mount -t tmpfs none /mnt
    head -c 20000000 /dev/urandom | tee /tmp/litter >/dev/shm/litter
    sleep 300 >/dev/null 2>&1 &'''


@pytest.fixture(autouse=True)
def cache(own_cache):
    """A cache with a snapshot and one idle spare"""
    share_downloads(own_cache)
    Path('work').mkdir()
    os.chdir('work')
    for _ in range(2):
        runner('true')
    return own_cache


def spares():
    """For each keeper's process ID, whether it is idle"""
    lines = runner('--list-spares').out.splitlines()
    return {int(line.split()[0]): line.split()[1] == 'idle' for line in lines}


def qemu_of(keeper):
    return int(Path(f'/proc/{keeper}/task/{keeper}/children').read_text())


def await_end(*pids):
    wait_until(f'{pids} end', lambda: not any(map(is_running, pids)))


@contextmanager
def waiting(before='true'):
    """A command that has run @before, and ends with "done" when it gets a line"""
    with subprocess.Popen(
            [assets.RUNNER, 'sh', '-c', f'{before}\necho ready; read x; echo done'],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            text=True) as process:
        try:
            assert process.stdout.readline() == 'ready\n'
            yield process
        finally:
            process.kill()


def finish(process):
    assert process.communicate('\n', PATIENCE) == ('done\n', '')
    assert process.returncode == 0


def look(*flags):
    """All that LOOK prints but its random number, and that number"""
    return runner(*flags, 'sh', '-c', LOOK).out.rsplit('\n', 2)[:2]


@quick
def test_nothing_of_an_earlier_run_shows():
    fresh, _ = look('--no-cache')
    keepers, numbers = spares(), set()
    assert list(keepers.values()) == [True]
    assert runner('sh', '-c', f'{LITTER}\n{LOOK}').out.count('litter') == 3
    for _ in range(3):
        seen, number = look()
        assert seen == fresh
        numbers.add(number)
        runner('sh', '-c', LITTER)
    assert len(numbers) == 3
    assert spares() == keepers


def test_after_a_crash_or_a_kill():
    fresh, _ = look('--no-cache')
    runner('sh', '-c', f'{LITTER}\necho c >/proc/sysrq-trigger', status=125)
    assert look()[0] == fresh
    runner('--timeout=1', 'sh', '-c', f'{LITTER}\nsleep 300', status=124)
    assert look()[0] == fresh
    with waiting(LITTER) as process:
        keeper, = spares()
        qemu = qemu_of(keeper)
        process.kill()
        await_end(keeper, qemu)
    assert look()[0] == fresh


def test_in_parallel():
    def own_file(number):
        return runner('sh', '-c', f'echo {number} >>/tmp/file; cat /tmp/file').out

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(own_file, range(60))) == [f'{n}\n' for n in range(60)]
    assert 1 < len(spares()) <= os.cpu_count() + 4


def test_a_rebuilt_program_is_not_stale():
    for number in 3, 4, 5, 3:
        cross_compile('program', f'int main(void) {{ return {number}; }}',
                      '-Wl,--build-id=none')
        os.utime('program', (1, 1))
        for _ in range(2):
            runner('./program', status=number)


@pytest.mark.parametrize('check', [False, True], ids=['reused', 'checked'])
def test_code_that_changes(tap, check):
    if check:
        os.environ['SUBPROT_CODE_CHECK'] = '1'
    for _ in range(4):
        tap.in_runner('--smp=2', assets.program('code'))
    assert len(spares()) >= 1


@pytest.mark.parametrize('words', [
    param(['--with=perl', 'perl', '-MPOSIX', '-e', 'print floor(exp 20)'], id='perl',
          marks=needs_perl_root),
    *(param(job.words(), id=name, marks=[full, needs(*job.needs())])
      for name, job in audit_jobs.JOBS.items()),
])
def test_real_jobs_pass_the_check(cache, words):
    (cache / 'roots').symlink_to((cache / 'debian').resolve().parent / 'roots')
    expected = runner('--no-cache', *words, timeout=1500).out
    os.environ['SUBPROT_CODE_CHECK'] = '1'
    for flags in [], [], ['--page-size=4k'], []:
        assert runner(*flags, *words, timeout=1500).out == expected


def test_each_command_gets_its_reports():
    """The machine reports a call site, and warns of a kernel, only once."""
    cross_compile('program', '#include <sys/mman.h>\n'
                  'int main(void) { return !mprotect((void *)4096, 1, 0); }')
    for _ in range(3):
        assert 'mprotect' in runner('--audit', './program').err
    assert len(spares()) == 2
    for _ in range(2):
        runner('sh', '-c', 'echo "warning: subprot: loud" >/dev/console')
    assert len(spares()) == 1


def test_a_keeper_holds_nothing_of_the_caller():
    runner('--stop-spares')
    reader, writer = os.pipe()
    with open('file', 'w') as file:
        runner('true', pass_fds=[writer, file.fileno()])
    os.close(writer)
    assert os.read(reader, 1) == b''
    keeper, = spares()
    for pid in keeper, qemu_of(keeper):
        assert os.readlink(f'/proc/{pid}/cwd') == '/'
        assert os.getsid(pid) != os.getsid(0)
        assert os.getcwd() not in command('ls', '-l', f'/proc/{pid}/fd').out


def test_a_keeper_ends():
    keeper, = spares()
    qemu = qemu_of(keeper)
    assert runner('--stop-spares').out.startswith(f'{keeper} idle --kernel ')
    assert not is_running(qemu) and not spares()

    with waiting() as process:
        keeper = int(runner('--stop-spares').out.split()[0])
        finish(process)
        await_end(keeper)

    runner('true')
    keeper, = spares()
    await_end(qemu_of(keeper), keeper)


@pytest.mark.parametrize('number', [signal.SIGKILL, signal.SIGSTOP],
                         ids=['kill', 'stop'])
def test_a_death_costs_only_time(number):
    for victim_of in qemu_of, int:
        runner('--stop-spares')
        runner('true')
        keeper, = spares()
        qemu = qemu_of(keeper)
        victim = victim_of(keeper)
        os.kill(victim, number)
        try:
            assert runner('echo', 'well', timeout=30).out == 'well\n'
        finally:
            if number == signal.SIGSTOP and is_running(victim):
                os.kill(victim, signal.SIGKILL)
        await_end(keeper, qemu)


def test_a_command_outlives_its_keeper():
    with waiting() as process:
        keeper, = spares()
        qemu = qemu_of(keeper)
        os.kill(keeper, signal.SIGKILL)
        await_end(keeper)
        finish(process)
    await_end(qemu)


def test_a_command_says_how_qemu_died():
    with waiting() as process:
        os.kill(qemu_of(*spares()), signal.SIGKILL)
        assert 'QEMU was killed by signal 9' in process.communicate(None, PATIENCE)[1]
        assert process.returncode == 125


def test_the_cache_can_go_at_any_time(cache):
    def remove():
        for name in 'code', 'snapshots', 'snapshot-stamps', 'spares':
            shutil.rmtree(cache / name, ignore_errors=True)

    keeper, = spares()
    with waiting() as process:
        os.truncate(cache / 'code/blocks', 0)
        remove()
        finish(process)
    os.kill(keeper, signal.SIGTERM)
    for damage in remove, lambda: os.truncate(cache / 'code/blocks', 100):
        damage()
        for _ in range(3):
            result = runner('sh', '-c', 'echo $((6 * 7))')
            assert (result.out, result.err) == ('42\n', '')
    assert (cache / 'code/blocks').stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize('options', ['ro', 'size=3m'])
def test_a_read_only_or_full_cache(cache, options):
    mount = (f'mount --bind -o {options} "$0" "$0"' if options == 'ro' else
             f'mount -t tmpfs -o {options} none "$0/code"')
    result = command('unshare', '-rm', 'sh', '-c',
                     f'{mount} && for n in 1 2 3; do "$1" echo $n; done; '
                     '"$1" --stop-spares >/dev/null', cache, assets.RUNNER)
    assert (result.out, result.err) == ('1\n2\n3\n', '')


def test_a_commands_limits_hold_for_its_guest():
    runner('true', preexec_fn=lambda: os.nice(3))
    assert len({os.getpriority(os.PRIO_PROCESS, qemu_of(pid)) for pid in spares()}) == 2
    runner('--stop-spares')
    runner('true', preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (99, 99)))
    assert not spares()


def test_one_flag_turns_it_all_off(cache):
    runner('--stop-spares')
    for name in 'code', 'snapshots':
        shutil.rmtree(cache / name)
    for _ in range(2):
        runner('--no-cache', 'true')
    assert not spares()
    assert not any(cache.glob('code/*')) and not any(cache.glob('snapshots/*'))


def test_a_relative_cache(cache):
    runner('--stop-spares')
    os.environ['XDG_CACHE_HOME'] = os.path.relpath(cache.parent)
    for _ in range(3):
        runner('true')
    assert list(spares().values()) == [True]
    runner('--stop-spares')
