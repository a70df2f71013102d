# SPDX-License-Identifier: GPL-2.0-or-later
"""Compile the tests of other projects once, into the cache of test assets."""
import fcntl
import hashlib
import inspect
import os
import shutil
from pathlib import Path

from harness.commands import CROSS_CC, command

# Read at import, because a test may set up a cache of its own.
CACHE = Path(os.environ.get('XDG_CACHE_HOME') or Path.home() / '.cache',
             'subprot/tests').absolute()


def compiled(name, tarball, builder):
    """Return the directory that builder.build(tarball, directory) has filled.

    The key covers the tarball's name, the compiler and the module @builder.
    """
    inputs = (tarball.name, command(CROSS_CC, '--version').out,
              inspect.getsource(builder))
    entry = CACHE / f'{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]}'
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / f'{name}.lock', 'w') as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not entry.exists():
            partial = entry.with_suffix('.partial')
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            builder.build(tarball, partial)
            partial.rename(entry)
    return entry
