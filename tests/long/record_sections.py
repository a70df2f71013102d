# SPDX-License-Identifier: GPL-2.0-or-later
"""Usage: PYTHONPATH=tests build/venv/bin/python tests/long/record_sections.py FILE

Write the archive of release 1.0's sections that tests/machine/test_streams.py loads.
"""
import io
import json
import sys
import tarfile

from harness import crossing, stream
from test_released import ALL_JOBS, holding, old_qemu


def record(path):
    blocks = crossing.cross(old_qemu(), None, ALL_JOBS)
    files = {f'{name}.block': block for block, name in
             {block: name for name, block in sorted(blocks.items())}.items()}
    with holding() as guest:
        guest.qemu.qmp('stop')
        files['holder.json'] = json.dumps(stream.monitor_view(guest.qemu)).encode()
        files['holder.block'] = stream.saved_block(guest.qemu, guest.scratch / 'state')
    with tarfile.open(path, 'w:xz') as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))


if __name__ == '__main__':
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    record(sys.argv[1])
