# SPDX-License-Identifier: GPL-2.0-or-later
"""Damage to the cache is detected, repaired and reported."""
import os
import re
import shutil
from pathlib import Path

import pytest
from pytest import param

from harness import assets
from harness.archives import CACHE, SLOW, share_downloads, tool
from harness.commands import command, runner, script
from harness.marks import needs, needs_native, needs_perl_root
from harness.text import digest


@pytest.fixture
def cache(own_cache):
    """A copy of the default guest's part of the real cache, for the test to damage."""
    (own_cache / 'debian').mkdir(parents=True)
    # The lock keeps another worker from refreshing the indexes during the copy.
    command('flock', CACHE / 'debian/lock', 'cp', '-a',
            *(CACHE / 'debian' / name
              for name in ('kernel-6.12', 'system-1', 'apt', 'keys')),
            own_cache / 'debian')
    assert runner('true').err == ''
    return own_cache


def check_mended(what, *words):
    said = runner(*words, timeout=SLOW).err
    assert re.search(f'^[-\\w]+: .*{what}.* is damaged; ', said)
    assert runner(*words).err == ''


def overwrite_in_place(path):
    """Damage a file, but keep its size and its mtime."""
    before = path.stat()
    with open(path, 'r+b') as file:
        file.seek(os.lseek(file.fileno(), before.st_size // 200, os.SEEK_DATA))
        file.write(b'damage' * 100)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_snapshot(cache):
    for damage in (overwrite_in_place, lambda path: os.truncate(path, 1 << 20),
                   lambda path: os.truncate(path, 0),
                   lambda path: command('fallocate', '-p', '-o8M', '-l4M', path)):
        snapshot, = cache.glob('snapshots/*')
        snapshot.chmod(0o600)
        damage(snapshot)
        check_mended('snapshot', 'true')


def test_kernel_and_system(cache):
    os.remove(*cache.glob('debian/kernel-6.12/boot/vmlinux-*'))
    check_mended('kernel-6.12', 'true')
    overwrite_in_place(cache / 'debian/system-1/root/bin/bash')
    check_mended('system-1', 'bash', '-c', 'test $BASH_VERSION')


def test_an_earlier_releases_entry_is_adopted(cache):
    for seal in cache.glob('debian/*/.seal'):
        shutil.rmtree(seal)
    assert runner('true').err == ''
    assert len(list(cache.glob('debian/*/.seal/contents'))) == 2


@pytest.mark.parametrize('asset, below', [
    param('native-kernel', '', id='vmlinux', marks=needs_native),
    param('kernel-build', 'arch/powerpc/boot/zImage', id='zImage',
          marks=needs('kernel-build')),
])
def test_unpacked_kernel(own_cache, asset, below):
    image = assets.prepare(asset) / below
    kernel = tool('unpack-kernel', image).path
    whole = digest(kernel.read_bytes())
    for damage in os.remove, overwrite_in_place:
        damage(kernel)
        assert 'is damaged' in tool('unpack-kernel', image).err
        assert digest(kernel.read_bytes()) == whole


@needs_perl_root
def test_root(own_cache):
    """The base has apt already, so a root for that needs no guest."""
    share_downloads(own_cache)
    (own_cache / 'roots').mkdir()
    command('cp', '-a', *assets.root('perl').parents[1].glob('*-base-*'),
            own_cache / 'roots')
    script('no-guest', ':')
    program = tool('debian-root', './no-guest', 'apt').path / 'usr/bin/apt'
    os.remove(program)
    assert 'is damaged' in tool('debian-root', './no-guest', 'apt').err
    assert program.exists(), 'it is still missing'
    Path(f'{program}.added').touch()
    assert tool('debian-root', './no-guest', 'apt').err == ''


@needs_perl_root
def test_each_run_checks_a_root(own_cache):
    share_downloads(own_cache)
    (own_cache / 'roots').mkdir()
    entry = own_cache / 'roots' / assets.root('perl').parent.name
    command('cp', '-a', assets.root('perl').parent, entry)
    words = '--with=perl', 'perl', '-Mstrict', '-e', '1'
    for _ in range(2):
        assert runner(*words).err == ''

    # Hold the lock, so that the runner stops before it builds the root again.
    overwrite_in_place(next(entry.glob('root/usr/share/perl/*/strict.pm')))
    said = command('flock', f'{entry}.lock', 'timeout', '-s', 'KILL', '10',
                   assets.RUNNER, *words, status=None).err
    assert 'Waiting for another run to build' in said
