# SPDX-License-Identifier: GPL-2.0-or-later
"""The machine's state: in the monitor, in traces, and in snapshots."""
import re
from contextlib import contextmanager
from pathlib import Path

import pytest
from pytest import param

from harness import assets, stream
from harness.guest import Guest, Setup, wait_until
from harness.marks import quick
from harness.qemu import Qemu, QmpError

FIXED = 64 << 30
PAGE = 1 << 16


@contextmanager
def holding(**settings):
    """Yield a guest in which "holder" waits, and that process's MMU context."""
    with Guest(Setup(programs=['holder'], **settings)) as guest:
        guest.qemu.send('holder')
        yield guest, int(guest.qemu.expect(r'holding \d+\n').split()[-1])


def release(guest):
    guest.qemu.send()
    guest.succeed()


@quick
def test_qmp():
    with holding() as (guest, context):
        qemu = guest.qemu
        wait_until('only the held call is in flight',
                   lambda: qemu.qmp('query-subprot')['calls-in-flight'] == 1)
        info = qemu.qmp('query-subprot')
        assert [space['page-size'] for space in info['spaces']] == [4096, PAGE]
        assert info['counters']['denials'] == 1
        assert all(info['counters'].values()), 'a counter is 0'
        ranges = [(r['layer'], r['start'] - FIXED, r['end'] - FIXED)
                  for r in qemu.qmp('query-subprot-ranges', context=context)]
        for expected in (('subpage', 0, PAGE),
                         ('mapping', PAGE + 0x1000, PAGE + 0x2000),
                         ('tracking', 2 * PAGE + 0x1000, 2 * PAGE + 0x2000)):
            assert expected in ranges, f'no {expected} in {ranges}'
        assert qemu.qmp('query-subprot-page', context=context, address=FIXED + 5) == {
            'address': FIXED, 'subpages': ['rwx', 'r-x', '---', *['rwx'] * 12, '---']}
        with pytest.raises(QmpError, match='no address space'):
            qemu.qmp('query-subprot-ranges', context=1 << 31)
        with pytest.raises(QmpError, match='not a user address'):
            qemu.qmp('query-subprot-page', context=context, address=1 << 63)

        release(guest)
        info = qemu.qmp('query-subprot')
        assert (info['spaces'], info['memory']) == ([], 0)


def test_hmp():
    with holding() as (guest, context):
        assert re.search(rf'denials 1,[^$]*context {context}: 4K pages',
                         guest.qemu.hmp('info subprot'))
        assert re.search(r'subpage +0x18000002 \[\.rX\.{12}X\]',
                         guest.qemu.hmp(f'info subprot {context}'))
        assert 'rwx r-x --- rwx' in guest.qemu.hmp(f'info subprot {context} {FIXED:#x}')
    with Guest(Setup(machine='pseries')) as guest:
        assert 'needs the subprot machine' in guest.qemu.hmp('info subprot')


@quick
@pytest.mark.parametrize('state', ['on', 'off'])
def test_mapping_check_runs_if_asked(state):
    with Guest(Setup(machine=f'subprot,mapping-check={state}',
                     flags=['-trace', 'subprot_mappings_checked'],
                     programs=['in-4k-mode', 'mode-4k'],
                     files=assets.c_library())) as guest:
        guest.run('in-4k-mode mode-4k seals')
        assert ('subprot_mappings_checked' in guest.qemu.messages()) == (state == 'on')


@quick
def test_traces():
    with holding(flags=['-trace', 'subprot_*']) as (guest, context):
        log = guest.qemu.messages()
        assert re.search(rf'subprot_call context {context} pc 0x\w+ call 310 '
                         rf'\({FIXED:#x}, 0x10000, 0x\w+\) = 0 from subpage_prot',
                         log)
        assert re.search(rf'subprot_step context {context} pc 0x\w+ mprotect: depth 3, '
                         'take_range_lock at its start, result 0',
                         log)
        assert re.search(rf'subprot_request context {context} pc 0x\w+ '
                         rf'msync\({FIXED + PAGE:#x}, 0x10000, 0x1,',
                         log)
        assert re.search(rf'subprot_denial context {context} address '
                         rf'{FIXED + 0x1000:#x} pc 0x\w+ store in user mode, denied '
                         'by the subpage layer',
                         log)


def test_monitor_answers_during_a_terabyte_call():
    with Guest(Setup(programs=['limits'])) as guest:
        guest.qemu.send('while limits terabyte > /dev/null; do :; done')
        wait_until('the monitor sees a call in flight',
                   lambda: guest.qemu.qmp('query-subprot')['calls-in-flight'])


@pytest.mark.parametrize('controller', ['xive', 'xics'])
def test_a_pending_interrupt_is_migrated(controller):
    """Console input raises the interrupt while the guest is stopped."""
    with Guest(Setup(machine=f'subprot,ic-mode={controller}')) as guest:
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


@quick
def test_migration():
    with holding(smp=2) as (guest, context):
        before = guest.qemu.qmp('query-subprot-ranges', context=context)
        guest.migrate()
        assert guest.qemu.qmp('query-subprot-ranges', context=context) == before
        release(guest)


def test_migration_during_an_exec():
    with Guest(Setup(programs=['holder'])) as guest:
        guest.qemu.send('holder exec')
        guest.qemu.expect('holding\n')
        guest.migrate()
        release(guest)


def test_the_audit_respects_seccomp_after_migration():
    flags = ['-chardev', 'file,id=audit,append=on,path=reports']
    with Guest(Setup(machine='subprot,audit=audit', programs=['sandboxed'],
                     flags=flags)) as guest:
        guest.qemu.send('sandboxed')
        guest.qemu.expect('filtered\n')
        guest.migrate()
        release(guest)
        assert 'unaligned-address' in Path('reports').read_text()


@pytest.mark.parametrize('flags', [
    param([], id='first-ram-block'),
    param(['-object', 'memory-backend-ram,id=earlier,size=512M'], id='later-ram-block'),
])
def test_migration_misses_no_write(flags):
    with Guest(Setup(memory='512M', flags=flags, programs=['writers'])) as guest:
        guest.qemu.send('writers')
        guest.qemu.expect('counting\n')
        for _ in range(3):
            guest.migrate()
        release(guest)


def test_savevm_and_loadvm():
    Path('disk').write_bytes(bytes(1 << 20))
    flags = ['-drive', 'file=disk,format=raw,if=none,snapshot=on']
    with holding(flags=flags) as (guest, _):
        assert guest.qemu.hmp('savevm held') == ''
        for _ in range(2):
            release(guest)
            assert guest.qemu.hmp('loadvm held') == ''
        release(guest)


def test_bad_streams_are_refused():
    def expect_refusal(reason, data, *flags):
        path.write_bytes(data)
        with Qemu([*guest.command, *flags, '-incoming', f'file:{path}'],
                  monitor=False) as target:
            assert target.wait()[0] == 1
            assert re.search(reason, target.messages())

    def with_block(changed):
        return whole[:at] + stream.framed(changed) + whole[at + 8 + len(block):]

    with holding(memory='512M') as (guest, _):
        path = Path(guest.scratch, 'stream')
        guest.send_state(f'file:{path}')
        whole = path.read_bytes()
        at, block = stream.find_block(whole)
        assert with_block(block) == whole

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
