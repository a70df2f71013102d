# SPDX-License-Identifier: GPL-2.0-or-later
"""Debian's own programs at work: in a guest, under user-mode QEMU, or native."""
import functools
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import media
from harness import assets
from harness.commands import CROSS_CC
from harness.guest import DISK_MODULES, Guest, Setup, disk
from harness.qemu import TIMEOUT, Failure
from rows import JOBS

PACKAGES = ('gcc,lame,libc6-dev,libjpeg-turbo-progs,libopenblas0-serial,make,nodejs,'
            'openssl,opus-tools,python3,python3-numpy,sqlite3,vpx-tools,xz-utils,zstd')
LIBRARIES = 'usr/lib/powerpc64le-linux-gnu'

# Fill the guest's page cache first, since the host's already has these files.
PREPARE = f'''mount -t ext4 -o ro /dev/vda /mnt &&
    for d in proc sys dev tmp; do mount --bind /$d /mnt/$d; done &&
    cp -r /jobs /tmp && cd /mnt && find usr/bin usr/include usr/lib/gcc
    usr/lib/python3* usr/share/nodejs {LIBRARIES} -type f |
    xargs cat > /dev/null'''.replace('\n', ' ')

outputs: dict[str, str] = {}


@functools.cache
def gemm(compiler: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix='subprot-bench-') as name:
        subprocess.run([compiler, '-O2', Path(__file__).parent / 'jobs/gemm.c'],
                       cwd=name, check=True)
        return Path(name, 'a.out').read_bytes()


@functools.cache
def inputs() -> dict[str, bytes]:
    here = Path(__file__).parent
    libc = assets.root(PACKAGES) / LIBRARIES / 'libc.so.6'
    return {**{path.name: path.read_bytes() for path in (here / 'jobs').iterdir()},
            'sample.c': (here / 'mmu-bench.c').read_bytes(),
            'input': libc.read_bytes(), 'gemm': gemm(CROSS_CC),
            'sound.wav': media.sound(10), 'picture.ppm': media.picture(4096, 4096),
            'film.y4m': media.film(352, 288, 16)}


def check_result(actual: object, expected: object) -> None:
    if actual != expected:
        raise Failure(f'expected {expected!r}, got {actual!r}')


def checked(job: str, run: Callable[[], str]) -> float:
    """The time of a job, whose output must be the same on every side."""
    start = time.monotonic_ns()
    output = run()
    elapsed = time.monotonic_ns() - start
    check_result(output.split(), outputs.setdefault(job, output).split())
    return elapsed


def with_jobs(setup: Setup) -> Setup:
    return replace(setup, memory='2G', programs=(),
                   modules=(*DISK_MODULES, 'crc32c_generic', 'ext4'),
                   flags=tuple(disk(assets.root_image(PACKAGES))),
                   files={f'jobs/{name}': data for name, data in inputs().items()})


def in_guest(guest: Guest, job: str) -> float:
    return checked(job, lambda: guest.run(
        f'chroot /mnt /bin/sh -c "cd /tmp && PATH=/usr/bin exec /tmp/jobs/run {job}"'))


def on_host(job: str, settings: Callable[[Path], dict[str, str]], key: str) -> float:
    """The output must be that of the other runs with this @key."""
    with tempfile.TemporaryDirectory(prefix='subprot-bench-') as name:
        top = Path(name)
        for file, data in inputs().items():
            (top / file).write_bytes(data)
        (top / 'gemm').chmod(0o755)
        environment = {'PATH': os.environ['PATH'], **settings(top)}
        return checked(key, lambda: subprocess.run(
            ['sh', top / 'run', job], cwd=top, env=environment, check=True,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True,
            timeout=TIMEOUT).stdout)


def user_mode(root: Path, top: Path, cpu: str = 'power9') -> list[str]:
    """The command of qemu-ppc64le, which finds @root's files through @top."""
    qemu = assets.host_package('qemu-user', 'trixie') / 'usr/bin/qemu-ppc64le'
    # Copy the loader: the root's link to it is absolute, and leads to the host.
    (top / 'lib64').mkdir()
    shutil.copy(root / LIBRARIES / 'ld64.so.2', top / 'lib64')
    for name in 'etc', 'lib', 'usr':
        (top / name).symlink_to(root / name)
    return [str(qemu), '-cpu', cpu, '-L', str(top)]


def under_user_mode(job: str) -> float:
    """The shell and make run natively here, which favours user mode."""
    def settings(top: Path) -> dict[str, str]:
        root = assets.root(PACKAGES)
        prefix = ' '.join(user_mode(root, top, 'power10' if job == 'mma' else 'power9'))
        # The root's links to OpenBLAS are absolute too.
        return {'X': f'{prefix} {root}/usr/bin/', 'EMULATOR': prefix,
                'QEMU_SET_ENV': f'LD_LIBRARY_PATH=/{LIBRARIES}/openblas-serial',
                'COMPILE': f'{prefix} {root}/usr/bin/gcc --sysroot={root} '
                           f'-B{root}/usr/bin/ -wrapper {prefix.replace(" ", ",")}'}

    return on_host(job, settings, job)


def native(job: str) -> float:
    """The host's numeric programs round in other places, so their output differs."""
    def settings(top: Path) -> dict[str, str]:
        (top / 'gemm').write_bytes(gemm('gcc'))
        return {'COMPILE': CROSS_CC, 'NATIVE': 'yes'}

    return on_host(job, settings, job if job in JOBS else f'native {job}')
