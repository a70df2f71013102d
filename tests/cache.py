#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""Damage to the cache is noticed, mended and mentioned."""
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

from harness import assets, tap
from harness.archives import CACHE, SLOW, fetch, own_cache, tool
from harness.commands import command, runner, script


@contextmanager
def copied_cache():
    fetch('kernel', '6.12')
    fetch('system')
    with own_cache() as cache:
        (cache / 'debian').mkdir(parents=True)
        command('cp', '-a', *(CACHE / 'debian' / name for name in
                              ('kernel-6.12', 'system-1', 'apt', 'keys')),
                cache / 'debian')
        tap.equal(runner('true').err, '')
        yield cache


def check_mended(what, *words):
    said = runner(*words, timeout=SLOW).err
    tap.matches(f'^[-\\w]+: .*{what}.* is damaged; ', said)
    tap.equal(runner(*words).err, '')


def overwrite_in_place(path):
    """Its size and its date stay as they were."""
    before = path.stat()
    with open(path, 'r+b') as file:
        file.seek(os.lseek(file.fileno(), before.st_size // 200, os.SEEK_DATA))
        file.write(b'damage' * 100)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@tap.case
def snapshot():
    with copied_cache() as cache:
        for damage in (overwrite_in_place, lambda path: os.truncate(path, 1 << 20),
                       lambda path: os.truncate(path, 0),
                       lambda path: command('fallocate', '-p', '-o8M', '-l4M', path)):
            damage(*cache.glob('snapshots/*'))
            check_mended('snapshot', 'true')


@tap.case
def kernel_and_system():
    with copied_cache() as cache:
        os.remove(*cache.glob('debian/kernel-6.12/boot/vmlinux-*'))
        check_mended('kernel-6.12', 'true')
        overwrite_in_place(cache / 'debian/system-1/root/bin/bash')
        check_mended('system-1', 'bash', '-c', 'test $BASH_VERSION')


@tap.case
def an_earlier_releases_entry_is_adopted():
    with copied_cache() as cache:
        for seal in cache.glob('debian/*/.seal'):
            shutil.rmtree(seal)
        tap.equal(runner('true').err, '')
        tap.equal(len(list(cache.glob('debian/*/.seal/contents'))), 2)


@tap.case
def unpacked_kernel():
    image = assets.built('kernel-build') / 'arch/powerpc/boot/zImage'
    with own_cache():
        kernel = tool('unpack-kernel', image).path
        whole = kernel.read_bytes()
        for damage in os.remove, overwrite_in_place:
            damage(kernel)
            tap.matches('is damaged', tool('unpack-kernel', image).err)
            tap.check(kernel.read_bytes() == whole, 'it is still damaged')


@tap.case
def root():
    fetch('system')
    with own_cache() as cache:
        cache.mkdir(parents=True)
        (cache / 'debian').symlink_to(CACHE / 'debian')
        script('no-guest', ':')
        program = tool('debian-root', './no-guest', 'ed').path / 'usr/bin/ed'
        os.remove(program)
        tap.matches('is damaged', tool('debian-root', './no-guest', 'ed').err)
        tap.check(program.exists(), 'it is still missing')
        Path(f'{program}.added').touch()
        tap.equal(tool('debian-root', './no-guest', 'ed').err, '')


tap.main()
