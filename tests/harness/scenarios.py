# SPDX-License-Identifier: GPL-2.0-or-later
"""Scenarios that "make check" runs briefly, and tests/long at length."""
import time
from concurrent.futures import ThreadPoolExecutor

from . import stream
from .commands import command
from .guest import Guest, Setup
from .qemu import TIMEOUT

MAPPINGS_CHECKED = 'subprot,mapping-check=on'
CHECKED = MAPPINGS_CHECKED + ',tlb-check=on,stream-check=on'
SUITES_4K = ('accounts', 'aliases', 'atomic-4k', 'file-sizes', 'futexes', 'page-walks',
             'system-v', 'views', 'linked-4k-static', 'linked-4k-pie',
             'linked-4k-fixed', 'linked-4k-offset')


def stress(machine, seconds, processes, migrations):
    """Run "stress" until both @seconds and @processes are reached.

    Return samples of QEMU's resident size and of the machine's own memory.
    """
    samples = []
    with Guest(Setup(machine=machine, smp=4, programs=['stress'])) as guest:
        guest.qemu.send(f'stress 1 {processes}')
        guest.qemu.expect('running\n')
        for _ in range(migrations):
            time.sleep(seconds / (migrations + 2))
            guest.migrate()
        end = time.monotonic() + seconds * 2 / (migrations + 2)
        while time.monotonic() < end:
            samples.append((guest.qemu.memory(),
                            guest.qemu.qmp('query-subprot')['memory']))
            time.sleep(seconds / 100)
        guest.qemu.send()
        guest.succeed(seconds + TIMEOUT)
    return samples


def _migrate_during(guest, job, migrations, timeout):
    """Repeat a job in 4K mode until that many migrations have caught it running."""
    guest.run(f'(until test -e enough; do {job} || exit; done) &')
    caught = 0
    # A switch-over can fall between two runs of the job, and then does not count.
    for _ in range(2 * migrations):
        time.sleep(0.3)
        caught += any(space['page-size'] == 4096 for space in guest.migrate())
        if caught == migrations:
            break
    status, _ = guest.attempt('touch enough; wait $!', timeout)
    assert status == 0, guest.run('tail digests')
    assert caught == migrations, 'the job was not running when the guest migrated'


def compare_with_4k_kernel(seed, steps, migrations=0):
    """random-4k must print the same digests in 4K mode as on a 4K kernel."""
    def run(kernel, prefix, migrations):
        job = f'{prefix} random-4k {seed} {steps} >> digests'
        timeout = TIMEOUT + steps / 20
        setup = Setup(kernel, MAPPINGS_CHECKED, smp=2,
                      programs=['random-4k', 'in-4k-mode'])
        with Guest(setup) as guest:
            if migrations:
                _migrate_during(guest, job, migrations, timeout)
            else:
                assert guest.attempt(job, timeout)[0] == 0, guest.run('tail digests')
            output = guest.run('cat digests')
            assert 'refused' not in guest.qemu.messages()
            return output.splitlines()

    with ThreadPoolExecutor() as pool:
        oracle, ours = pool.map(run, ('6.12-4k', '6.12'), ('', 'in-4k-mode'),
                                (0, migrations))
    assert f'step {steps}:' in ours[-1]
    runs = len(ours) // len(oracle) if migrations else 1
    assert ours == oracle * runs


def threads_setup(kernel, *flags):
    return Setup(kernel, MAPPINGS_CHECKED, smp=2, memory='256M', flags=flags,
                 programs=['threads-4k', 'in-4k-mode'])


def check_threads(seed, last_line):
    """threads-4k must print the same last line on a 4K kernel, after as many rounds."""
    with Guest(threads_setup('6.12-4k')) as guest:
        output = guest.run(f'threads-4k {seed} {last_line.split()[0]}', 4 * TIMEOUT)
        assert last_line == output.splitlines()[-1]


def moves_under_threads(seed, moves):
    """Save and load the guest while its threads change mappings."""
    in_flight = waiting = 0
    seen = set()
    command('qemu-img', 'create', '-f', 'qcow2', 'disk', '1M')
    with Guest(threads_setup('native', '-drive', 'file=disk,if=none')) as guest:
        guest.qemu.send(f'in-4k-mode threads-4k {seed}')
        guest.qemu.expect('running\n')
        for _ in range(moves):
            time.sleep(0.05)
            guest.qemu.qmp('stop')
            block = stream.Block(stream.saved_block(guest.qemu,
                                                    guest.scratch / 'devices'))
            in_flight += bool(block.calls)
            waiting += 'begin_locked' in block.points()
            before = stream.subsections(guest.scratch / 'devices')
            assert guest.qemu.hmp('savevm s') + guest.qemu.hmp('loadvm s') == ''
            stream.saved_block(guest.qemu, guest.scratch / 'devices')
            assert stream.subsections(guest.scratch / 'devices') == before
            seen |= set(before)
            guest.qemu.qmp('cont')
        guest.qemu.send()
        ours = guest.succeed().splitlines()[-1]
        assert 'refused' not in guest.qemu.messages()
    assert in_flight > moves / 2, 'too few saves caught a call in flight'
    assert waiting > moves / 10, 'too few saves caught a call waiting for the lock'
    assert seen >= {b'4k', b'kernel', b'faults'}
    check_threads(seed, ours)


def fuzz(seed, rounds):
    with Guest(Setup(smp=2, programs=['fuzz'])) as guest:
        guest.run(f'fuzz {seed} {rounds}', 300 + rounds)
        for line in guest.qemu.messages().splitlines():
            assert 'refused' in line or 'makecontext' in line, line
