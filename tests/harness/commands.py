# SPDX-License-Identifier: GPL-2.0-or-later
"""Run host commands, subprot-run among them, in a scratch directory."""
import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from . import assets, tap
from .qemu import TIMEOUT

CROSS_CC = 'powerpc64le-linux-gnu-gcc'


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix='subprot-test-') as directory:
        os.chdir(directory)
        yield Path(directory)
    os.chdir(assets.TOP)


def command(*words, status=0, input=b'', timeout=TIMEOUT, **settings):
    """Run it, and check its exit status."""
    result = subprocess.run(words, input=input, capture_output=True,
                            timeout=timeout, check=False, **settings)
    result.out = result.stdout.decode(errors='replace')
    result.err = result.stderr.decode(errors='replace')
    tap.check(result.returncode == status, f'{words} gave {result.returncode}:'
              f'\n{result.out[-3000:]}\n{result.err[-3000:]}')
    return result


def runner(*words, **settings):
    return command(assets.RUNNER, *words, **settings)


def cross_compile(name, source, *flags):
    command(CROSS_CC, '-xc', '-', '-xnone', '-o', name, *flags,
            input=source.encode())


def script(name, body):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(f'#!/bin/sh\n{body}\n')
    Path(name).chmod(0o755)
