#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""The stream's format: the source against its description, and 1.0's sections."""
import json
from contextlib import contextmanager
from pathlib import Path

from harness import assets, format_of_code, stream, tap
from harness.commands import scratch
from harness.guest import wait_until
from harness.qemu import Qemu


@contextmanager
def loaded(block):
    with scratch():
        Path('stream').write_bytes(stream.stream_of(block))
        with Qemu([assets.qemu(), '-M', 'subprot-1.0', '-m', '256M', '-S',
                   '-nodefaults', '-incoming', 'file:stream']) as qemu:
            wait_until('it has loaded',
                       lambda: qemu.qmp('query-status')['status'] != 'inmigrate')
            yield qemu


@tap.case
def source_matches_description():
    constants, points = stream.parse_format(stream.FORMAT.read_text())
    for name, value in format_of_code.constants().items():
        tap.equal((name, value), (name, constants.pop(name, None)))
    for names, places in format_of_code.routines():
        entry = ' '.join(['at', ' '.join(names) + ':', *map('='.join, places)])
        for name in names:
            tap.check(points.pop(name, None) == places,
                      f'{stream.FORMAT.name} differs on {name}; the source says:\n'
                      f'{entry}')
    tap.check(not constants and not points,
              f'the source has lost {[*constants, *points]}')


@tap.case
def every_released_point_survives_a_load():
    """Saved again, each section must mean what it did."""
    blocks = stream.sample_blocks()
    tap.check(blocks, 'there are no samples')
    for block in blocks:
        with loaded(block) as qemu:
            again = stream.saved_block(qemu, Path('again').resolve())
        tap.check(stream.Block(again).meaning() == stream.Block(block).meaning(),
                  f'the section with {stream.Block(block).points()} has changed')
    points = set().union(*(stream.Block(block).points() for block in blocks))
    tap.note(f'{len(blocks)} sections, with {len(points)} points')


@tap.case
def layers_mean_what_they_did():
    files = stream.samples()
    for name in (name for name in files if name.endswith('.json')):
        with loaded(files[name.replace('.json', '.block')]) as qemu:
            tap.equal(stream.monitor_view(qemu), json.loads(files[name]))
    tap.matches('subpage.*mapping.*tracking', files['holder.json'].decode())


tap.main()
