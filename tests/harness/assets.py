# SPDX-License-Identifier: GPL-2.0-or-later
"""Where things are.  What the cache lacks is fetched or built on demand."""
import functools
import os
import subprocess
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get('SUBPROT_BUILD', TOP / 'build'))
RUNNER = BUILD / 'subprot-run'
RELEASE_1_0 = '7f42b5f'
SECOND_RELEASE = '36dd7ac'


@functools.cache
def _script(name: str, *args: str) -> Path:
    result = subprocess.run([TOP / 'scripts' / name, *args], check=True,
                            stdout=subprocess.PIPE, text=True)
    return Path(result.stdout.strip())


def built(name: str) -> Path:
    """One of the things that scripts/test-asset builds."""
    return _script('test-asset', name)


def package(name: str, suite: str = 'bookworm') -> Path:
    """An unpacked ppc64el package."""
    return _script('debian-fetch', '--suite', suite, 'package', name)


def source(name: str) -> Path:
    """The upstream tarball of a source package."""
    return _script('debian-fetch', 'source', name)


def host_package(name: str, suite: str) -> Path:
    return _script('debian-fetch', '--suite', suite, 'host-package', name)


def root(packages: str) -> Path:
    """The tree that subprot-run --with runs in."""
    return _script('debian-root', str(RUNNER), packages)


def root_image(packages: str) -> Path:
    return _script('test-asset', 'image', str(root(packages)))


def suite() -> str:
    """The one that this system runs."""
    return str(_script('debian-fetch', 'suite'))


def debian_version(name: str) -> str:
    """The first two numbers of a package's version in that suite."""
    deb = _script('debian-fetch', 'deb', name)
    return '.'.join(deb.name.split('_')[1].split('.')[:2])


def kernel_package() -> Path:
    """The .deb file of Debian's 6.12."""
    release = kernel('6.12').name.removeprefix('vmlinux-')
    return _script('debian-fetch', '--suite', 'bookworm' if 'deb12' in release
                   else 'trixie', 'deb', f'linux-image-{release}')


def kernel(name: str) -> Path:
    """Debian's 6.1, 6.12 or 6.12-4k, or one of our own builds."""
    if name in ('native', 'big-endian', 'lockdep', 'preempt', 'pcrel', 'flat', 'new'):
        return built(f'{name}-kernel')
    if name == '5.10':
        return _script('debian-fetch', 'old-kernel')
    return _script('debian-fetch', 'kernel', name)


def program(name: str) -> Path:
    """A guest program from tests/guest or bench."""
    return BUILD / 'tests' / 'guest' / name


def qemu() -> Path:
    return Path(os.environ.get('SUBPROT_QEMU', BUILD / 'qemu-system-ppc64'))


def peer(name: str) -> Path:
    """QEMU as built without this project: "peer" or "tuned-peer"."""
    return _script('build-qemu', name)


def release(commit: str) -> Path:
    """The build directory of a released commit."""
    return _script('build-release', commit) / 'build'


def c_library() -> dict[str, Path]:
    """The cross compiler's, as files for a guest."""
    return {name: Path('/usr/powerpc64le-linux-gnu', name)
            for name in ('lib64/ld64.so.2', 'lib/libc.so.6', 'lib/libm.so.6')}


def selftests(*names: str) -> dict[str, Path]:
    """Linux's selftests, as files for a guest."""
    return {f'bin/{name}': built('selftests') / name for name in names}
