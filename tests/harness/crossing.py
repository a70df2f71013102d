# SPDX-License-Identifier: GPL-2.0-or-later
"""Migrate guests from one QEMU to another, with a call held at each point."""
import re
from dataclasses import replace

from . import assets, stream
from .guest import Guest, Setup, wait_until
from .qemu import Qemu
from .text import log

SMALL = Setup(machine='subprot-1.0', memory='256M')
AUDITED = replace(SMALL, machine='subprot-1.0,audit=a',
                  flags=['-chardev', 'null,id=a'])


def cases(program, *names):
    """One command for each of these cases of a program, or for all of its cases."""
    return [f'{program} {name}' for name in names or assets.cases_of(program)]


# Each command checks its own results, or prints a digest of them last.
JOBS = [
    (SMALL, [*cases('waits'), *cases('scan', 'remapping_ends_it', 'last_close_ends_it'),
             *cases('library', 'maximum', 'inheritance'),
             *cases('call', 'map_not_resident', 'high_addresses'),
             *cases('steps', 'handler_forks'), 'in-4k-mode random-4k 1 20']),
    (replace(SMALL, kernel='6.1'), cases('scan', 'kernel_categories')),
]
AUDITED_JOBS = [(AUDITED, ['assumptions guard'])]


def _setup(setup, commands):
    programs = {word for command in commands for word in command.split()
                if assets.program(word).is_file()}
    files = assets.c_library()
    # Today's random-4k makes calls that release 1.0 refuses, so use that release's.
    if 'random-4k' in programs:
        files['bin/random-4k'] = (assets.release(assets.RELEASE_1_0) /
                                  'tests/guest/random-4k')
    return replace(setup, programs=['stepper', *programs], files=files)


def _last_line(output):
    return ['', *output.replace('@held\n', '').split('\n')][-2]


def end_elsewhere(guest, qemu, line):
    """Copy the stopped guest; return the status and last line of the copy's command."""
    uri = f'file:{guest.scratch}/stream'
    guest.send_state(uri)
    with Qemu([qemu, *guest.command[1:], '-incoming', 'defer']) as target:
        target.qmp('migrate-incoming', uri=uri)
        wait_until('it has loaded',
                   lambda: target.qmp('query-status')['status'] != 'inmigrate')
        target.qmp('cont')
        target.send(line)
        output, _, status = target.expect(r'@@status \d+\n').rpartition('@@status')
    return int(status), _last_line(output)


def _walk(guest, command, target, blocks, lacking):
    endings = []
    guest.qemu.send(f'stepper {command}')
    output = ''
    while (output := output + guest.qemu.expect(r'@held\n|@@status \d+\n')
           ).endswith('@held\n'):
        guest.qemu.qmp('stop')
        data = stream.saved_block(guest.qemu, guest.scratch / 'devices')
        points = stream.Block(data).points()
        is_new = lacking and re.search(rb'subprot/(4k|kernel|frames)',
                                       (guest.scratch / 'devices').read_bytes())
        if not is_new and not points & lacking and (
                new := sorted(points - blocks.keys())):
            log.info(f'{command}: {" ".join(new)}')
            blocks |= dict.fromkeys(new, data)
            if target:
                endings.append(end_elsewhere(guest, target, 'f'))
        guest.qemu.qmp('cont')
        guest.qemu.send()
    assert re.search(r'@@status 0\n', output)
    for ending in endings:
        assert ending == (0, _last_line(output.rpartition('@@status')[0]))


def cross(source, target, jobs, lacking=frozenset()):
    """Hold a call at each point in @source, and let a copy finish in @target.

    Return the saved block for each point.  @lacking has the points that the target
    does not know, which are left out.  With no target, only gather the blocks.
    """
    blocks = {}
    for setup, commands in jobs:
        guest = Guest(_setup(setup, commands))
        guest.command[0] = source
        with guest:
            for command in commands:
                _walk(guest, command, target, blocks, lacking)
    return blocks
