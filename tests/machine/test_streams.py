# SPDX-License-Identifier: GPL-2.0-or-later
"""The source matches the stream's documented format, and 1.0's sections still load."""
import json
import re
from contextlib import contextmanager
from pathlib import Path

from harness import assets, format_of_code, stream
from harness.guest import wait_until
from harness.marks import quick
from harness.qemu import Qemu


@contextmanager
def loaded(block):
    Path('stream').write_bytes(stream.stream_of(block))
    with Qemu([assets.qemu(), '-M', 'subprot-1.0', '-m', '256M', '-S',
               '-nodefaults', '-incoming', 'file:stream']) as qemu:
        wait_until('it has loaded',
                   lambda: qemu.qmp('query-status')['status'] != 'inmigrate')
        yield qemu


@quick
def test_source_matches_description():
    constants, points = stream.parse_format(stream.FORMAT.read_text())
    for name, value in format_of_code.constants().items():
        assert (name, value) == (name, constants.pop(name, None))
    for names, places in format_of_code.routines():
        entry = ' '.join(['at', ' '.join(names) + ':', *map('='.join, places)])
        for name in names:
            assert points.pop(name, None) == places, (
                f'{stream.FORMAT.name} differs on {name}; the source says:\n'
                f'{entry}')
    assert not constants and not points, f'the source has lost {[*constants, *points]}'


@quick
def test_every_released_point_survives_a_load():
    """Each section must parse to the same values after it is loaded and saved again."""
    blocks = stream.sample_blocks()
    assert blocks, 'there are no samples'
    for block in blocks:
        with loaded(block) as qemu:
            again = stream.saved_block(qemu, Path('again').resolve())
        assert stream.Block(again).meaning() == stream.Block(block).meaning(), (
            f'the section with {stream.Block(block).points()} has changed')


@quick
def test_layers_mean_what_they_did():
    files = stream.samples()
    for name in (name for name in files if name.endswith('.json')):
        with loaded(files[name.replace('.json', '.block')]) as qemu:
            assert stream.monitor_view(qemu) == json.loads(files[name])
    assert re.search('subpage.*mapping.*tracking', files['holder.json'].decode())
