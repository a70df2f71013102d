#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The machine's state: in the monitor, in traces, and in snapshots."""
import re
import tempfile
from contextlib import contextmanager
from pathlib import Path

from harness import stream, tap
from harness.guest import Guest, Setup, wait_until
from harness.qemu import Qemu, QmpError

FIXED = 64 << 30
PAGE = 1 << 16


@contextmanager
def holding(**settings):
    """A guest in which tests/guest/holder.c waits, and its context."""
    with Guest(Setup(programs=['holder'], **settings)) as guest:
        guest.qemu.send('holder')
        yield guest, int(guest.qemu.expect(r'holding \d+\n').split()[-1])


def release(guest):
    guest.qemu.send()
    guest.succeed()


def refusal(qemu, command, **arguments):
    try:
        qemu.qmp(command, **arguments)
    except QmpError as error:
        return str(error)
    return ''


@tap.case
def qmp():
    with holding() as (guest, context):
        qemu = guest.qemu
        wait_until('only the held call is in flight',
                   lambda: qemu.qmp('query-subprot')['calls-in-flight'] == 1)
        info = qemu.qmp('query-subprot')
        tap.equal([space['page-size'] for space in info['spaces']], [4096, PAGE])
        tap.equal(info['counters']['denials'], 1)
        tap.check(all(info['counters'].values()), 'a counter is 0')
        ranges = [(r['layer'], r['start'] - FIXED, r['end'] - FIXED)
                  for r in qemu.qmp('query-subprot-ranges', context=context)]
        for expected in (('subpage', 0, PAGE),
                         ('mapping', PAGE + 0x1000, PAGE + 0x2000),
                         ('tracking', 2 * PAGE + 0x1000, 2 * PAGE + 0x2000)):
            tap.check(expected in ranges, f'no {expected} in {ranges}')
        tap.equal(qemu.qmp('query-subprot-page', context=context,
                           address=FIXED + 5),
                  {'address': FIXED,
                   'subpages': ['rwx', 'r-x', '---', *['rwx'] * 12, '---']})
        tap.matches('no address space',
                    refusal(qemu, 'query-subprot-ranges', context=1 << 31))
        tap.matches('not a user address', refusal(
            qemu, 'query-subprot-page', context=context, address=1 << 63))

        release(guest)
        info = qemu.qmp('query-subprot')
        tap.equal((info['spaces'], info['memory']), ([], 0))


@tap.case
def hmp():
    with holding() as (guest, context):
        tap.matches(rf'denials 1,[^$]*context {context}: 4K pages',
                    guest.qemu.hmp('info subprot'))
        tap.matches(r'subpage +0x18000002 \[\.rX\.{12}X\]',
                    guest.qemu.hmp(f'info subprot {context}'))
        tap.matches('rwx r-x --- rwx',
                    guest.qemu.hmp(f'info subprot {context} {FIXED:#x}'))
    with Guest(Setup(machine='pseries')) as guest:
        tap.matches('needs the subprot machine', guest.qemu.hmp('info subprot'))


@tap.case
def traces():
    with holding(flags=['-trace', 'subprot_*']) as (guest, context):
        log = guest.qemu.messages()
        tap.matches(rf'subprot_call context {context} pc 0x\w+ call 310 '
                    rf'\({FIXED:#x}, 0x10000, 0x\w+\) = 0 from subpage_prot', log)
        tap.matches(rf'subprot_step context {context} pc 0x\w+ mprotect: depth 3, '
                    'take_range_lock at its start, result 0', log)
        tap.matches(rf'subprot_request context {context} pc 0x\w+ '
                    rf'msync\({FIXED + PAGE:#x}, 0x10000, 0x1,', log)
        tap.matches(rf'subprot_denial context {context} address '
                    rf'{FIXED + 0x1000:#x} pc 0x\w+ store in user mode, denied '
                    'by the subpage layer', log)


@tap.case
def monitor_answers_during_a_terabyte_call():
    with Guest(Setup(programs=['limits'])) as guest:
        guest.qemu.send('while limits terabyte > /dev/null; do :; done')
        wait_until('the monitor sees a call in flight',
                   lambda: guest.qemu.qmp('query-subprot')['calls-in-flight'])


def pending_interrupt(machine):
    """Console input raises one while the guest is stopped."""
    with Guest(Setup(machine=machine)) as guest:
        uri = f'file:{guest.scratch}/stream'
        guest.qemu.qmp('stop')
        guest.qemu.send('echo $((6 * 7))')
        wait_until('it is pending', lambda: re.search(
            r' OS +80 |XIRR=..(?!000000)', guest.qemu.hmp('info pic')))
        guest.send_state(uri)
        with Qemu([*guest.command, '-incoming', uri]) as target:
            wait_until('it has loaded',
                       lambda: target.qmp('query-status')['status'] != 'inmigrate')
            target.qmp('cont')
            target.expect('42\n')


for controller in 'xive', 'xics':
    tap.add(f'pending-{controller}-interrupt', pending_interrupt,
            f'subprot,ic-mode={controller}')


@tap.case
def migration():
    with holding(smp=2) as (guest, context):
        before = guest.qemu.qmp('query-subprot-ranges', context=context)
        guest.migrate()
        tap.equal(guest.qemu.qmp('query-subprot-ranges', context=context), before)
        release(guest)


@tap.case
def migration_during_an_exec():
    with Guest(Setup(programs=['holder'])) as guest:
        guest.qemu.send('holder exec')
        guest.qemu.expect('holding\n')
        guest.migrate()
        release(guest)


@tap.case
def the_audit_respects_seccomp_after_migration():
    with tempfile.NamedTemporaryFile() as reports, Guest(Setup(
            machine='subprot,audit=audit', programs=['sandboxed'],
            flags=['-chardev', f'file,id=audit,append=on,path={reports.name}'])
            ) as guest:
        guest.qemu.send('sandboxed')
        guest.qemu.expect('filtered\n')
        guest.migrate()
        release(guest)
        tap.matches('unaligned-address', reports.read().decode())


def migration_misses_no_write(*flags):
    with Guest(Setup(memory='512M', flags=flags, programs=['writers'])) as guest:
        guest.qemu.send('writers')
        guest.qemu.expect('counting\n')
        for _ in range(3):
            guest.migrate()
        release(guest)


tap.add('migration-misses-no-write', migration_misses_no_write)
tap.add('migration-of-a-later-ram-block', migration_misses_no_write,
        '-object', 'memory-backend-ram,id=earlier,size=512M')


@tap.case
def savevm_and_loadvm():
    with tempfile.NamedTemporaryFile() as image:
        image.truncate(1 << 20)
        flags = ['-drive', f'file={image.name},format=raw,if=none,snapshot=on']
        with holding(flags=flags) as (guest, _):
            tap.equal(guest.qemu.hmp('savevm held'), '')
            for _ in range(2):
                release(guest)
                tap.equal(guest.qemu.hmp('loadvm held'), '')
            release(guest)


@tap.case
def bad_streams_are_refused():
    def expect_refusal(reason, data, *flags):
        path.write_bytes(data)
        with Qemu([*guest.command, *flags, '-incoming', f'file:{path}'],
                  monitor=False) as target:
            tap.equal(target.wait()[0], 1)
            tap.matches(reason, target.messages())

    def with_block(changed):
        return whole[:at] + stream.framed(changed) + whole[at + 8 + len(block):]

    with holding(memory='512M') as (guest, _):
        path = Path(guest.scratch, 'stream')
        guest.send_state(f'file:{path}')
        whole = path.read_bytes()
        at, block = stream.find_block(whole)
        tap.equal(with_block(block), whole)

        expect_refusal('subprot', whole[:at + 100])
        expect_refusal('checksum', whole[:at + 50] + b'?' + whole[at + 51:])
        expect_refusal('subprot', whole[:at - 1] + b'\x02' + whole[at:])
        expect_refusal('ends too early', with_block(block[:-400]))
        expect_refusal('past its end', with_block(block + bytes(4)))
        expect_refusal('out of range',
                       with_block(block[:12] + b'\xff' * 4 + block[16:]))
        expect_refusal('unknown step',
                       with_block(block.replace(b'faulted_in', b'faulted_on')))
        expect_refusal('machine-limit',
                       whole[:at] + b'\xff' * 4 + whole[at + 4:])
        expect_refusal('syscalls', whole, '-M', 'syscalls=off')


tap.main()
