# SPDX-License-Identifier: GPL-2.0-or-later
"""The paths of our programs, and of what is fetched or built into the cache."""
import functools
import os
import re
import subprocess
from pathlib import Path

from .qemu import Failure

TOP = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get('SUBPROT_BUILD', TOP / 'build'))
RUNNER = BUILD / 'subprot-run'
RELEASE_1_0 = '7f42b5f'
SECOND_RELEASE = '36dd7ac'

# The assets that the running test names in its "needs" markers.  It may use no
# others that take minutes to build.  Outside pytest there is no such limit.
declared: set[str] | None = None

# Assets go to the user's cache, even while a test has set up one of its own.
_ENVIRONMENT = dict(os.environ)


@functools.cache
def _run_script(name: str, *args: str) -> subprocess.CompletedProcess[str]:
    """A failure is cached too, so that each test does not repeat a failed build."""
    return subprocess.run([TOP / 'scripts' / name, *args], check=False, cwd=TOP,
                          env=_ENVIRONMENT, stdout=subprocess.PIPE, text=True)


def _script(name: str, *args: str) -> Path:
    result = _run_script(name, *args)
    result.check_returncode()
    return Path(result.stdout.strip())


def prepare(asset: str) -> Path:
    """Build an asset unless the cache has it, and return its path.

    The names are those of scripts/test-asset, and: peer, tuned-peer, root:PACKAGES,
    release:COMMIT, unstable-kernel and 5.10-kernel.
    """
    if declared is not None and asset not in declared:
        raise Failure(f'this test lacks the marker needs({asset!r})')
    kind, _, detail = asset.partition(':')
    commands = {
        'peer': ('build-qemu', kind),
        'tuned-peer': ('build-qemu', kind),
        'root': ('debian-root', str(RUNNER), detail),
        'release': ('build-release', detail),
        'unstable-kernel': ('debian-fetch', 'kernel', 'unstable'),
        '5.10-kernel': ('debian-fetch', 'old-kernel'),
    }
    return _script(*commands.get(kind, ('test-asset', asset)))


def fetch_guests(*kernels: str) -> None:
    """Download now what subprot-run would otherwise download at its first use."""
    _script('debian-fetch', 'system')
    for name in kernels:
        kernel(name)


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
    return prepare(f'root:{packages}')


def root_image(packages: str) -> Path:
    return _script('test-asset', 'image', str(root(packages)))


def suite() -> str:
    """The Debian suite that is the default on this host."""
    return str(_script('debian-fetch', 'suite'))


def debian_version(name: str) -> str:
    """The first two numbers of a package's version in the default suite."""
    deb = _script('debian-fetch', 'deb', name)
    return '.'.join(deb.name.split('_')[1].split('.')[:2])


def kernel_package() -> Path:
    """The .deb file of Debian's 6.12."""
    release = kernel('6.12').name.removeprefix('vmlinux-')
    return _script('debian-fetch', '--suite', 'bookworm' if 'deb12' in release
                   else 'trixie', 'deb', f'linux-image-{release}')


def needs_of_kernel(name: str) -> list[str]:
    """What a test must declare to use a kernel.  Debian's stable ones are free."""
    return [] if name in ('6.1', '6.12', '6.12-4k') else [f'{name}-kernel']


def kernel(name: str) -> Path:
    """Debian's 5.10, 6.1, 6.12, 6.12-4k or unstable, or one of our own builds."""
    if needs := needs_of_kernel(name):
        return prepare(*needs)
    return _script('debian-fetch', 'kernel', name)


def kernel_argument(name: str) -> str | Path:
    """For subprot-run --kernel, which takes Debian's stable kernels by name."""
    return kernel(name) if needs_of_kernel(name) else name


def program(name: str) -> Path:
    """A guest program from tests/guest or bench."""
    return BUILD / 'tests' / 'guest' / name


def program_source(name: str) -> Path:
    """The C file of a guest program.  The linked-4k programs share one."""
    file = re.sub('(?<=linked-4k).*', '', name) + '.c'
    path, = *TOP.glob(f'tests/guest/*/{file}'), *TOP.glob(f'guest/tools/{file}')
    return path


def cases_of(name: str) -> list[str]:
    """The names in a guest program's table of cases."""
    return re.findall(r'\bCASE\((\w+)', program_source(name).read_text())


def qemu() -> Path:
    return Path(os.environ.get('SUBPROT_QEMU', BUILD / 'qemu-system-ppc64'))


def release(commit: str) -> Path:
    """The build directory of a released commit."""
    return prepare(f'release:{commit}') / 'build'


def c_library() -> dict[str, Path]:
    """The cross compiler's C library, as files for a guest."""
    return {name: Path('/usr/powerpc64le-linux-gnu', name)
            for name in ('lib64/ld64.so.2', 'lib/libc.so.6', 'lib/libm.so.6')}


def selftests(*names: str) -> dict[str, Path]:
    """Linux's selftests, as files for a guest."""
    return {f'bin/{name}': prepare('selftests') / name for name in names}
